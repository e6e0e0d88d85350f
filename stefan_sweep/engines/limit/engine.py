"""What the limit's solver answers, in the user's units.

`run` gives the loss and any field, `state_before` the survivors at one time, for a restart, and
`jumps_by_horizon` a verdict, for a threshold. Each converts its time to the solver's `Units`,
and reads a `Trajectory`: a list of *stages*, on each of which the loss is continuous.
See docs/methods.md, "The limit".
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.engines.bracketing import Verdict
from stefan_sweep.engines.limit.accuracy import (
    TARGET,
    Estimate,
    least_error,
    solve_accurately,
    solve_quickly,
)
from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS, Units
from stefan_sweep.engines.limit.trajectory import Trajectory, initial_loss
from stefan_sweep.inputs.values import NON_NEGATIVE, label
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.densities.piecewise import PiecewiseLinear
from stefan_sweep.model.field import FieldRequest, bin_means
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation

# A time counts as a jump's if it is within twice the error of that. The margin is kept between
# these shares of the time.
_LEAST_MARGIN, _MOST_MARGIN = 1e-9, 1e-4
# A delay below this share of the horizon can cost the solver its accuracy.
_SHORT_DELAY = 1e-8


class LimitState(NamedTuple):
    """L, H and Λ at some time, before any jump there.

    `density(x)` is that of the survivors at the distances x from the front. Its mass is 1 − L.
    `warning` is for the user, if the state is less accurate than it should be.
    """

    loss: float
    delayed_loss: float
    front: float
    density: Callable[[ArrayLike], Floats]
    warning: str = ""


def run(simulation: Simulation, row_times: ArrayLike = ()) -> Result:
    """Compute the loss of the physical solution, in rows between which it is linear.

    There is also a row at each of the `row_times`.
    """
    problem, units = simulation.problem, Units.of(simulation.problem.front)
    extent = _extent(problem, field.x_max) if (field := simulation.field) else 0.0
    estimate = solve_accurately(problem, _solver_horizon(problem), extent, smoothly=True)
    solved = estimate.trajectory
    time_errors, jump_times = map(units.user_time, (estimate.time_errors, solved.jump_times))
    diagnostics: dict[str, Any] = {
        "error_estimate": estimate.whole_error,
        "least_error": least_error(solved),
        "jump_time_error": float(time_errors.max(initial=0)),
        "jump_time_errors": np.column_stack([jump_times, time_errors]).tolist(),
    }
    if not solved.is_complete:
        diagnostics["solved_until"] = float(units.user_time(solved.stages[-1].end_time))
    if diagnostics["error_estimate"] > TARGET:
        diagnostics["warning"] = _why_inaccurate(problem, estimate)
    elif solved.untimed_jump:
        diagnostics["warning"] = (
            f"The limit jumps after time zero, but before t = {jump_times[0]:.1g}, which is too "
            "soon to be timed. Its rows have the jump at that time."
        )
    elif _jumps_by_a_hair(problem):
        diagnostics["warning"] = (
            "The limit jumps at time zero only because the density's table passes the critical "
            "level by under 1e-6, which may be the table's own error. If it was meant to be just "
            "critical, lower alpha by 1e-6 of itself."
        )
    temperature = _temperature(problem, solved, field) if field else None
    rows = _rows(problem, solved, row_times)
    return replace(rows, temperature=temperature, diagnostics=diagnostics)


def jumps_by_horizon(problem: Problem, accurately: bool) -> Verdict:
    """Decide whether the limit jumps in [0, horizon], by one quick solve or as `run` would."""
    if problem.initial_front > 0:
        return Verdict.JUMPS
    t = _solver_horizon(problem)
    solved = solve_accurately(problem, t).trajectory if accurately else solve_quickly(problem, t)
    if solved.jump_times.size:
        return Verdict.JUMPS
    if not solved.is_complete:
        return Verdict.TOO_HARD
    if not problem.front.law.is_bounded and solved.stages[-1].final_loss > 1 - FEWEST_SURVIVORS:
        return Verdict.TOO_FEW_LEFT
    return Verdict.NO_JUMP


def rough_loss(problem: Problem, times: Floats) -> Floats:
    """The loss at these times from one quick solve, or NaN if that stops short of the horizon."""
    solved = solve_quickly(problem, _solver_horizon(problem))
    loss = solved.loss_at(Units.of(problem.front).solver_time(times))
    return loss if solved.is_complete else loss * np.nan


def state_before(problem: Problem, t: float) -> LimitState:
    """Compute the state at t−. A time within the solver's error of a jump counts as the jump's."""
    if NON_NEGATIVE.convert("t", t) == 0:
        return LimitState(0.0, 0.0, 0.0, problem.density.pdf)
    problem = replace(problem, horizon=t)
    time, length = _solver_horizon(problem), Units.of(problem.front).length
    extent = _extent(problem)
    # Look a little further, to see a jump that this solve places just after t.
    estimate = solve_accurately(problem, time * (1 + _MOST_MARGIN), extent)
    jumping = [stage for stage in estimate.trajectory.stages if stage.ends_in_jump]
    gaps = np.abs(np.array([stage.end_time for stage in jumping]) - time)
    margin = 2 * estimate.time_errors.max(initial=0)
    if gaps.min(initial=np.inf) <= np.clip(margin, _LEAST_MARGIN * time, _MOST_MARGIN * time):
        stage = jumping[gaps.argmin()]
    else:
        estimate = solve_accurately(problem, time, extent)
        stage = estimate.trajectory.stages[-1]
        if not estimate.trajectory.is_complete:
            raise StefanSweepError(_why_inaccurate(problem, estimate))
    warning = _why_inaccurate(problem, estimate) if estimate.error > TARGET else ""

    def density(x: ArrayLike) -> Floats:
        distances = np.asarray(x, dtype=float).ravel() / length
        values = stage.density(np.clip(distances, 0, 1e150))
        return np.where(distances >= 0, np.maximum(values, 0) / length, 0.0).reshape(np.shape(x))

    loss = min(stage.final_loss, 1.0)
    delayed_loss = loss - stage.state.pending_loss
    front = problem.front.push(delayed_loss) + problem.front.external_shift(np.array([t])).item()
    return LimitState(loss, delayed_loss, float(front), density, warning)


def _extent(problem: Problem, farthest: float = math.inf) -> float:
    """How far the solver must follow the survivors, in its units, to know them up to `farthest`."""
    end = min(float(problem.density.quantile(1 - 1e-12)), farthest)
    return min(end / Units.of(problem.front).length, 1e100)


def _temperature(problem: Problem, solved: Trajectory, field: FieldRequest) -> Floats:
    """u in the field's bins, after any jump at each of its times. NaN where the solver gave up."""
    front, units = problem.front, Units.of(problem.front)
    starts = units.user_time([stage.front.start_time for stage in solved.stages])
    end = math.inf if solved.is_complete else units.user_time(solved.stages[-1].end_time)

    def mass_below(t: float) -> Floats:
        if t == 0:
            return problem.density.cdf(np.maximum(field.edges, problem.initial_front)) - lost
        place = max(int(starts.searchsorted(t, "right")) - 1, 0)
        stage = solved.stages[place].until(float(units.solver_time(t)))
        if t > end or stage.front.start_loss == 1:
            return np.full(len(field.edges), np.nan if t > end else 0.0)
        position = front.push(stage.front.start_loss - stage.front.start_pending)
        position += front.external_shift(starts[[place]]).item() + units.length * stage.state.front
        distances = np.minimum((field.edges - position) / units.length, 1e150)
        mass = np.zeros(len(distances))
        mass[distances > 0] = stage.within(distances[distances > 0]).mass
        return mass

    lost = problem.density.cdf(problem.initial_front)
    return bin_means(np.array([mass_below(t) for t in field.times]), field.edges)


