"""Where the bins of a temperature field lie, if the user has not given both ends as numbers.

By default the bins reach from below the lowest front to the end of the mass. With `x_max: front`
they are *fitted*: they cover just the front's way and the layer ahead of it. Both ranges are known
before a run, and are rounded to two digits, since they are part of a cell's identity.
See docs/methods.md, "The temperature field".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.engines.scales import loss_at_rest
from stefan_sweep.engines.steady import steady_states
from stefan_sweep.inputs.values import label
from stefan_sweep.model.densities import Density
from stefan_sweep.model.field import FEWEST_BINS, FRONT, LAYER, FieldRequest
from stefan_sweep.model.network import Network
from stefan_sweep.model.physics import Neurons, Physics
from stefan_sweep.model.problem import Problem

# What a user has given of a field's keys: "times", and perhaps "x_min", "x_max" and "bins".
FieldKeys: TypeAlias = Mapping[str, Any]

_LARGEST_LOSS = 1 - 1e-15  # G may be infinite at 1
_END_OF_MASS = 1 - 1e-8  # the quantile at which the mass counts as ended
_MARGIN_FOR_NOISE = 1.2  # the front of finitely many particles may pass a bound for N = ∞


class _Range(NamedTuple):
    x_min: float
    x_max: float


def with_ends(field: FieldKeys, problems: Sequence[Problem]) -> dict[str, Any]:
    """The field's keys, with numbers for both ends that suit all of these problems.

    The ends of `neurons` are voltages.
    """
    physics = problems[0].physics
    low, high = physics.end_keys if physics else Physics.end_keys
    for key in field.keys() - {"times", "bins", low, high}:
        raise InputError(f"field.{key} is no end of this field. Give {low} and {high}.")
    field = (physics.field_defaults() if physics else {}) | dict(field)
    last, fitted = max(field["times"]), field.get("x_max") == FRONT
    if {low, high} <= field.keys() and not fitted:
        return field
    lows, highs = zip(*(_turned(k, _range_of(k, last, fitted)) for k in problems), strict=True)
    return {low: min(lows), high: max(highs)} | {k: v for k, v in field.items() if v != FRONT}


def _turned(problem: Problem, ends: tuple[float, float]) -> tuple[float, float]:
    """The ends of x as those of the user's axis, or the other way round."""
    return problem.physics.field_ends(*ends) if problem.physics else ends


def field_labels(problem: Problem, request: FieldRequest) -> dict[str, Any]:
    """The field's two coordinates: its times, and the bins' centres on the user's axis."""
    x_min, x_max = _turned(problem, (request.x_min, request.x_max))
    centres = replace(request, x_min=x_min, x_max=x_max).centres
    return {"field_t": request.times, (problem.physics or Physics).axis_name: centres}


def note_wide_bins(field: FieldKeys, problems: list[Problem]) -> None:
    """Suggest `x_max: front` where the default bins are too wide to show the front."""
    if "x_max" in field or isinstance(problems[0].physics, Neurons):
        return
    usual, fitted = (with_ends({**field, **more}, problems) for more in ({}, {"x_max": FRONT}))
    whole, wanted = (ends["x_max"] - ends["x_min"] for ends in (usual, fitted))
    width = whole / field.get("bins", FieldRequest.bins)
    if 0 < wanted < min(FEWEST_BINS * width, whole / 4):
        message = (
            f"The field's bins are {width:.2g} wide, and the front and the layer ahead of it stay "
            f"below x = {label(fitted['x_max'])}. To fit the bins to that range, give the field "
            f"x_max: {FRONT} (as a flag, --field-x-max {FRONT})."
        )
        warn(message)


def field_request(field: FieldKeys, start: float, problem: Problem) -> FieldRequest:
    """Check a field's keys for a run that begins at the time `start`, and complete them."""
    for time in field["times"]:
        if not start <= time <= problem.horizon:
            raise InputError(
                f"field has the time {label(time)}, outside the run. "
                f"Choose times from {label(start)} to {label(problem.horizon)}."
            )
    keys = with_ends(field, [problem])
    low, high = (problem.physics or Physics).end_keys
    if keys[low] >= keys[high]:
        raise InputError(
            f"field.{low} = {label(keys[low])} is not below {high} = {label(keys[high])}. Lower it."
        )
    note_wide_bins(field, [problem])
    keys["x_min"], keys["x_max"] = _turned(problem, (keys.pop(low), keys.pop(high)))
    keys["times"] = tuple(sorted(set(field["times"])))
    request = FieldRequest(**keys)
    if problem.physics:
        problem.physics.check_field(request)
    return request


def _rounded(lowest: float, highest: float) -> _Range:
    """Two digits of each end, widened first so that rounding cuts nothing off."""
    return _Range(float(f"{1.1 * lowest:z.2g}"), float(f"{1.05 * highest:.2g}"))


