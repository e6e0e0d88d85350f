"""Guessing a band for the front in the next window. A poor guess costs time, never accuracy.

Only the feedback needs a guess. So a front here is |α|·G(H), which never falls.
"""

import math

import numpy as np

from stefan_sweep.engines.particles import extrapolation
from stefan_sweep.engines.particles.band import Band, Outlook
from stefan_sweep.engines.particles.extrapolation import GUIDED_RULES, RULES
from stefan_sweep.engines.particles.guide import Guide
from stefan_sweep.model.densities import Floats

# Leaving the band wastes the rest of a window. So it is this many times as wide as the last
# error, and allows for so many deviations of a count, which is never quite zero.
_SAFETY, _DEVIATIONS, _STRAY_GRAINS = 2, 4, 4
# It also allows for a front that is early or late by at least, and at most, so many steps.
_LEAST_LAG, _MOST_LAG = 0.08, 1.0
# Doubts about this share of the particles cost little, and are spent on more width.
_FREE_DOUBTS = 0.1
# Shorter windows would cost as much as this many doubts: for each loss, for each window, and
# for each particle over the whole mesh.
_DOUBTS_PER_LOSS, _DOUBTS_PER_WINDOW, _DOUBTS_PER_PARTICLE = 1, 40_000, 2
# Notes take memory. A window's losses, and its doubts, are to stay below this share of N.
_MOST_NOTED = 0.35
# What is left of an error, and of a rule's faults, after one more window.
_ERROR_FADE, _FAULT_FADE = 0.5, 0.8
# The outlook is this much faster than the front, and sees as far as the loss of this share.
_HASTE, _MOST_AHEAD = 1.4, 0.25
_OUTLOOK_STEPS = np.unique(np.rint(1.5 ** np.arange(-2, 37)).astype(int))


