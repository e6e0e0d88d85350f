"""One solve at one tolerance: stages, and the jumps between them. Units are those of `response`."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit.panels import ADVANCES, POWERS, basis
from stefan_sweep.engines.limit.profile import FAR, NOBODY, Remainder, rounding
from stefan_sweep.engines.limit.response import LAST_SHARE, Response, Units
from stefan_sweep.engines.limit.stage import TRIGGER_DISTANCES, Effort, Stage, trigger_distances
from stefan_sweep.engines.scales import ORDINARY, Scales, scales_of, unit_after
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

_OVERWHELMING = 1e10
_FRONT_CHORD_ERROR = 1e-6


class Leg(NamedTuple):
    """A stage, with the time and the loss at its start, which may be the top of a jump."""

    start: float
    loss: float
    stage: Stage
    follows_jump: bool

    @property
    def end(self) -> float:
        return self.start + self.stage.state.t

    @property
    def final_loss(self) -> float:
        return self.loss + self.stage.state.gain

    def at(self, t: Floats) -> Floats:
        stage = self.stage
        ends, since = np.array(stage.ends), np.clip(t - self.start, 1e-300, stage.state.t)
        index = np.searchsorted(ends, since)
        place = np.maximum(1 + 2 * (np.log(since / ends[index])) / stage.spans[index], -1)
        before = np.append(0.0, stage.gains)[index]
        return self.loss + before + (basis(place) * stage.losses[index]).sum(axis=1)

    def row_times(self, scales: Scales) -> Floats:
        """Times after the start, close enough for the loss to be linear between them."""
        stage = self.stage
        spans, ends = stage.spans[1:], np.array(stage.ends)
        allowed = scales.chord_error(self.loss + np.array(stage.gains[1:]), stage.state.gain)
        curvature = _curvature(stage.losses[1:], spans) / allowed
        if not stage.response.is_proportional:
            allowed = _FRONT_CHORD_ERROR * (1 + np.abs(stage.fronts @ ADVANCES[-1]).sum())
            curvature = np.maximum(curvature, _curvature(stage.fronts[1:], spans) / allowed)
        counts = 1 + np.sqrt(curvature / 2).astype(int)
        times = [
            end * np.exp(span * np.arange(1 - count, 1) / count)
            for end, span, count in zip(ends[1:], spans, counts, strict=True)
        ]
        return self.start + np.concatenate([ends[:1], *times])


def _curvature(panels: Floats, spans: Floats) -> Floats:
    """The largest second derivative in t on each panel, in the units of its places."""
    places = np.linspace(-1, 1, 9)[:, None]
    slope = panels @ (POWERS * places ** (POWERS - 1)).T
    bend = panels @ (POWERS * (POWERS - 1) * places ** np.maximum(POWERS - 2, 0)).T
    return np.abs(bend - spans[:, None] / 2 * slope).max(axis=1)


@dataclass(frozen=True)
class Solution:
    """If not `complete`, the last leg stops short."""

    legs: list[Leg]
    complete: bool
    effort: Effort
    scales: Scales

    @property
    def jump_times(self) -> Floats:
        """The times of the jumps after time zero."""
        return np.array([leg.start for leg in self.legs if leg.start > 0 and leg.follows_jump])

    def at(self, t: Floats) -> Floats:
        owner = np.searchsorted([leg.start for leg in self.legs[1:]], t, "right")
        loss = np.empty(len(t))
        for index, leg in enumerate(self.legs):
            loss[owner == index] = leg.at(t[owner == index])
        return loss


def solve(problem: Problem, horizon: float, extent: float, effort: Effort) -> Solution:
    """Solve up to `horizon`, keeping track of the survivors out to the distance `extent`."""
    scales, response = scales_of(problem), Response.of(problem)
    extent = max(extent, FAR) + _widest_swing(response) + 12 * math.sqrt(horizon)
    t, lag, (survivors, loss) = 0.0, 0.0, _at_the_start(problem, scales)
    is_thin = scales.rise < ORDINARY * min(math.sqrt(horizon), 1)  # all that is in reach
    if survivors is not NOBODY and is_thin:
        survivors = replace(survivors, held=0.0)
    # Behind a jump at time zero, rounding hides what is much narrower than that jump.
    unit = unit_after(ORDINARY * loss, scales.hump)
    # Behind a gap, far more mass than it is wide sets off a jump by a tail that we cut off.
    behind = survivors.measure(np.array([2 * scales.hump]))[1].item()
    if behind > _OVERWHELMING * scales.hump and horizon > scales.hump**2 / 4:
        unit = scales.hump / TRIGGER_DISTANCES[-1]
    legs: list[Leg] = []
    has_jumped = False
    while True:
        response = response.from_here(t, loss, lag)
        # A hump of shortfall too narrow to resolve holds the front up for no time worth telling.
        while effort.work_left > 0 and _in_surplus(survivors, response, unit):
            t, has_jumped = t or min(scales.hump**2, horizon / 2), True
            survivors, loss, unit = _jump(survivors, response, unit, effort)
            response = response.from_here(t, loss, lag)
        if not response.law.is_bounded and loss > 1 - LAST_SHARE:
            survivors, loss, response = NOBODY, 1.0, response.for_nobody()
        duration, rise = max(horizon - t, rounding(horizon)), 1.0 if t else scales.rise
        stage = Stage(survivors, response, duration, extent, effort, unit, rise)
        stage.march()
        legs.append(Leg(t, loss, stage, has_jumped))
        is_complete, has_jumped = stage.state.t >= duration, stage.blown_up
        if not has_jumped and (is_complete or not stage.is_spent or effort.work_left <= 0):
            return Solution(legs, is_complete, effort, scales)
        t, loss, lag, unit = legs[-1].end, legs[-1].final_loss, stage.state.lag, stage.unit
        survivors = stage.survivors()
        if has_jumped:
            survivors, loss, unit = _jump(survivors, response.from_here(t, loss, lag), unit, effort)


def _widest_swing(response: Response) -> float:
    """Distances count from wherever the front is. In the paper's equation FAR covers its way."""
    if response.is_proportional:
        return 0.0
    most = response.law.rise_until(1, 0 if response.law.is_bounded else LAST_SHARE)
    return float(np.ptp(response.heights)) + abs(response.alpha) * most