def _jumps_by_a_hair(problem: Problem) -> bool:
    """Whether a table, as a user's function becomes, owes its jump at time zero to a 7th digit."""
    if not isinstance(problem.density, PiecewiseLinear) or not problem.initial_front:
        return False
    return replace(problem, alpha=problem.alpha * (1 - 1e-6)).initial_front == 0


def _solver_horizon(problem: Problem) -> float:
    """The horizon in the solver's units, which must leave its steps far within the doubles."""
    with np.errstate(over="ignore"):
        horizon = float(Units.of(problem.front).solver_time(problem.front.horizon))
    if not 1e-200 <= horizon <= 1e200:
        raise InputError(
            f"alpha = {label(problem.alpha)} and the time {label(problem.horizon)} are too far "
            "apart for the limit. Keep the time between 1e-200 and 1e200 times (alpha/volatility)²."
        )
    return horizon


def _rows(problem: Problem, solved: Trajectory, row_times: ArrayLike) -> Result:
    """The loss at each stage's own times, at the shock's knots and at the `row_times`.

    Each value is that of the solver's polynomial. A jump has two rows at one t.
    """
    front, units, stages = problem.front, Units.of(problem.front), solved.stages
    starts = np.minimum(units.user_time([each.front.start_time for each in stages]), front.horizon)
    all_fixed, at_zero = np.append(front.knots, row_times), initial_loss(problem)
    rows: list[ArrayLike] = [[(0.0, 0.0)]] if at_zero > 0 else []  # blocks of pairs (t, loss)
    if solved.untimed_jump:
        starts[0] = max(starts[0], math.ulp(0))
        rows.append([(0.0, at_zero), (starts[0], at_zero)])
    for stage, start, end in zip(stages, starts, [*starts[1:], front.horizon], strict=True):
        start_loss = stage.front.start_loss
        # A stage shorter than the rounding of t leaves no rows: the jumps around it are one.
        if (stage.follows_jump or stage is stages[0]) and (end > start or stage is stages[-1]):
            rows.append([(start, start_loss)])
        elif start_loss == 1 > np.ravel(rows[-1])[-1] and end > np.nextafter(start, end):
            # The last survivors are dropped at once. A slow line to 1 would show in G(L).
            rows.append([(np.nextafter(start, end), 1.0)])
        if end > start:
            fixed = all_fixed[(all_fixed > start) & (all_fixed < end)]
            times = solved.row_times(stage)
            t, unique = np.unique(np.append(units.user_time(times), fixed), return_index=True)
            times = np.append(times, units.solver_time(fixed))[unique]
            inside = (t > start) & (t < end * (1 - 1e-15))
            rows += [np.c_[t[inside], stage.loss_at(times[inside])], [(end, stage.final_loss)]]
    t, loss = np.concatenate(rows).T.copy()
    return Result(t, np.clip(np.maximum.accumulate(loss), 0, 1))


