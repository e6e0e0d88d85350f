"""Guessing a band for the front in the next window. A poor guess costs time, never accuracy."""

import math
from bisect import bisect_right

import numpy as np

from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.survey import Band
from stefan_sweep.model.densities import Floats

# The band's half-width at which doubts begin to cost more than shorter windows would,
# in units of what a particle or the front moves in one step.
WIDEST = 0.5
# A short window costs more for each step, so there the band may be up to this much wider.
SHORT_WINDOW_FACTOR = 4.0
# The band is this many times as wide as the last forecast's error.
SAFETY = 3
# A window's notes take memory, so it should lose no more than this share of the particles.
MOST_LOST = 0.1


class Forecast:
    """Extrapolates the front, and learns from its errors how far ahead it can see."""

    def __init__(self, times: Floats, alpha: float, particles: int) -> None:
        self.times, self.alpha = times, alpha
        self.blocks = tree.blocks(len(times) - 1)
        # The front moves in jumps of one particle, which no band should try to resolve.
        self.grain = alpha / particles
        self.steps = 1
        self.relative_width = 1.0
        self.guess = self.scale = np.zeros(1)

    def window_end(self, start: int, steps: int, stop: int) -> int:
        """The end of as large a node as fits, since a node that is cut is drawn twice."""
        n = len(self.times) - 1
        block = self.blocks[bisect_right(self.blocks, start, key=lambda node: node.start) - 1]
        if block.end <= start + steps * 1.2:
            return min(block.end, stop)
        for node in tree.lineage(block, start, n):
            if ends := [end for end in tree.cuts(node, n) if start < end <= start + steps * 1.2]:
                return min(ends[-1], stop)
        return start + 1

    def band(self, fronts: Floats, stop: int) -> Band:
        """`fronts` ends with that of the window's first step, which is known exactly."""
        start, front = len(fronts) - 1, fronts[-1]
        steps = self.window_end(start, min(self.steps, max(start, 1)), stop) - start
        ahead = np.arange(steps)
        span = max(min(steps, start // 2), 1)
        speed = (front - fronts[max(start - span, 0)]) / span
        earlier = (fronts[start - span] - fronts[start - 2 * span]) / span if start > 1 else speed
        rise = ahead * (speed + (speed - earlier) * (ahead + span) / (2 * span))
        self.guess = front + np.maximum.accumulate(rise)
        step_size = math.sqrt(self.times[start + 1] - self.times[start])
        widest = WIDEST * min(max(256 / steps, 1), SHORT_WINDOW_FACTOR)
        self.scale = widest * (step_size + speed) * ahead / max(steps - 1, 1)
        noise = 5 * np.sqrt(self.grain * (self.guess - front + self.grain * ahead.clip(max=4)))
        width = self.scale * self.relative_width + noise
        return Band(start, np.maximum(self.guess - width, front), self.guess + width)

    def learn(self, fronts: Floats) -> None:
        """`fronts` are the window's true ones, and that of the step after the last settled."""
        steps = len(self.guess)
        seen = min(len(fronts), steps)
        if steps == 1:
            self.steps = 2
            return
        error = max(abs(fronts[seen - 1] - self.guess[seen - 1]) - 20 * self.grain, 0)
        needed = SAFETY * error / self.scale[seen - 1]
        lost = (fronts[-1] - fronts[0]) / self.alpha
        if len(fronts) <= steps and needed > 1:
            self.steps, needed = max(steps // 2, 2), 1
        elif needed > 2 or lost > MOST_LOST:
            self.steps, needed = max(steps // 2, 2), needed / 2
        elif needed < 0.5 and lost < MOST_LOST / 2:
            self.steps, needed = max(self.steps, 2 * steps), 2 * needed
        self.relative_width = min(max(needed, self.relative_width * 0.7), 1)