def _at_the_start(problem: Problem, scales: Scales) -> tuple[Remainder, float]:
    """The survivors of the jump at time zero, and its loss."""
    density, unit, front = problem.density, Units.of(problem).length, problem.initial_front
    if front == math.inf:
        return NOBODY, 1.0

    def measure(x: Floats) -> tuple[Floats, Floats]:
        return density.shortfall(unit * x, unit), density.cdf(unit * x)

    everyone = Remainder(measure, density.breakpoints / unit, 0.0, FAR, bool(len(density.atoms)))
    if not problem.front.cascades:
        return replace(everyone, noise=1e-15 * scales.rise, held=0.0), 0.0
    loss = front / unit if problem.front.law.is_linear else float(density.cdf(front))
    return everyone.beyond(front / unit, loss), loss


def _in_surplus(survivors: Remainder, response: Response, unit: float) -> bool:
    if not response.cascades or survivors is NOBODY:
        return False
    near = trigger_distances(response, unit)
    shortfall = response.shortfall(near, survivors.measure(near)[0])
    return bool((shortfall < -survivors.noise - rounding(near[0])).any())


def _jump(
    survivors: Remainder, response: Response, unit: float, effort: Effort
) -> tuple[Remainder, float, float]:
    """The survivors, the loss and the unit after it."""
    size = _jump_size(survivors, response, trigger_distances(response, unit), effort)
    if size == math.inf:
        return NOBODY, 1.0, 1.0
    taken = float(response.needed(np.array(size)))
    return survivors.beyond(size, taken), response.loss + taken, unit_after(unit, size)


def _jump_size(survivors: Remainder, response: Response, near: Floats, effort: Effort) -> float:
    """The physical jump: past the surplus at the front, to where the mass first falls short."""
    start = float(near[response.shortfall(near, survivors.measure(near)[0]).argmin()])
    # All the mass is at most 1. So with a bounded law, it falls short before the scan ends.
    law, left = response.law, max(1 - response.loss, 2 * LAST_SHARE)
    end = 2 * law.rise_until(1, 0) if law.is_bounded else law.rise_until(left, LAST_SHARE)
    profile = effort.fit(survivors, start, end)

    def shortfall(x: Floats) -> Floats:
        return response.shortfall(x, profile.at(x))

    edges = np.append(start, np.unique(np.minimum(profile.edges[profile.edges > start], end)))
    scan = np.interp(np.linspace(0, len(edges) - 1, 2**15), np.arange(len(edges)), edges)
    is_short = shortfall(scan) > 0
    if not (law.is_bounded or is_short.any()):
        return math.inf
    if (first := int(is_short.argmax())) == 0:
        return start
    low, high = scan[first - 1 : first + 1]
    precision = 1e-16 * unit_after(0, high)
    return scipy.optimize.brentq(lambda x: shortfall(np.array([x]))[0], low, high, xtol=precision)
