"""Guessing a band for the front in the next window. A poor guess costs time, never accuracy.

Only the feedback needs a guess. So a front here is |α|·G(H), which never falls.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.particles.band import Band, Outlook
from stefan_sweep.engines.particles.guide import Guide
from stefan_sweep.model.densities import Floats

# The band's half-width at which doubts begin to cost more than shorter windows would,
# in units of what a particle or the front moves in one step.
WIDEST, MOST_DOUBTS = 1.0, 0.5
# A window itself costs about as much as this many doubts, so one with few losses may be wider.
WINDOW_DOUBTS = 40_000
# Doubts about this share of the particles cost little, and buy a band that is seldom left.
FREE_DOUBTS = 0.08
# Leaving the band wastes the rest of a window, so chance alone should hardly ever do it.
NOISE_DEVIATIONS, STRAY_GRAINS = 4, 4
# The band is this many times as wide as the last forecast's error.
SAFETY = 2
# A window's notes take memory, so it should lose no more than this share of the particles.
MOST_LOST = 0.5
# The outlook is this much faster than the front, and sees as far as the loss of this share.
HASTE, MOST_AHEAD = 1.4, 0.25
_OUTLOOK_STEPS = np.unique(np.rint(1.5 ** np.arange(-2, 37)).astype(int))


class Rule(NamedTuple):
    """A line or a parabola in the step's number to a power, through points of the past.

    They lie `spacing` windows apart. Noise favours a line, and a young front the square root.
    """

    degree: int
    spacing: float
    power: float = 1.0


# The front follows the guide, only early or late.
IN_TIME = Rule(0, 1)
RULES = Rule(2, 1), Rule(2, 0.5, 0.5), Rule(2, 0.25), Rule(1, 1), Rule(1, 0.25), Rule(0, 0), IN_TIME


def _extrapolate(rule: Rule, past: Any, now: int, steps: int, ahead: Any) -> Any:
    """`past` gives the value at a step. The window has so many steps."""
    span = max(min(int(rule.spacing * steps), 3 * now // 8), 1)
    if (degree := min(rule.degree, now // span)) == 0:
        return 0.0 * ahead
    x, x0, x1 = (now + ahead) ** rule.power, now**rule.power, (now - span) ** rule.power
    slope = (past(now) - past(now - span)) / (x0 - x1)
    if degree == 1:
        return (x - x0) * slope
    x2 = (now - 2 * span) ** rule.power
    bend = (slope - (past(now - span) - past(now - 2 * span)) / (x1 - x2)) / (x0 - x2)
    return (x - x0) * (slope + bend * (x - x1))


class Forecast:
    """Extrapolates the front, or its gap to the guide. Its errors teach it how, and how far."""

    def __init__(self, times: Floats, particles: int, guide: Guide | None) -> None:
        self.times, self.particles, self.guide = times, particles, guide
        # How far one particle moves the front, which no band should try to resolve.
        self.grain = 0.0
        self.steps, self.window = len(times) if guide else 1, 1
        # The recent error over so many steps, the recent speed, and the faults of each rule.
        self.error, self.error_steps, self.speed = 0.0, 1, 0.0
        self.faults = [0.0] * len(RULES)
        self.guess: Floats = np.zeros(1)

    def wanted_steps(self, start: int) -> int:
        """As many as keep the band narrow, but not many more than last time."""
        known = len(self.guide.pushes) - 1 - start if self.guide else 0
        if self.guide and start + known >= len(self.times) - 3:
            known = len(self.times)
        elif self.guide and known < max(min(self.steps, start // 4), 1):
            self.guide, self.faults = None, [0.0] * len(RULES)
        steps = min(2 * self.steps, known if self.guide else max(start, 1))
        while steps > 1 and self._is_too_long(start, steps):
            steps = steps * 3 // 4
        self.steps = steps
        return steps

    def _is_too_long(self, start: int, steps: int) -> bool:
        rise = self.speed * steps
        if guide := self.guide:
            rise = guide.pushes.item(min(start + steps, len(guide.pushes) - 1)) - guide.pushes.item(
                start
            )
        lost = max(rise / self.grain if self.grain else 0, 1)
        step = min(start + steps // 2, len(self.times) - 2)
        movement = math.sqrt(self.times.item(step + 1) - self.times.item(step)) + rise / steps
        noise = NOISE_DEVIATIONS * self.grain * math.sqrt(lost) * (1 if self.error else AMP)
        width = (SAFETY * self._error_over(steps) / 2 + noise * 2 / 3) / movement
        doubts = lost * width * (6 + 4 * width)
        worth = WIDEST * lost + WINDOW_DOUBTS + PASS * self.particles * steps / len(self.times)
        is_large = doubts > MOST_DOUBTS * self.particles + WINDOW_DOUBTS
        return doubts > worth or is_large or lost > MOST_LOST * self.particles

    def _error_over(self, steps: int) -> float:
        ratio = steps / self.error_steps
        return self.error * ratio ** (UP if ratio > 1 else DOWN)

    def outlook(self, fronts: Floats, alpha: float) -> Outlook:
        """With α's sign. A front that melts is highest where it is now."""
        now = len(fronts) - 1
        if alpha <= 0:
            return Outlook(np.zeros(1), -fronts[-1:], math.inf)
        span, ahead = min(max(self.window, 8), now), _OUTLOOK_STEPS
        rise = (fronts[now] - fronts[now - span]) / max(span, 1) * ahead
        rise = np.maximum(rise, fronts[now] - fronts[np.maximum(now - ahead, 0)])
        until = 9.0 * now
        if self.guide:
            last, gaps = len(self.guide.pushes) - 1, self._gaps(fronts)
            ahead = ahead[: np.searchsorted(ahead, last - now) + (last >= len(self.times) - 3)]
            rise[: len(ahead)] = self.guide.pushes[np.minimum(now + ahead, last)]
            rise[: len(ahead)] -= self.guide.pushes[now]
            rise[: len(ahead)] += max(gaps(now) - gaps(now - span), 0) / max(span, 1) * ahead
            until = max(until, last + 2)
        rise = np.maximum.accumulate(HASTE * rise)
        until = min(until, now + np.interp(alpha * MOST_AHEAD, rise, _OUTLOOK_STEPS))
        return Outlook(
            now + _OUTLOOK_STEPS, fronts[now] + np.minimum(rise, alpha * MOST_AHEAD), until
        )

    def band(self, fronts: Floats, end: int, implicit: bool) -> Band:
        """`fronts` ends with that of the window's first step, which is known exactly.

        In an `implicit` step the front goes on to where the next one starts.
        """
        start, front = len(fronts) - 1, fronts[-1]
        ahead = np.arange(end - start + implicit, dtype=float)
        rise = self._rise(self.best_rule, fronts, start, end - start, ahead)
        rise[0] = 0  # or else the run might never take a step
        rise = np.fmax.accumulate(rise)
        self.guess, self.window = front + rise, end - start
        lost, share = (
            max(rise[-1] / self.grain if self.grain else 0, 1),
            self.window / len(self.times),
        )
        free = min(FREE_DOUBTS * self.particles * share / (2 * lost), FREEST)
        free *= math.sqrt(self.times.item(end) - self.times.item(end - 1))
        shape = (ahead / max(len(ahead) - 1, 1)) ** SHAPE
        width = np.maximum(SAFETY * self._error_over(self.window) * shape, free * (ahead > 0))
        width += self._noise(rise, ahead) * (1 if self.error else AMP)
        # An error in timing, of this many steps, grows with the front's speed.
        speeds, lag = rise[1:] - rise[:-1], SAFETY * self.error / self.speed if self.speed else 0
        width[1:] += np.maximum(min(lag, LAG) * (speeds - self.speed), LEAST_LAG * speeds)
        floor, ceiling = np.maximum(self.guess - width, front), self.guess + width
        return Band(start, floor[: end - start], ceiling[implicit:])

    @property
    def best_rule(self) -> Rule:
        faults = self.faults[: None if self.guide else -1]
        return RULES[faults.index(min(faults))]

    def _rise(self, rule: Rule, fronts: Floats, start: int, steps: int, ahead: Any) -> Any:
        if not (guide := self.guide):
            return _extrapolate(rule, fronts.item, start, steps, ahead)
        if rule is IN_TIME:
            where = np.interp(fronts[start], guide.pushes, guide.steps)
            return np.interp(where + ahead, guide.steps, guide.pushes) - fronts[start]
        rise = np.interp(start + ahead, guide.steps, guide.pushes) - guide.pushes[start]
        return rise + _extrapolate(rule, self._gaps(fronts), start, steps, ahead)

    def _gaps(self, fronts: Floats) -> Any:
        if guide := self.guide:
            return lambda step: fronts.item(step) - guide.pushes.item(step)
        return fronts.item

    def _noise(self, rise: Floats, ahead: Floats) -> Floats:
        """A rise is a Poisson count of grains. Even a front at rest may gain a few."""
        variance = self.grain * (rise + self.grain * np.minimum(ahead, STRAY_GRAINS))
        return NOISE_DEVIATIONS * np.sqrt(variance)

    def learn(self, fronts: Floats, start: int) -> None:
        """`fronts` are all the true ones and the next. The last window began at `start`."""
        steps, last = self.window, min(len(fronts) - start, len(self.guess)) - 1
        if (gone := len(fronts) - 1 - start) > 0:
            span = -(-gone // 4)
            self.speed = (fronts.item(-1) - fronts.item(-1 - span)) / span
        if not last:
            self.error /= 2
            return
        rise, noise = fronts.item(start + last) - fronts.item(start), 20 * self.grain
        for k, rule in enumerate(RULES):
            miss = rise - self._rise(rule, fronts, start, steps, last)
            self.faults[k] = MEMORY * self.faults[k] + math.log(abs(miss) + noise + 1e-300)
        error = abs(fronts.item(start + last) - self.guess.item(last))
        self.error, self.error_steps = max(error, FADE * self._error_over(last + 1)), last + 1


PASS, AMP = 2, 2
FREEST, LAG, LEAST_LAG = 1.0, 1.0, 0.08
SHAPE, MEMORY, FADE, UP, DOWN = 1.25, 0.8, 0.5, 2, 1.5
