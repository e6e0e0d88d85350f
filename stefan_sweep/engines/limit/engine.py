"""The physical solution in the user's units: its curve, and its state at one time."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.engines.limit.accuracy import TARGET, Estimate, solve_accurately, solve_quickly
from stefan_sweep.engines.limit.response import LAST_SHARE, Units
from stefan_sweep.engines.limit.solution import Solution
from stefan_sweep.inputs.values import NON_NEGATIVE, label
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation

# A time counts as a jump's within the solver's error, but within these shares of it at any rate.
_LEAST_SLACK, _MOST_SLACK = 1e-9, 1e-4


@dataclass(frozen=True)
class LimitState:
    """The solution just before any jump at some time.

    `density(x)` is that of the survivors at the distance x from the front. Its mass is 1 − loss.
    `felt` is H.
    """

    loss: float
    front: float
    density: Callable[[ArrayLike], Floats]
    felt: float = 0.0


def run(simulation: Simulation) -> Result:
    """The loss of the physical solution, linear between its rows."""
    problem = simulation.problem
    estimate = solve_accurately(problem, _scaled_time(problem, problem.horizon))
    units = Units.of(problem)
    time_errors, jump_times = map(
        units.unscaled, (estimate.time_errors, estimate.solution.jump_times)
    )
    diagnostics: dict[str, Any] = {
        "error_estimate": max(estimate.error, estimate.seed_error),
        "jump_time_error": float(time_errors.max(initial=0)),
        "jump_time_errors": np.column_stack([jump_times, time_errors]).tolist(),
    }
    if not estimate.solution.complete:
        diagnostics["solved_until"] = float(
            units.unscaled(np.array(estimate.solution.legs[-1].end))
        )
    if diagnostics["error_estimate"] > TARGET:
        diagnostics["warning"] = _warning(problem, estimate)
    elif estimate.solution.legs[0].start:
        diagnostics["warning"] = (
            f"The limit jumps after time zero, but before t = {jump_times[0]:.1g}, which is too "
            "soon to be timed. Its rows have the jump at that time."
        )
    return Result(*_rows(problem, estimate.solution), diagnostics=diagnostics)


class Verdict(Enum):
    JUMPS, STAYS_SMOOTH, TOO_FEW_LEFT, TOO_HARD = range(4)


def jumps_by_horizon(problem: Problem, accurately: bool) -> Verdict:
    """A jump at time zero counts. The last two verdicts leave the question open."""
    if problem.initial_front > 0:
        return Verdict.JUMPS
    time = _scaled_time(problem, problem.horizon)
    found = solve_accurately(problem, time).solution if accurately else solve_quickly(problem, time)
    if found.jump_times.size:
        return Verdict.JUMPS
    if not found.complete:
        return Verdict.TOO_HARD
    # With log feedback even the last few survivors can jump, and the solver has dropped them.
    is_cut_off = not problem.front.law.is_bounded and found.legs[-1].final_loss > 1 - LAST_SHARE
    return Verdict.TOO_FEW_LEFT if is_cut_off else Verdict.STAYS_SMOOTH


def state_before(problem: Problem, t: float) -> LimitState:
    """The state at t−. A time within the solver's error of a jump counts as the jump's."""
    if NON_NEGATIVE.convert("t", t) == 0:
        return LimitState(0.0, 0.0, problem.density.pdf)
    problem = replace(problem, horizon=t)
    time, unit = _scaled_time(problem, t), Units.of(problem).length
    extent = min(float(problem.density.quantile(1 - 1e-12)) / unit, 1e100)
    # Look a little further, to see a jump that this solve places just after t.
    estimate = solve_accurately(problem, time * (1 + _MOST_SLACK), extent)
    jumping = [leg for leg in estimate.solution.legs if leg.stage.blown_up]
    gaps = np.abs(np.array([leg.end for leg in jumping]) - time)
    time_error = estimate.time_errors.max(initial=0)
    slack = np.clip(2 * time_error, _LEAST_SLACK * time, _MOST_SLACK * time)
    if gaps.min(initial=np.inf) <= slack:
        leg = jumping[gaps.argmin()]
    else:
        estimate = solve_accurately(problem, time, extent)
        leg = estimate.solution.legs[-1]
        if not estimate.solution.complete:
            raise StefanSweepError(_warning(problem, estimate))
    if estimate.error > TARGET:
        warnings.warn(_warning(problem, estimate), StefanSweepWarning, stacklevel=2)

    def density(x: ArrayLike) -> Floats:
        distances = np.asarray(x, dtype=float).ravel() / unit
        values = leg.stage.density(np.clip(distances, 0, 1e150))
        return np.where(distances >= 0, np.maximum(values, 0) / unit, 0.0).reshape(np.shape(x))

    loss = min(leg.final_loss, 1.0)
    felt = loss - leg.stage.state.lag
    front = problem.front.push(felt) + problem.front.external_shift(np.array([t])).item()
    return LimitState(loss, float(front), density, felt)


def _scaled_time(problem: Problem, t: float) -> float:
    scaled = float(Units.of(problem).scaled(np.array(t)))
    if not 1e-200 <= scaled <= 1e200:
        raise InputError(
            f"alpha = {label(problem.alpha)} and the time {label(t)} are too far apart for the "
            "limit. Keep the time between 1e-200 and 1e200 times (alpha/volatility)²."
        )
    return scaled


def _rows(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    units, horizon = Units.of(problem), problem.horizon
    starts = np.minimum(units.unscaled(np.array([leg.start for leg in solution.legs])), horizon)
    knots = problem.shock.times if problem.shock else np.empty(0)
    at_zero = problem.initial_front / units.length
    if not problem.front.law.is_linear:
        at_zero = float(problem.density.cdf(problem.initial_front))
    times: list[Any] = [[0.0]] if at_zero > 0 else []
    losses = times.copy()
    if solution.legs[0].start:  # a jump that comes too soon to time, but not at zero
        starts[0] = max(starts[0], math.ulp(0))
        times.append([0.0, starts[0]])
        losses.append([at_zero, at_zero])
    for leg, start, end in zip(solution.legs, starts, [*starts[1:], horizon], strict=True):
        # A leg shorter than the rounding of t leaves no rows: the jumps around it are one.
        is_new = leg.follows_jump or leg is solution.legs[0]
        if is_new and (end > start or leg is solution.legs[-1]):
            times.append([start])
            losses.append([leg.loss])
        elif leg.loss == 1 > losses[-1][-1] and end > math.nextafter(start, end):
            times.append([math.nextafter(start, end)])  # a log front would show the last few
            losses.append([1.0])
        scaled = leg.row_times(solution.scales)
        own = knots[(knots > start) & (knots < end)]
        t, kept = np.unique(np.append(units.unscaled(scaled), own), return_index=True)
        scaled = np.append(scaled, units.scaled(own))
        inside = (t > start) & (t < end * (1 - 1e-15))
        if end > start:
            times += [t[inside], [end]]
            losses += [leg.at(scaled[kept[inside]]), [leg.final_loss]]
    return np.concatenate(times), np.clip(np.maximum.accumulate(np.concatenate(losses)), 0, 1)


def _warning(problem: Problem, estimate: Estimate) -> str:
    if not estimate.solution.complete:
        reached = Units.of(problem).unscaled(np.array(estimate.solution.legs[-1].end))
        driven = " A drift or shock that far outruns the volatility does so too: slow it down."
        return (
            f"The limit could be followed only up to t = {reached:.6g} and is held constant from "
            "there, because the density is too rough near 1/alpha or makes too many jumps: "
            f"smooth it, or shorten the horizon.{driven * problem.front.has_external_shift}"
        )
    if estimate.seed_error > estimate.error:
        return (
            "The limit's first rows after t = 0 or a jump are good only to "
            f"{estimate.seed_error:.1g}, because the density there is within rounding of 1/alpha: "
            "lower alpha a little, or rely on the later rows only."
        )
    return (
        f"The limit is good only to about {estimate.error:.1g}, not {TARGET:g}, because the "
        "density is very rough or the front is on the verge of a jump: smooth the density, or "
        "change alpha a little."
    )
