"""The limit to a known accuracy: solves to more and more digits, until two of them agree.

The error is their largest gap in the loss away from jumps, and their gap in each jump's time.
A solve is a `Trajectory`, which is made of *stages* between jumps. Times are in the solver's
`Units`. See docs/methods.md, "The limit's errors".
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS
from stefan_sweep.engines.limit.stage import Budget
from stefan_sweep.engines.limit.trajectory import Trajectory, solve_in_stages
from stefan_sweep.engines.scales import LEAST_ERROR
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The error in the loss that is aimed at.
TARGET = 1e-6
# "Away from a jump" is further from it than this share of its time.
_JUMP_MARGIN = 1e-3
# The digits of the solves, in turn. If no two of those finish, a rough one is the comparison.
_DIGITS, _ROUGH_DIGITS = (6, 8, 10), 4
# The quadrature nodes that one solve may evaluate, which take some ten seconds.
_WORK = 1e8


class Estimate(NamedTuple):
    """A solve, the error of its loss away from jumps, and that of each of its `jump_times`."""

    trajectory: Trajectory
    error: float
    time_errors: Floats

    @property
    def first_step_error(self) -> float:
        """The error within a stage's first step. All solves share it, so their gap hides it."""
        return max(stage.first_loss for stage in self.trajectory.stages) / 2


def _work(problem: Problem) -> float:
    """The work allowed to one solve, which grows with the number of the shock's knots."""
    front = problem.front
    knots = np.count_nonzero(front.shock.times < front.horizon) if front.shock else 0
    return _WORK * min(1 + int(knots) / 500, 20)


def solve_quickly(problem: Problem, horizon: float) -> Trajectory:
    """Make only the first solve, which gives no estimate of its error."""
    return solve_in_stages(problem, horizon, 0.0, Budget(_DIGITS[0], _work(problem)))


def solve_accurately(problem: Problem, horizon: float, extent: float = 0.0) -> Estimate:
    """Solve to the TARGET, or as near as the work allows. Follow the survivors out to `extent`."""
    work = _work(problem)

    def solve(digits: int) -> Trajectory:
        return solve_in_stages(problem, horizon, extent, Budget(digits, work))

    best, estimate = solve(_DIGITS[0]), None
    for digits in _DIGITS[1:] if best.is_complete else ():
        if not (finer := solve(digits)).is_complete:
            break
        best, estimate = finer, _compare(finer, best)
        target = TARGET * (1.0 if best.scales.are_ordinary else _loss_size(best)) + LEAST_ERROR
        # Each solve costs about three times the last, so the next may be hopeless from the start.
        if estimate.error <= target or best.budget.work_left < work * 2 / 3:
            break
    if estimate is not None:
        return estimate
    rough = solve(_ROUGH_DIGITS)
    if rough.is_complete and not best.is_complete:
        best, rough = rough, best
    return _compare(best, rough)


def _compare(solved: Trajectory, other: Trajectory) -> Estimate:
    """Estimate the errors of one solve from its gap to another."""
    stages, jumps = solved.stages, solved.jump_times
    t = np.concatenate([solved.row_times(stage) for stage in stages])
    gap = np.abs(solved.loss_at(t) - other.loss_at(t))
    for jump in jumps:
        gap[np.abs(t - jump) <= _JUMP_MARGIN * jump] = 0
    # On an easy problem both solves take the same steps, and their gap says nothing.
    error = max(float(gap.max()), solved.budget.tolerance * _loss_size(solved))
    if stages[-1].front.start_loss == 1 and not stages[0].front.is_proportional:
        error = max(error, FEWEST_SURVIVORS)  # so many may have been counted as lost too soon
    if not solved.is_complete:
        error = max(error, 1 - stages[-1].final_loss)
    # The other solve's jump may lie just beyond its end.
    matches = np.append(other.jump_times, other.stages[-1].end_time)
    time_gaps = [np.abs(matches - jump).min(initial=jump) for jump in jumps]
    # Both solves jump early, by the time that diffusion takes to cross the trigger distance.
    early = [stage.triggers[0] ** 2 for stage, later in pairwise(stages) if later.follows_jump]
    if solved.untimed_jump:
        early.insert(0, solved.untimed_jump)
    return Estimate(solved, error, np.maximum.accumulate(np.add(time_gaps, early)))


def _loss_size(solved: Trajectory) -> float:
    """The loss that errors are relative to. With small scales, it leaves out that at time zero."""
    is_whole = solved.scales.are_ordinary or solved.untimed_jump
    return solved.stages[-1].final_loss - (0 if is_whole else solved.stages[0].front.start_loss)
