"""Where a field's bins lie. Their ends are rounded, since they are part of a cell's identity."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.engines.scales import loss_at_rest
from stefan_sweep.inputs.values import label
from stefan_sweep.model.field import FEWEST_BINS, FRONT, LAYER, FieldRequest
from stefan_sweep.model.problem import Problem

_ALL_BUT_ROUNDING = 1 - 1e-15
_END_OF_MASS = 1 - 1e-8
_ROOM_FOR_NOISE = 1.2


def with_ends(field: Mapping[str, Any], problems: Iterable[Problem]) -> dict[str, Any]:
    """The field's keys, with numbers for both ends. The widest of the problems decide."""
    last, fitted = max(field["times"]), field.get("x_max") == FRONT
    if {"x_min", "x_max"} <= field.keys() and not fitted:
        return dict(field)
    ranges = [_around_front(each, last) if fitted else _around_mass(each) for each in problems]
    ends = {"x_min": min(low for low, _ in ranges), "x_max": max(high for _, high in ranges)}
    return ends | {name: value for name, value in field.items() if value != FRONT}


def note_wide_bins(field: Mapping[str, Any], problems: list[Problem]) -> None:
    """Suggest `x_max: front` where the default bins miss what it would show."""
    if "x_max" in field:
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
        warnings.warn(message, StefanSweepWarning, stacklevel=2)


def field_request(field: Mapping[str, Any], start: float, problem: Problem) -> FieldRequest:
    for time in field["times"]:
        if not start <= time <= problem.horizon:
            raise InputError(
                f"field has the time {label(time)}, outside the run. "
                f"Choose times from {label(start)} to {label(problem.horizon)}."
            )
    keys = with_ends(field, [problem])
    if keys["x_min"] >= keys["x_max"]:
        raise InputError(
            f"field.x_min = {label(keys['x_min'])} is not below x_max = {label(keys['x_max'])}. "
            "Lower it."
        )
    note_wide_bins(field, [problem])
    keys["times"] = tuple(sorted(set(field["times"])))
    return FieldRequest(**keys)


def _spread(problem: Problem) -> float:
    return math.sqrt(problem.front.variance * problem.horizon)


def _rounded(lowest: float, end: float) -> tuple[float, float]:
    return float(f"{1.1 * lowest:z.2g}"), float(f"{1.05 * end:.2g}")


@lru_cache(maxsize=1024)
def _around_mass(problem: Problem) -> tuple[float, float]:
    """From below the lowest front to the end of the mass."""
    front, (lowest, highest) = problem.front, problem.front.external_shift_range
    # The cap keeps a heavy tail from squeezing the front into one bin.
    bulk, tail = problem.density.quantile([0.99, _END_OF_MASS])
    if problem.front.alpha < 0:
        if front.law.is_bounded:
            lowest += front.push(1.0)
        else:  # a retreating front takes less than one at rest would, and α leaves a margin
            lowest = lowest + front.alpha + _push_at_rest(problem, highest)
    return _rounded(lowest, min(tail, 5 * bulk) + 6 * _spread(problem))


@lru_cache(maxsize=1024)
def _around_front(problem: Problem, last: float) -> tuple[float, float]:
    """All that the front can reach by the time `last`, and the layer ahead of it."""
    problem = replace(problem, horizon=min(last, problem.horizon) or problem.horizon)
    lowest, highest = problem.front.external_shift_range
    layer, felt_share = (
        LAYER * _spread(problem),
        float(problem.front.delay_weights(problem.horizon)),
    )
    if problem.front.alpha <= 0:
        return _rounded(lowest + _push_at_rest(problem, highest, felt_share), highest + layer)
    # A front that goes on after the last particle has nothing to show there.
    tail = float(problem.density.quantile(_END_OF_MASS)) + layer
    # A front that stood at x from the start would take more than the true one. So the true one
    # stays below any x at which that would not carry it further.
    x = highest + problem.initial_front
    while x < tail and (further := highest + _push_at_rest(problem, x, felt_share)) > x:
        x = 1.02 * further  # a little beyond, since near the critical density it only creeps
    return _rounded(lowest, min(_ROOM_FOR_NOISE * x, tail) + layer)


def _push_at_rest(problem: Problem, front: float, felt_share: float = 1.0) -> float:
    """The most that the feedback moves a front which stays below `front`."""
    return problem.front.push(min(felt_share * loss_at_rest(problem, front), _ALL_BUT_ROUNDING))
