"""What the solver of the neurons' limit answers: the curve with its error, or if it blows up."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from stefan_sweep.engines import limit
from stefan_sweep.engines.bracketing import Verdict
from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS
from stefan_sweep.engines.network_checks import endless_warning
from stefan_sweep.engines.neuron_limit.march import TRIGGER, March
from stefan_sweep.engines.neuron_limit.paths import LENGTH, LOSS, WAY
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import FieldRequest, bin_means
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import FIRING_RATE, Result, Simulation

# The error in the loss beyond which the user is warned, and the tolerances of the solves in turn.
TARGET, _TOLERANCES = 1e-5, (1e-7, 3e-9, 1e-10)
# If no two of those finish, a solve to this tolerance is the comparison.
_ROUGH = 2e-6
# A straight line between two rows strays by at most so much.
_CHORD_ERROR = 5e-7
# "Away from a blow-up" is further from it than this share of the time since the last.
_MARGIN = 1e-3
_PROBES = np.linspace(-1, 1, 9)


def run(simulation: Simulation, row_times: ArrayLike = ()) -> Result:
    """Compute the limit of a network of one group, with a row at each of the `row_times` too."""
    problem = simulation.problem.as_one_group()
    if problem.is_network:
        result = _solve(problem, np.asarray(row_times, float), simulation.field)
    else:
        result = limit.run(replace(simulation, problem=problem), row_times)
    if not simulation.problem.groups:
        return result
    field = None if result.temperature is None else np.array([result.temperature] * 2)
    return replace(result, loss=np.array([result.loss] * 2), temperature=field)


def jumps_by_horizon(problem: Problem, accurately: bool) -> Verdict:
    """Decide whether any problem of one group jumps by the horizon, quickly or as `run` would."""
    if not (problem := problem.as_one_group()).is_network:
        return limit.engine.jumps_by_horizon(problem, accurately)
    march = March(problem.network, _TOLERANCES[accurately])
    if march.blow_ups or march.run(through_blow_ups=False).blow_ups:
        return Verdict.JUMPS
    if not march.is_complete:
        return Verdict.TOO_HARD
    is_dropped = not problem.network.members[0].front.law.is_bounded
    return (
        Verdict.TOO_FEW_LEFT
        if is_dropped and march.loss > 1 - FEWEST_SURVIVORS
        else Verdict.NO_JUMP
    )


def rough_loss(problem: Problem, times: Floats) -> Floats:
    """The loss of any problem of one group at these times, from one quick solve."""
    if not (problem := problem.as_one_group()).is_network:
        return limit.engine.rough_loss(problem, times)
    march = March(problem.network, _TOLERANCES[0]).run()
    loss = _loss_and_rate(march, times)[0] if march.starts else march.loss
    return np.where(times <= march.t, loss, np.inf if march.is_endless else np.nan)


def _solve(problem: Problem, row_times: Floats, field: FieldRequest | None) -> Result:
    """Solve to finer and finer tolerances, until two solves agree."""

    def solved(tolerance: float) -> March:
        return March(problem.network, tolerance, field).run()

    best, other = solved(_TOLERANCES[0]), None
    for tolerance in _TOLERANCES[1:]:
        if best.has_given_up or (finer := solved(tolerance)).has_given_up:
            break
        best, other = finer, best
        if _gaps(best, other)[0] <= TARGET / 4:
            break
    error, time_errors = _gaps(best, other or solved(_ROUGH))
    diagnostics: dict[str, Any] = {
        "limit_error": error + 1.1 * _CHORD_ERROR + TRIGGER * bool(best.blow_ups),
        "jump_time_error": float(time_errors.max(initial=0)),
        "jump_time_errors": np.column_stack([best.blow_ups, time_errors]).tolist(),
    }
    if best.is_endless:
        warning = endless_warning(best.t, bool(problem.delay))
        diagnostics |= {"endless_from": best.t, "warning": warning}
    elif not best.is_complete:
        diagnostics["warning"] = (
            f"The limit could be followed only up to t = {best.t:.6g}, and is NaN from there. The "
            "run has too many blow-ups or spikes for it, or is too rough: shorten the horizon, or "
            "use the engine grid."
        )
    elif diagnostics["limit_error"] > TARGET:
        diagnostics["warning"] = (
            f"The limit is good only to about {diagnostics['limit_error']:.2g}, because the run is "
            "long, or on the verge of a blow-up: shorten the horizon, or change alpha a little."
        )
    diagnostics["solved_until"] = best.t
    t, loss, rate = _rows(best, problem.horizon, row_times)
    density = _density(best, field) if field else None
    return Result(t, loss, density, diagnostics, {FIRING_RATE: rate} if problem.reset else {})


def _density(march: March, field: FieldRequest) -> Floats:
    """u in the field's bins. At a time that the march skipped, nobody was left, or it gave up."""
    skipped = np.full(len(field.edges), 0.0 if march.is_complete else np.nan)
    return bin_means(np.array([march.masses.get(t, skipped) for t in field.times]), field.edges)


