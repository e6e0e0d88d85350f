"""One solve of the limit, to one tolerance: its stages, and the jumps between them.

The *limit* is the solution in continuous time, and a *stage* follows it while it is continuous.
A jump begins at a *surplus*: a distance ahead of the front within which the survivors have more
mass than the front needs in order to go so far. The *deficit* is the mass that it needs less the
mass that there is. The front jumps to the first distance beyond the surplus at which the deficit
is positive, and a new stage starts from those who are left. A stage may also hand over to a fresh
one with no jump. A surplus counts if it is at a *trigger distance*, which is a tiny share of the
*jump scale*. That is 1 unless the problem has far finer features.

F(x) is the survivors' mass within x of the front. Within the *near range*, x − F(x) is kept in its
place. The front `cascades` if α > 0 with no delay. The loss L then moves it by α·G(L) at once, and
the unit of length is α. In a unit of time a particle spreads by a unit of length. A *row* is a time
at which the result lists the loss. See docs/methods.md, "Stages and jumps".
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stefan_sweep.engines.limit.profile import (
    NEAR_RANGE,
    NOBODY,
    MassWithin,
    SurvivorMass,
    reach_for,
    rounding,
)
from stefan_sweep.engines.limit.quadrature import DEGREE, POWERS, TO_RISES
from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS, ScaledFront, Units
from stefan_sweep.engines.limit.stage import Budget, Stage, StageStart
from stefan_sweep.engines.scales import (
    ORDINARY,
    TRIGGER_SHARES,
    Scales,
    jump_scale_after,
    scales_of,
)
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# Behind a gap, so many times more mass than the gap is wide sets off a jump by the Gaussian's far
# tail, which the solver cuts off. Such a jump is made at once.
_OVERWHELMING = 1e10
# How far a line between two rows may stray from the front, relative to 1 plus the front's way.
_FRONT_CHORD_ERROR = 1e-6
# Only a solve with a finer tolerance is smooth in the problem's parameters.
_SMOOTH_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Trajectory:
    """The stages of one solve. Unless it `is_complete`, the last stops short of the horizon."""

    stages: list[Stage]
    is_complete: bool
    budget: Budget
    scales: Scales

    @property
    def jump_times(self) -> Floats:
        """The times of the jumps after time zero."""
        times = np.array([stage.front.start_time for stage in self.stages if stage.follows_jump])
        return times[times > 0]

    @property
    def untimed_jump(self) -> float:
        """The time that was given to a first jump which came too soon to be timed, or else 0."""
        return self.stages[0].front.start_time

    def loss_at(self, t: Floats) -> Floats:
        owner = np.searchsorted([stage.front.start_time for stage in self.stages[1:]], t, "right")
        loss = np.empty(len(t))
        for index in np.unique(owner):
            loss[owner == index] = self.stages[index].loss_at(t[owner == index])
        return loss

    def row_times(self, stage: Stage) -> Floats:
        """Times in a stage, between which the loss and the front are nearly linear.

        A step is a polynomial in −1 ≤ u ≤ 1, which is linear in log t. If it is cut into k equal
        parts of u, it strays from its chords by curvature/(2k²). After a shock's knot the loss is
        too rough for a polynomial through such rows, so each step then gets enough to determine it.
        """
        (first, *ends), spans = stage.ends, stage.spans[1:]
        losses = stage.front.start_loss + np.array([end.loss for end in ends])
        allowed = self.scales.chord_error(losses, max(stage.state.loss, stage.first_loss))
        ratios = _curvatures(stage.losses[1:], spans) / allowed
        if not stage.front.is_proportional:
            allowed = _FRONT_CHORD_ERROR * (1 + np.abs(stage.fronts @ TO_RISES[-1]).sum())
            ratios = np.maximum(ratios, _curvatures(stage.fronts[1:], spans) / allowed)
        counts = 1 + np.sqrt(ratios / 2).astype(int)
        if len(stage.front.knots) > 2 and self.budget.tolerance < _SMOOTH_TOLERANCE:
            counts = np.maximum(counts, DEGREE)
        times = [
            end.t * np.exp(span * np.arange(1 - parts, 1) / parts)
            for end, span, parts in zip(ends, spans, counts, strict=True)
        ]
        return stage.front.start_time + np.concatenate([[first.t], *times])


def _curvatures(coefficients: Floats, spans: Floats) -> Floats:
    """The largest |d²/dt²|·(dt/du)² of each step's polynomial in u, where log t is linear in u."""
    u = np.linspace(-1, 1, 9)[:, None]
    first = coefficients @ (POWERS * u ** (POWERS - 1)).T
    second = coefficients @ (POWERS * (POWERS - 1) * u ** np.maximum(POWERS - 2, 0)).T
    return np.abs(second - spans[:, None] / 2 * first).max(axis=1)


def solve_in_stages(problem: Problem, horizon: float, extent: float, budget: Budget) -> Trajectory:
    """Solve up to `horizon`, following the survivors out to the distance `extent` at least."""
    scales, stages = scales_of(problem), list[Stage]()
    start = _first_start(problem, scales, horizon)
    reach = max(reach_for(scales.loss), 12) * math.sqrt(horizon)
    extent = max(extent, NEAR_RANGE) + _front_range(start.front) + reach
    while True:
        # A surplus may be so near that the way to it takes no time worth telling. At time zero it
        # is no part of the jump there, so it gets the time that diffusion takes to reach it.
        while budget.work_left > 0 and _has_surplus(start):
            t = start.front.start_time or min(scales.first_surplus**2, horizon / 2)
            start = _jump(start._replace(front=replace(start.front, start_time=t)), budget)
        if start.front.too_few_survive():
            start = start._replace(survivors=NOBODY, front=start.front.without_survivors())
        t = start.front.start_time
        duration = max(horizon - t, rounding(horizon))
        stages.append(stage := Stage(start, duration, extent, budget))
        stage.march()
        is_complete = stage.state.t >= duration
        if stage.ends_in_jump:
            start = _jump(stage.next_start(), budget)
        elif stage.needs_fresh_start and not is_complete and budget.work_left > 0:
            start = stage.next_start()
        else:
            return Trajectory(stages, is_complete, budget, scales)