class Forecast:
    """Extrapolates the front. Its errors teach it by which rule, and how far.

    Its owner sets `grain`: how far one particle moves the front.
    """

    def __init__(self, times: Floats, particles: int, guide: Guide | None) -> None:
        self.times, self.particles, self.grain = times, particles, 0.0
        self.steps, self.window = len(times) if guide else 1, 1
        self.error, self.error_steps, self.speed = 0.0, 1, 0.0
        self.guess: Floats = np.zeros(1)
        self._follow(guide)

    def wanted_steps(self, start: int) -> int:
        """As many as keep the doubts few, but not many more than last time."""
        if self.guide and self.guide.last - start < max(min(self.steps, start // 4), 1):
            self._follow(None)
        steps = min(2 * self.steps, self.guide.last - start if self.guide else max(start, 1))
        while steps > 1 and self._is_too_long(start, steps):
            steps = steps * 3 // 4
        self.steps = steps
        return steps

    def sees_the_end(self) -> bool:
        """Whether a first window to the horizon would have a guide, and few enough doubts."""
        steps = len(self.times) - 1
        is_guided = bool(self.guide and self.guide.last >= steps)
        return is_guided and self._noted(0, steps)[1] < _MOST_NOTED * self.particles

    def band(self, fronts: Floats, end: int, implicit: bool) -> Band:
        """`fronts` ends with that of the window's first step, which is known exactly.

        In an `implicit` step the front goes on to where the next one starts.
        """
        start, front = len(fronts) - 1, fronts[-1]
        ahead, self.window = np.arange(end - start + implicit, dtype=float), end - start
        rule = min(self.faults, key=self.faults.__getitem__)
        rise = extrapolation.rise(rule, self.guide, fronts, start, self.window, ahead)
        rise[0] = 0  # or else the run might never take a step
        rise = np.fmax.accumulate(rise)
        self.guess, width = front + rise, np.zeros(len(rise))
        if len(rise) > 1:
            width[1:] = self._widths(end, ahead[1:], rise[1:], rise[1:] - rise[:-1])
        floor, ceiling = np.maximum(self.guess - width, front), self.guess + width
        return Band(start, floor[: self.window], ceiling[implicit:])

    def outlook(self, fronts: Floats) -> Outlook:
        """The front keeps its speed, or does as much again as it did lately."""
        now, ahead = len(fronts) - 1, _OUTLOOK_STEPS
        if self.guide and now > self.guide.last:  # a replay takes no notice of its end
            self._follow(None)
        span = min(max(self.window, 8), now)
        speed = (fronts.item(now) - fronts.item(now - span)) / max(span, 1)
        rise = np.maximum(speed * ahead, fronts[now] - fronts[np.maximum(now - ahead, 0)])
        until = 9.0 * now
        if guide := self.guide:
            faster = max(speed - guide.rise(now - span, span) / max(span, 1), 0)
            rise = np.where(
                now + ahead <= guide.last, guide.rise(now, ahead) + faster * ahead, rise
            )
            until = max(until, guide.last + 2)
        rise, most = np.maximum.accumulate(_HASTE * rise), _MOST_AHEAD * self.particles * self.grain
        until = min(until, now + np.interp(most, rise, ahead)) if most else math.inf
        return Outlook(now + ahead, fronts[now] + np.minimum(rise, most), until)

    def learn(self, fronts: Floats, start: int) -> None:
        """`fronts` are all the true ones and the next. The last window began at `start`."""
        if span := -(-(len(fronts) - 1 - start) // 4):
            self.speed = (fronts.item(-1) - fronts.item(-1 - span)) / span
        if not (last := min(len(fronts) - start, len(self.guess)) - 1):
            self.error *= _ERROR_FADE
            return
        risen, blur = fronts.item(start + last) - fronts.item(start), 20 * self.grain + 1e-300
        for rule, fault in self.faults.items():
            miss = risen - extrapolation.rise(rule, self.guide, fronts, start, self.window, last)
            self.faults[rule] = _FAULT_FADE * fault + math.log(abs(miss) + blur)
        error = abs(fronts.item(start + last) - self.guess.item(last))
        self.error, self.error_steps = max(error, _ERROR_FADE * self._error(last + 1)), last + 1

    def _follow(self, guide: Guide | None) -> None:
        self.guide, self.faults = guide, dict.fromkeys(GUIDED_RULES if guide else RULES, 0.0)

    def _error(self, steps: int) -> float:
        """To be safe, a longer window is taken to gain error faster than a shorter one sheds it."""
        ratio = steps / self.error_steps
        return self.error * ratio ** (2 if ratio > 1 else 1.5)

    def _losses(self, rise: float) -> float:
        return max(rise / self.grain, 1) if self.grain else 1

    def _motion(self, step: int) -> float:
        step = min(step, len(self.times) - 2)
        return math.sqrt(self.times.item(step + 1) - self.times.item(step))

    def _deviations(self) -> float:
        """The feedback amplifies noise. Until an error has shown by how much, it is doubled."""
        return _DEVIATIONS * (1 if self.error else 2)

    def _widths(self, end: int, ahead: Floats, rise: Floats, speeds: Floats) -> Floats:
        free = _FREE_DOUBTS * self.particles * self.window / len(self.times)
        least = min(free / (6 * self._losses(rise.item(-1))), 1) * self._motion(end - 1)
        error = _SAFETY * self._error(self.window) * (ahead / len(ahead)) ** 1.25
        # A rise is a Poisson count of grains.
        noise = self._deviations() * np.sqrt(self.grain * (rise + _STRAY_GRAINS * self.grain))
        lag = min(_SAFETY * self.error / self.speed, _MOST_LAG) if self.speed else 0
        timing = np.maximum(lag * (speeds - self.speed), _LEAST_LAG * speeds)
        return np.maximum(error, least) + noise + timing

    def _noted(self, start: int, steps: int) -> tuple[float, float]:
        """The losses and the doubts to be expected of such a window."""
        rise = float(self.guide.rise(start, steps)) if self.guide else self.speed * steps
        losses = self._losses(rise)
        noise = self._deviations() * self.grain * math.sqrt(losses)
        mean_width = _SAFETY * self._error(steps) / 2 + noise * 2 / 3
        width = mean_width / (self._motion(start + steps // 2) + rise / steps + 1e-300)
        # A walk takes about so many steps in a band that is so many of its steps wide.
        return losses, losses * width * (6 + 4 * width) - _DOUBTS_PER_WINDOW

    def _is_too_long(self, start: int, steps: int) -> bool:
        losses, doubts = self._noted(start, steps)
        worth = _DOUBTS_PER_PARTICLE * self.particles * steps / len(self.times)
        worth += _DOUBTS_PER_LOSS * losses
        return doubts > worth or max(doubts, losses) > _MOST_NOTED * self.particles
