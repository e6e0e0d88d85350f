"""One solve at one tolerance: stages, and the jumps between them.

Lengths are in units of α and times in units of α², so the front is the loss.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit.panels import POWERS, basis
from stefan_sweep.engines.limit.profile import FAR, Remainder, rounding
from stefan_sweep.engines.limit.stage import TRIGGER_DISTANCES, Effort, Stage
from stefan_sweep.engines.scales import ORDINARY, Scales, scales_of, unit_after
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

_OVERWHELMING = 1e10


class Leg(NamedTuple):
    """A stage, with the time and the loss at its start."""

    start: float
    loss: float
    stage: Stage

    @property
    def end(self) -> float:
        return self.start + self.stage.t

    @property
    def final_loss(self) -> float:
        return self.loss + self.stage.front

    def at(self, t: Floats) -> Floats:
        stage = self.stage
        ends, since = np.array(stage.ends), np.clip(t - self.start, 1e-300, stage.t)
        index = np.searchsorted(ends, since)
        place = np.maximum(1 + 2 * (np.log(since / ends[index])) / stage.spans[index], -1)
        before = np.append(0.0, stage.fronts)[index]
        return self.loss + before + (basis(place) * stage.panels[index]).sum(axis=1)

    def row_times(self, scales: Scales) -> Floats:
        """Times after the start, close enough for the loss to be linear between them."""
        stage = self.stage
        spans, panels, ends = stage.spans[1:], stage.panels[1:], np.array(stage.ends)
        places, rate = np.linspace(-1, 1, 9)[:, None], spans[:, None] / 2
        slope = panels @ (POWERS * places ** (POWERS - 1)).T
        bend = panels @ (POWERS * (POWERS - 1) * places ** np.maximum(POWERS - 2, 0)).T
        # The second derivative in t, in the units of the panel's places.
        curvature = np.abs(bend - rate * slope).max(axis=1)
        allowed = scales.chord_error(self.loss + np.array(stage.fronts[1:]), stage.front)
        counts = 1 + np.sqrt(curvature / (2 * allowed)).astype(int)
        times = [
            end * np.exp(span * np.arange(1 - count, 1) / count)
            for end, span, count in zip(ends[1:], spans, counts, strict=True)
        ]
        return self.start + np.concatenate([ends[:1], *times])


@dataclass(frozen=True)
class Solution:
    """The legs, each set off by a jump unless it starts at time zero.

    If not `complete`, the last stops short.
    """

    legs: list[Leg]
    complete: bool
    effort: Effort
    scales: Scales

    @property
    def jump_times(self) -> Floats:
        """The times of the jumps after time zero."""
        return np.array([leg.start for leg in self.legs if leg.start > 0])

    def at(self, t: Floats) -> Floats:
        owner = np.searchsorted([leg.start for leg in self.legs[1:]], t, "right")
        loss = np.empty(len(t))
        for index, leg in enumerate(self.legs):
            loss[owner == index] = leg.at(t[owner == index])
        return loss


def solve(problem: Problem, horizon: float, extent: float, effort: Effort) -> Solution:
    """Solve up to `horizon`, keeping track of the survivors out to the distance `extent`."""
    extent, scales = max(extent, FAR) + 12 * math.sqrt(horizon), scales_of(problem)
    t, loss = 0.0, problem.initial_front / problem.alpha
    survivors = _at_the_start(problem).beyond(loss)
    if scales.rise < ORDINARY * min(math.sqrt(horizon), 1):  # all that is in reach is thin
        survivors = replace(survivors, held=0.0)
    # Behind a jump at time zero, rounding hides what is much narrower than that jump.
    unit = unit_after(ORDINARY * loss, scales.hump)
    # Behind a gap, far more mass than it is wide sets off a jump by a tail that we cut off.
    behind = survivors.measure(np.array([2 * scales.hump]))[1].item()
    if behind > _OVERWHELMING * scales.hump and horizon > scales.hump**2 / 4:
        unit = scales.hump / TRIGGER_DISTANCES[-1]
    legs: list[Leg] = []
    while True:
        # A hump of shortfall too narrow to resolve holds the front up for no time worth telling.
        while effort.work_left > 0 and _in_surplus(survivors, near := unit * TRIGGER_DISTANCES):
            jump = _jump_size(survivors, near, effort)
            t = t or min(scales.hump**2, horizon / 2)
            loss, survivors, unit = loss + jump, survivors.beyond(jump), unit_after(unit, jump)
        rise = 1.0 if t else scales.rise
        stage = Stage(survivors, max(horizon - t, rounding(horizon)), extent, effort, unit, rise)
        stage.march()
        legs.append(Leg(t, loss, stage))
        if not stage.blown_up:
            return Solution(legs, stage.t >= stage.duration, effort, scales)
        survivors = stage.survivors()
        jump = _jump_size(survivors, stage.unit * TRIGGER_DISTANCES, effort)
        t, loss, survivors = legs[-1].end, legs[-1].final_loss + jump, survivors.beyond(jump)
        unit = unit_after(stage.unit, jump)


def _at_the_start(problem: Problem) -> Remainder:
    density, alpha = problem.density, problem.alpha

    def measure(x: Floats) -> tuple[Floats, Floats]:
        return density.shortfall(alpha * x, alpha), density.cdf(alpha * x)

    return Remainder(measure, density.breakpoints / alpha, noise=0.0)


def _in_surplus(survivors: Remainder, near: Floats) -> bool:
    return bool((survivors.measure(near)[0] < -survivors.noise - rounding(near[0])).any())


def _jump_size(survivors: Remainder, near: Floats, effort: Effort) -> float:
    """The physical jump: past the surplus at the front, to where the mass first falls short."""
    start = float(near[survivors.measure(near)[0].argmin()])
    profile = effort.fit(survivors, start, 2.0)
    edges = np.append(start, np.unique(profile.edges[profile.edges > start]))
    scan = np.interp(np.linspace(0, len(edges) - 1, 2**15), np.arange(len(edges)), edges)
    # All the mass is at most 1, so it falls short before the scan ends.
    first = int((profile.at(scan) > 0).argmax())
    if first == 0:
        return start
    low, high = scan[first - 1 : first + 1]
    precision = 1e-16 * unit_after(0, high)
    return scipy.optimize.brentq(lambda x: profile.at(np.array([x]))[0], low, high, xtol=precision)
