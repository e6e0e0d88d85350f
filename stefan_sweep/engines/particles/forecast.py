"""Guessing a band for the front in the next window. A poor guess costs time, never accuracy.

Only the feedback needs a guess. So a front here is |α|·G(H), which never falls.
"""

import math
from bisect import bisect_right

import numpy as np

from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.guide import Guide
from stefan_sweep.engines.particles.survey import Band
from stefan_sweep.model.densities import Floats

# The band's half-width at which doubts begin to cost more than shorter windows would,
# in units of what a particle or the front moves in one step.
WIDEST = 0.5
# A short window costs more for each step, so there the band may be up to this much wider.
SHORT_WINDOW, SHORT_WINDOW_FACTOR = 256, 4.0
# Leaving the band wastes the rest of a window, so chance alone should hardly ever do it.
NOISE_DEVIATIONS, STRAY_GRAINS = 5, 4
# The band is this many times as wide as the last forecast's error.
SAFETY = 3
# A window's notes take memory, so it should lose no more than this share of the particles.
MOST_LOST = 0.1


def _extrapolate(fronts: Floats, ahead: Floats) -> tuple[float, Floats]:
    """The front's speed, and its rise along a parabola through as much past as there is future."""
    now = len(fronts) - 1
    span = max(min(len(ahead), now // 2), 1)
    speed = (fronts[now] - fronts[max(now - span, 0)]) / span
    earlier = (fronts[now - span] - fronts[now - 2 * span]) / span if now > 1 else speed
    acceleration = (speed - earlier) / span
    return speed, ahead * (speed + acceleration * (ahead + span) / 2)


class Forecast:
    """Extrapolates the front, and learns from its errors how far ahead it can see."""

    def __init__(self, times: Floats, grain: float, guide: Guide | None = None) -> None:
        """`grain` is how far one particle moves the front, which no band should try to resolve."""
        self.times, self.grain, self.guide = times, grain, guide
        self.blocks = tree.blocks(len(times) - 1)
        self.steps = self.window = 1
        self.relative_width = 1.0
        self.guess: Floats = np.zeros(1)
        self.scale = self.guess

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

    def band(self, fronts: Floats, stop: int, implicit: bool) -> Band:
        """`fronts` ends with that of the window's first step, which is known exactly.

        In an `implicit` step the front goes on to where the next one starts.
        """
        start, front = len(fronts) - 1, fronts[-1]
        steps, guide = min(self.steps, max(start, 1)), self.guide
        if guide:
            steps = min(steps, bisect_right(guide.losses, guide.losses[start] + MOST_LOST) - start)
        end = self.window_end(start, steps, stop)
        ahead = np.arange(end - start + implicit, dtype=float)
        speed, rise = _extrapolate(fronts, ahead)
        if guide:  # then only the gap to it is extrapolated
            rise += guide.pushes[start : start + len(ahead)] - guide.pushes[start]
            rise -= _extrapolate(guide.pushes[: start + 1], ahead)[1]
        rise = np.maximum.accumulate(rise)
        self.guess, self.window = front + rise, end - start
        self.scale = self._widest_error(start, speed, ahead)
        width = self.scale * self.relative_width + self._noise(rise, ahead)
        floor, ceiling = np.maximum(self.guess - width, front), self.guess + width
        return Band(start, floor[: end - start], ceiling[implicit:])

    def _widest_error(self, start: int, speed: float, ahead: Floats) -> Floats:
        """The most that is worth allowing for. It grows from nothing, where the front is known."""
        movement = math.sqrt(self.times[start + 1] - self.times[start]) + speed
        shortness = min(max(SHORT_WINDOW / len(ahead), 1), SHORT_WINDOW_FACTOR)
        return WIDEST * shortness * movement * ahead / max(len(ahead) - 1, 1)

    def _noise(self, rise: Floats, ahead: Floats) -> Floats:
        """A rise is a Poisson count of grains. Even a front at rest may gain a few."""
        variance = self.grain * (rise + self.grain * ahead.clip(max=STRAY_GRAINS))
        return NOISE_DEVIATIONS * np.sqrt(variance)

    def learn(self, fronts: Floats, lost: float) -> None:
        """`fronts` are the window's true ones and the next. It took the share `lost` of all."""
        steps, seen = self.window, min(len(fronts), len(self.guess))
        if steps == 1:
            self.steps = 2
            return
        error = max(abs(fronts[seen - 1] - self.guess[seen - 1]) - 20 * self.grain, 0)
        needed = SAFETY * error / self.scale[seen - 1]
        if len(fronts) <= steps and needed > 1:
            self.steps, needed = max(steps // 2, 2), 1
        elif needed > 2 or lost > MOST_LOST:
            self.steps, needed = max(steps // 2, 2), needed / 2
        elif needed < 0.5 and lost < MOST_LOST / 2:
            self.steps, needed = max(self.steps, 2 * steps), 2 * needed
        self.relative_width = min(max(needed, self.relative_width * 0.7), 1)
