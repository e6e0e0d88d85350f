"""Solves at ever tighter tolerances until two agree. Their gap is the error estimate."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stefan_sweep.engines.limit.response import LAST_SHARE
from stefan_sweep.engines.limit.solution import Solution, solve
from stefan_sweep.engines.limit.stage import Effort
from stefan_sweep.engines.scales import LEAST_ERROR
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

TARGET = 1e-6
# "Away from a jump" is further from it than this share of its time.
JUMP_MARGIN = 1e-3

# Each rung is the error allowed in a panel, and the most cells of a profile.
_LADDER = (1e-6, 2**12), (1e-8, 2**14), (1e-10, 2**16)
_LAST_RESORT = 1e-4, 2**10
# Some ten seconds for each rung, but counted in work, so that results do not depend on the load.
_WORK = 1e8


@dataclass(frozen=True)
class Estimate:
    """A solution, the error of its loss away from jumps, and that of each jump's time."""

    solution: Solution
    error: float
    time_errors: Floats

    @property
    def seed_error(self) -> float:
        """The first panel of a stage is a guess, which every tolerance shares."""
        return max(leg.stage.seed_level for leg in self.solution.legs) / 2


def _work(problem: Problem) -> float:
    knots = np.count_nonzero(problem.shock.times < problem.horizon) if problem.shock else 0
    return _WORK * min(1 + int(knots) / 500, 20)


def solve_quickly(problem: Problem, horizon: float) -> Solution:
    """On the lowest rung, and so with no estimate of its error."""
    return solve(problem, horizon, 0.0, Effort(*_LADDER[0], _work(problem)))


def solve_accurately(problem: Problem, horizon: float, extent: float = 0.0) -> Estimate:
    work = _work(problem)

    def attempt(rung: tuple[float, int]) -> Solution:
        return solve(problem, horizon, extent, Effort(*rung, work))

    best, estimate = attempt(_LADDER[0]), None
    for rung in _LADDER[1:] if best.complete else ():
        finer = attempt(rung)
        if not finer.complete:
            break
        best, estimate = finer, _compare(finer, best)
        # Each rung costs about three times the last, so some are hopeless from the start.
        if (
            estimate.error <= TARGET * _size(best) + LEAST_ERROR
            or best.effort.work_left < work * 2 / 3
        ):
            break
    if estimate is not None:
        return estimate
    rough = attempt(_LAST_RESORT)
    if rough.complete and not best.complete:
        best, rough = rough, best
    return _compare(best, rough)


def _compare(solution: Solution, other: Solution) -> Estimate:
    t = np.concatenate([leg.row_times(solution.scales) for leg in solution.legs])
    jumps = solution.jump_times
    gap = np.abs(solution.at(t) - other.at(t))
    for jump in jumps:
        gap[np.abs(t - jump) <= JUMP_MARGIN * jump] = 0
    # On an easy problem both solves take the same panels, and their gap says nothing.
    final_loss = solution.legs[-1].final_loss
    error = max(float(gap.max()), solution.effort.tolerance * _gain(solution))
    if solution.legs[-1].loss == 1 and not solution.legs[0].stage.response.is_proportional:
        error = max(error, LAST_SHARE)
    if not solution.complete:
        error = max(error, 1 - final_loss)
    # The other solve's jump may lie just beyond its end.
    matches = np.append(other.jump_times, other.legs[-1].end)
    shifts = [np.abs(matches - jump).min(initial=jump) for jump in jumps]
    # Both solves jump a moment early, by the time that diffusion takes to cross the last gap.
    pairs = pairwise(solution.legs)
    early = [leg.stage.near[0] ** 2 for leg, later in pairs if later.follows_jump]
    if untimed := solution.legs[0].start:
        early.insert(0, untimed)
    return Estimate(solution, error, np.maximum.accumulate(np.add(shifts, early)))


def _gain(solution: Solution) -> float:
    """The loss that the tolerance is relative to."""
    first, last = solution.legs[0], solution.legs[-1]
    return last.final_loss - (0 if solution.scales.are_ordinary or first.start else first.loss)


def _size(solution: Solution) -> float:
    return 1.0 if solution.scales.are_ordinary else _gain(solution)