def _range_of(problem: Problem, last: float, fitted: bool) -> _Range:
    if not problem.is_network:
        return _around_front(problem, last) if fitted else _around_mass(problem)
    network = problem.network
    return _around_groups(network, fitted) if network.has_fronts else _around_neurons(network)


def _end_of_mass(density: Density) -> float:
    """Where the starts end. The cap keeps a heavy tail from squeezing the front into one bin."""
    bulk, tail = density.quantile([0.99, _END_OF_MASS])
    return min(tail, 5 * bulk)


@lru_cache(maxsize=1024)
def _around_groups(network: Network, fitted: bool) -> _Range:
    """The range from below the lowest front to the end of the mass, or beyond the highest front."""
    most = [k.front.law.value(1.0) if k.front.law.is_bounded else 3 for k in network.members]
    lows, highs = [], []
    for member, pushes, added in zip(
        network.members, network.couplings * most, network.added_variances, strict=True
    ):
        lowest, highest = member.front.external_shift_range
        spread = math.hypot(member.front.spread, added.sum() ** 0.5)
        lows.append(lowest + pushes.clip(max=0).sum())
        ahead = highest + pushes.clip(min=0).sum() + LAYER * spread if fitted else math.inf
        highs.append(min(ahead, _end_of_mass(member.density) + 6 * spread))
    return _rounded(min(lows), max(highs))


@lru_cache(maxsize=1024)
def _around_neurons(network: Network) -> _Range:
    """The range of X from a little below 0 to beyond the starts, the resets and the resting level.

    That level and the spread about it are those of the lowest steady state, where there is one.
    Otherwise each group is taken to be lost, or to spike, once within its time of relaxation.
    """
    members = network.members
    times = np.array([min(k.front.horizon, 1 / k.leak if k.leak else math.inf) for k in members])
    is_steady = all(k.leak and k.reset for k in members) and len(steady_states(network))
    rates = steady_states(network)[0] if is_steady else 1 / times
    pushes = network.couplings @ rates if is_steady else network.couplings.clip(max=0) @ rates
    highs = []
    for k, time, push, added in zip(
        members, times, pushes, network.added_variances @ rates, strict=True
    ):
        shock = k.front.shock.values.max() if k.front.shock else 0.0
        way, start = max(k.front.drift - push, 0) * time, max(_end_of_mass(k.density), k.reset or 0)
        spread = math.sqrt((k.front.volatility**2 + added) * time / (2 if k.leak else 1))
        highs.append((max(way, start) if k.leak else way + start) + shock + 4.5 * spread)
    return _rounded(-0.04 * max(highs), max(highs))


@lru_cache(maxsize=1024)
def _around_mass(problem: Problem) -> _Range:
    """The range from below the lowest front to the end of the mass."""
    front, (lowest, highest) = problem.front, problem.front.external_shift_range
    if front.alpha < 0 and front.law.is_bounded:
        lowest += front.push(1.0)
    elif front.alpha < 0:  # a retreating front takes less than one at rest, and α is a margin
        lowest = lowest + front.alpha + _push_at_rest(problem, highest)
    return _rounded(lowest, _end_of_mass(problem.density) + 6 * front.spread)


@lru_cache(maxsize=1024)
def _around_front(problem: Problem, last: float) -> _Range:
    """The range that the front can reach by the time `last`, with the layer ahead of it."""
    if 0 < last < problem.front.horizon:
        problem = replace(problem, horizon=last)
    front, (lowest, highest) = problem.front, problem.front.external_shift_range
    layer, weight = LAYER * front.spread, float(front.delay_weights(front.horizon))
    if front.alpha <= 0:
        return _rounded(lowest + _push_at_rest(problem, highest, weight), highest + layer)
    # A front that goes on after the last particle has nothing to show there.
    tail = float(problem.density.quantile(_END_OF_MASS)) + layer
    # A front that stood at x from the start would take more than the true one. So the true one
    # stays below any x at which that loss would not carry it further.
    x = highest + problem.initial_front
    while x < tail and (further := highest + _push_at_rest(problem, x, weight)) > x:
        x = 1.02 * further  # a little beyond, since near the critical density it only creeps
    return _rounded(lowest, min(_MARGIN_FOR_NOISE * x, tail) + layer)


def _push_at_rest(problem: Problem, position: float, delay_weight: float = 1.0) -> float:
    """A bound on the push α·G(H) while the front stays below a position.

    `delay_weight` is that of the whole run as one step, so that H ≤ delay_weight·L.
    """
    return problem.front.push(min(delay_weight * loss_at_rest(problem, position), _LARGEST_LOSS))
