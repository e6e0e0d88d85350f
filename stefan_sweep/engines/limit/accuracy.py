"""The limit to a known accuracy: solves to more and more digits, until two of them agree.

The error is their largest gap in the loss away from jumps, and their gap in each jump's time.
A solve is a `Trajectory`, which is made of *stages* between jumps. Times are in the solver's
`Units`. See docs/methods.md, "The limit's errors".
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS
from stefan_sweep.engines.limit.stage import Budget
from stefan_sweep.engines.limit.trajectory import Trajectory, solve_in_stages
from stefan_sweep.engines.scales import LEAST_ERROR, ORDINARY
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The error in the loss that is aimed at.
TARGET = 1e-6
# "Away from a jump" is further from it than this share of its time.
_JUMP_MARGIN = 1e-3
# The digits of the solves, in turn. If no two of those finish, a rough one is the comparison.
_DIGITS, _ROUGH_DIGITS = (6, 8, 10), 4
# A solve is *easy* if its first takes less than this share of the work that is allowed.
_EASY = 0.02
# The relative rounding error of a time or a position, after one step.
_ROUNDING = 2.0**-50
# The quadrature nodes that one solve may evaluate, which take some ten seconds.
_WORK = 1e8


class Estimate(NamedTuple):
    """A solve, the error of its loss away from jumps, and that of each of its `jump_times`.

    `rounding_error` is how far the loss moves within the rounding of a time. All solves share that
    error, so their gap hides it.
    """

    trajectory: Trajectory
    error: float
    time_errors: Floats
    rounding_error: float

    @property
    def first_step_error(self) -> float:
        """The error within a stage's first step. All solves share it, so their gap hides it."""
        return max(stage.first_loss for stage in self.trajectory.stages) / 2

    @property
    def whole_error(self) -> float:
        return max(self.error, self.first_step_error) + self.rounding_error


def _work(problem: Problem) -> float:
    """The work allowed to one solve, which grows with the number of the shock's knots."""
    knots = len(problem.front.knots) - 1 if problem.shock else 0
    return _WORK * min(1 + knots / 500, 20)


def solve_quickly(problem: Problem, horizon: float) -> Trajectory:
    """Make only the first solve, which gives no estimate of its error."""
    return solve_in_stages(problem, horizon, 0.0, Budget(_DIGITS[0], _work(problem)))


def solve_accurately(
    problem: Problem, horizon: float, extent: float = 0.0, smoothly: bool = False
) -> Estimate:
    """Solve to the TARGET, or as near as the work allows. Follow the survivors out to `extent`.

    The steps move with the problem's last digits, and so does the error. With `smoothly`, an easy
    problem gets the most digits at once, so that differences in its parameters give true slopes.
    """
    work = _work(problem)

    @cache
    def solve(digits: int) -> Trajectory:
        return solve_in_stages(problem, horizon, extent, Budget(digits, work))

    best, estimate = solve(_DIGITS[0]), None
    is_easy = best.is_complete and best.budget.work_left > (1 - _EASY) * work
    if smoothly and is_easy and (finest := solve(_DIGITS[-1])).is_complete:
        at_once = _compare(finest, best)
        if at_once.error <= _target(finest):
            return at_once
    for digits in _DIGITS[1:] if best.is_complete else ():
        if not (finer := solve(digits)).is_complete:
            break
        best, estimate = finer, _compare(finer, best)
        # Each solve costs about three times the last, so the next may be hopeless from the start.
        if estimate.error <= _target(best) or best.budget.work_left < work * 2 / 3:
            break
    if estimate is not None:
        return estimate
    rough = solve(_ROUGH_DIGITS)
    if rough.is_complete and not best.is_complete:
        best, rough = rough, best
    return _compare(best, rough)


def _target(solved: Trajectory) -> float:
    """The error that is good enough: the TARGET, which for small scales is a share of the loss."""
    size = 1.0 if solved.scales.are_ordinary else _loss_size(solved)
    return TARGET * size + least_error(solved)


def least_error(solved: Trajectory) -> float:
    """The error from rounding and the Gaussian's far tail, which shrinks with a small loss."""
    size = max(solved.scales.loss, solved.stages[-1].final_loss)
    return LEAST_ERROR * min(size / ORDINARY, 1.0)


def _compare(solved: Trajectory, other: Trajectory) -> Estimate:
    """Estimate the errors of one solve from its gap to another."""
    stages, jumps = solved.stages, solved.jump_times
    gap = rounding = 0.0
    for stage in stages:
        t = solved.row_times(stage)
        t = t[(np.abs(t[:, None] - jumps) > _JUMP_MARGIN * jumps).all(axis=1)]
        gap = np.abs(solved.loss_at(t) - other.loss_at(t)).max(initial=gap)
        # Each of the stage's steps adds a rounding error of its own to the time and the front.
        earlier = t - _ROUNDING * (t + math.sqrt(len(stage.spans)) * (t - stage.front.start_time))
        rounding = np.abs(stage.loss_at(t) - stage.loss_at(earlier)).max(initial=rounding)
    # On an easy problem both solves take the same steps, and their gap says nothing.
    error = max(float(gap), solved.budget.tolerance * _loss_size(solved))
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
    return Estimate(solved, error, np.maximum.accumulate(np.add(time_gaps, early)), float(rounding))


def _loss_size(solved: Trajectory) -> float:
    """The loss that errors are relative to. With small scales, it leaves out that at time zero."""
    is_whole = solved.scales.are_ordinary or solved.untimed_jump
    return solved.stages[-1].final_loss - (0 if is_whole else solved.stages[0].front.start_loss)