def _loss_and_rate(march: March, t: Floats) -> tuple[Floats, Floats]:
    """L and its slope, just after any blow-up at each of these times."""
    starts, losses = np.transpose(march.starts)
    steps = march.past.steps[rows := np.maximum(starts.searchsorted(t, "right") - 1, 0)]
    length, powers = np.maximum(steps[:, LENGTH], 1e-300), steps[:, LOSS:WAY].T
    u = np.where(steps[:, LENGTH] > 0, np.minimum(2 * (t - starts[rows]) / length - 1, 1), 1)
    slopes = polynomial.polyval(u, polynomial.polyder(powers), tensor=False)
    return losses[rows] + polynomial.polyval(u, powers, tensor=False), 2 * slopes / length


def _gaps(finer: March, other: March) -> tuple[float, Floats]:
    """The largest gap between two solves' losses away from blow-ups, and that of their times."""
    times, others = np.array(finer.blow_ups), np.append(other.blow_ups, other.t)
    t = np.array([time for time, _ in finer.starts] + [finer.t])
    t = t[t <= other.t]
    for time, margin in zip(times, _MARGIN * np.diff(times, prepend=0.0), strict=True):
        t = t[np.abs(t - time) > margin]
    gap = 0.0
    if finer.starts and other.starts:
        gap = np.abs(_loss_and_rate(finer, t)[0] - _loss_and_rate(other, t)[0]).max(initial=0.0)
    return float(gap), np.maximum.accumulate(
        [np.abs(others - time).min() for time in times] or times
    )


def _rows(march: March, horizon: float, row_times: Floats) -> tuple[Floats, Floats, Floats]:
    """The times, losses and rates of rows between which the loss is linear.

    A blow-up has two rows at one t, with an infinite rate. Where the march stopped, all is NaN.
    """
    if not march.starts:  # the jump at time zero has left nobody, or no step could be taken
        rows = [(0.0, 0.0, np.inf)] * len(march.blow_ups) + [(0.0, march.loss, 0.0)]
        return tuple(np.transpose([*rows, (horizon, march.loss if march.t else np.nan, 0.0)]))
    steps, (starts, losses) = march.past.steps[: march.past.count], np.transpose(march.starts)
    bends = np.abs(polynomial.polyval(_PROBES, polynomial.polyder(steps[:, LOSS:WAY].T, 2))).max(1)
    counts = np.ceil(np.sqrt(bends / (2 * _CHORD_ERROR))).astype(int).clip(1)
    within = np.concatenate([np.arange(count) / count for count in counts])
    t = np.repeat(starts, counts) + within * np.repeat(steps[:, LENGTH], counts)
    t = np.unique(np.r_[t[t < march.t], march.t, row_times[row_times < march.t]])
    loss, rate = _loss_and_rate(march, t)
    # Blow-ups that the rounding of t has merged are one.
    jumps, first = np.unique(starts[is_jump := steps[:, LENGTH] == 0], return_index=True)
    feet = losses[is_jump][first]
    if losses[0] > 0:
        jumps, feet = np.append(0.0, jumps[jumps > 0]), np.append(0.0, feet[jumps > 0])
    rate[places := t.searchsorted(jumps)] = np.inf
    t, loss, rate = (
        np.insert(k, places, new) for k, new in ((t, jumps), (loss, feet), (rate, np.inf))
    )
    loss[-1] = march.loss
    # With a delay a cascade has no end, and yet is no blow-up.
    is_jump_last = march.is_endless and march.t in march.blow_ups
    unknown = [march.t] * is_jump_last + [horizon] * (not march.is_complete)
    padding = [np.nan] * len(unknown)
    loss = np.maximum.accumulate(np.maximum(loss, 0))
    return np.append(t, unknown), np.append(loss, padding), np.append(rate.clip(0), padding)