def _why_inaccurate(problem: Problem, estimate: Estimate) -> str:
    """The warning for a solve that misses the TARGET."""
    by_delay = ""
    if 0 < problem.delay < _SHORT_DELAY * problem.horizon:
        by_delay = (
            f"delay = {label(problem.delay)} makes a jump into a rise too steep to follow: "
            "set the delay to 0, or lengthen it."
        )
    if not estimate.trajectory.is_complete:
        reached = Units.of(problem.front).user_time(estimate.trajectory.stages[-1].end_time)
        driven = " A drift or shock that far outruns the volatility does so too: slow it down."
        cause = by_delay or (
            "the density is too rough near the critical level or makes too many jumps: smooth it, "
            f"or shorten the horizon.{driven * problem.front.has_external_shift}"
        )
        return (
            f"The limit could be followed only up to t = {reached:.6g} and is held constant from "
            f"there, because {cause}"
        )
    if by_delay:
        return f"The limit is good only to about {estimate.whole_error:.1g}, because {by_delay}"
    if estimate.rounding_error > max(estimate.error, estimate.first_step_error):
        return (
            f"The limit is good only to about {estimate.whole_error:.1g}, because the loss "
            "rises by so much within the rounding of a time: raise the volatility, or spread the "
            "starts out."
        )
    if estimate.first_step_error > estimate.error:
        return (
            "The limit's first rows after t = 0 or a jump are good only to "
            f"{estimate.first_step_error:.1g}, because the density there is within rounding of "
            "the critical level: lower alpha a little, or rely on the later rows only."
        )
    return (
        f"The limit is good only to about {estimate.whole_error:.2g}, because the "
        "density is very rough or the front is on the verge of a jump: smooth the density, or "
        "change alpha a little."
    )