def initial_loss(problem: Problem) -> float:
    """L_0 = F(Λ_0). With a linear G that is Λ_0/α, which cancels the jump's length exactly."""
    front, position = problem.front, problem.initial_front
    if not front.cascades:
        return 0.0
    return position / front.alpha if front.law.is_linear else float(problem.density.cdf(position))


def _first_start(problem: Problem, scales: Scales, horizon: float) -> StageStart:
    """The start of the first stage, after the jump at time zero."""
    density, length, loss = problem.density, Units.of(problem.front).length, initial_loss(problem)
    front = ScaledFront.of(problem.front)
    if problem.initial_front == math.inf:
        return StageStart(NOBODY, replace(front, start_loss=1.0), 1.0)

    def within(x: Floats) -> MassWithin:
        return MassWithin(density.deficit(length * x, length), density.cdf(length * x))

    survivors = SurvivorMass(
        within,
        density.breakpoints / length,
        has_atoms=bool(len(density.atoms)),
        loss_scale=scales.loss,
    )
    if front.cascades:
        survivors = survivors.after_jump(problem.initial_front / length, loss)
    else:
        survivors = replace(survivors, error=1e-15 * scales.loss, near_range=0.0)
    # Where the mass within reach is far less than its distance, x − F would round F away.
    if scales.loss < ORDINARY * min(math.sqrt(horizon), 1):
        survivors = replace(survivors, near_range=0.0)
    # Behind a jump at time zero, rounding hides what is much narrower than that jump.
    gap = scales.first_surplus
    jump_scale = jump_scale_after(ORDINARY * loss, gap)
    behind_gap = survivors.within(np.array([2 * gap])).mass.item()
    if behind_gap > _OVERWHELMING * gap and horizon > gap**2 / 4:
        jump_scale = gap / TRIGGER_SHARES[-1]
    return StageStart(survivors, replace(front, start_loss=loss), jump_scale)


def _front_range(front: ScaledFront) -> float:
    """A bound on the front's whole way. That of the paper's equation is within the near range."""
    if front.is_proportional:
        return 0.0
    most = front.law.rise_until(1, 0 if front.law.is_bounded else FEWEST_SURVIVORS)
    return float(np.ptp(front.shifts)) + abs(front.alpha) * most


def _has_surplus(start: StageStart) -> bool:
    """Whether there is a surplus at a trigger distance, beyond the survivors' error."""
    survivors, front, jump_scale, _ = start
    if not front.cascades or survivors is NOBODY:
        return False
    x = front.trigger_distances(jump_scale)
    deficit = front.deficit(x, survivors.within(x).linear_deficit)
    return bool((deficit < -survivors.error - rounding(x[0])).any())


def _jump(start: StageStart, budget: Budget) -> StageStart:
    """Make the jump that a surplus sets off."""
    survivors, front, jump_scale, _ = start
    if (length := _jump_length(start, budget)) == math.inf:
        return StageStart(NOBODY, replace(front, start_loss=1.0), 1.0, follows_jump=True)
    lost = float(front.loss_for_jump(length))
    front = replace(front, start_loss=front.start_loss + lost)
    jump_scale = jump_scale_after(jump_scale, length)
    survivors = replace(survivors.after_jump(length, lost), loss_scale=1.0)
    return StageStart(survivors, front, jump_scale, follows_jump=True)


def _jump_length(start: StageStart, budget: Budget) -> float:
    """inf{x beyond the surplus: the deficit at x is positive}, by a scan and then Brent's method.

    It is infinite if G is unbounded and the jump takes everyone.
    """
    survivors, front, jump_scale, _ = start
    law, x = front.law, front.trigger_distances(jump_scale)
    first = float(x[front.deficit(x, survivors.within(x).linear_deficit).argmin()])
    # No loss carries the front further than G(1). If that is infinite, the last few are ignored.
    left = max(front.survivors(), 2 * FEWEST_SURVIVORS)
    last = 2 * law.rise_until(1, 0) if law.is_bounded else law.rise_until(left, FEWEST_SURVIVORS)
    profile = budget.fit_profile(survivors, first, last)

    def deficit(x: Floats) -> Floats:
        return front.deficit(x, profile.linear_deficit(x))

    edges = np.append(first, np.unique(np.minimum(profile.edges[profile.edges > first], last)))
    scan = np.interp(np.linspace(0, len(edges) - 1, 2**15), np.arange(len(edges)), edges)
    is_short = deficit(scan) > 0
    if not (law.is_bounded or is_short.any()):
        return math.inf
    if (index := int(is_short.argmax())) == 0:
        return first
    low, high = scan[index - 1 : index + 1]
    precision = 1e-16 * jump_scale_after(0, high)
    return scipy.optimize.brentq(lambda x: deficit(np.array([x]))[0], low, high, xtol=precision)
