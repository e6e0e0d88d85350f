"""The deviance over a box: its least value, and how far each number can go from there.

Points are shares of the box's sides, from 0 to 1. A number's *profile* is the least deviance at
each of its values, with the others free. Its *height* is the root of that less the least of all,
which for a normal estimate is the distance in standard errors.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.model.densities import Floats

# The scan has so many points for each number. A descent starts from the best few that lie apart.
_SCANNED, _APART = 32, 0.25
# The step of the differences that give the slopes. The solvers' noise is far below its effect.
_NUDGE = 1e-4
# A descent ends when no more than this is left to gain, or this share of the deviance.
_GAIN, _SHARE_GAINED = 2e-3, 1e-7
# It also ends after so many trials, so many vain steps in a row, or this near to a known valley.
_MOST_TRIALS, _MOST_STALLS, _SAME = 60, 2, 0.005
# A profile aims to rise by so much from point to point, and goes this far beyond its interval.
_RISE, _BEYOND = 0.8, 0.4
_MOST_POINTS, _MOST_HALVINGS = 40, 10


class Profile(NamedTuple):
    """One number's rising `places`, and the `heights` there."""

    places: Floats
    heights: Floats

    def interval(self, level: float) -> tuple[float, float]:
        """From the first place at which it is below the level to the last."""
        inside, ends = np.flatnonzero(self.heights <= level), []
        for within, outside in (inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1):
            pair = [within, outside] if 0 <= outside < len(self.places) else [within]
            ends.append(float(np.interp(level, self.heights[pair], self.places[pair])))
        return ends[0], ends[1]

    def is_split(self, level: float) -> bool:
        """Whether it rises well above the level between two places at which it is below."""
        inside = np.flatnonzero(self.heights <= level)
        return bool(self.heights[inside[0] : inside[-1] + 1].max() > level + _BEYOND)


class _Settled(Exception):
    """A descent has nothing left to gain."""


class Landscape:
    """The deviance of `residuals`, which gives None at a point that has none."""

    def __init__(self, residuals: Callable[[Floats], Floats | None], count: int) -> None:
        self._residuals, self._count = residuals, count
        self._seen: dict[tuple[float, ...], Floats | None] = {}
        self.deviances: dict[tuple[float, ...], float] = {}

    def residuals(self, point: Floats) -> Floats | None:
        if (key := tuple(point.tolist())) not in self._seen:
            self._seen[key] = found = self._residuals(point)
            self.deviances[key] = math.inf if found is None else float(found @ found)
        return self._seen[key]

    def deviance(self, point: Floats) -> float:
        self.residuals(point)
        return self.deviances[tuple(point.tolist())]

    @property
    def best(self) -> Floats:
        """The point with the least deviance so far."""
        return np.array(min(self.deviances, key=self.deviances.__getitem__))

    def valleys(self, starts: Sequence[Floats]) -> list[Floats]:
        """Descend from each start, and return the different points that this leads to."""
        found: list[Floats] = []
        for start in starts:
            end = self.descend(start, known=found)
            is_new = all(np.abs(end - other).max() >= _SAME for other in found)
            found += [end] * bool(is_new or self.deviance(end) < min(map(self.deviance, found)))
        return found

    def starts(self, guess: Floats) -> list[Floats]:
        """Scan the whole box, and return the best points that lie apart."""
        size = math.ceil(math.log2(_SCANNED * self._count))
        points = [guess, *scipy.stats.qmc.Sobol(self._count, rng=0).random_base2(size)]
        found: list[Floats] = []
        for point in sorted(points, key=self.deviance):
            is_new = all(np.abs(point - other).max() > _APART for other in found)
            found += [point] * (is_new and self.deviance(point) < math.inf)
        return found[: self._count + 2]

    def slopes(self, point: Floats, free: list[int]) -> Floats:
        """The residuals' slopes in the `free` numbers, with a column for each."""
        here, columns = self.residuals(point), []
        assert here is not None
        for unit in np.eye(self._count)[free]:
            tried = [np.zeros_like(here)]
            for step in (step for step in (_NUDGE, -_NUDGE) if 0 <= point @ unit + step <= 1):
                if (there := self.residuals(point + step * unit)) is not None:
                    tried.append((there - here) / step)
                    # Where a jump has passed one of the data's times, the other side is smooth.
                    if np.abs(there - here).max() < 0.1 * (1 + np.abs(here).max()):
                        break
            columns.append(min(tried[1:] or tried, key=lambda slopes: np.abs(slopes).max()))
        return np.transpose(columns)

    def descend(
        self, start: Floats, fixed: int | None = None, known: Sequence[Floats] = ()
    ) -> Floats:
        """Go downhill by SciPy's least squares, with the number `fixed`, or to a `known` valley."""
        free, reached = [k for k in range(self._count) if k != fixed], [start]
        promised, stalls = math.inf, 0
        if not free or (first := self.residuals(start)) is None:
            return start

        def whole(part: Floats) -> Floats:
            point = start.copy()
            point[free] = part
            return point

        def residuals(part: Floats) -> Floats:
            found = self.residuals(whole(part))
            return np.full_like(first, np.inf) if found is None else found

        def slopes(part: Floats) -> Floats:
            nonlocal promised, stalls
            reached.append(point := whole(part))
            # Steps come to nothing at a cliff, where a jump is about to pass one of the times.
            gain = self.deviance(reached[-2]) - self.deviance(point)
            stalls = (stalls + 1) * (gain < promised / 100)
            is_known = any(np.abs(point - valley).max() < _SAME for valley in known)
            if stalls > _MOST_STALLS or is_known:
                raise _Settled
            found, here = self.slopes(point, free), residuals(part)
            # SciPy's own tests would take two more rounds to see this.
            step = scipy.optimize.lsq_linear(found, -here, (-part, 1 - part), method="bvls")
            if (promised := here @ here - 2 * step.cost) <= _GAIN + _SHARE_GAINED * (here @ here):
                reached.extend([whole(np.clip(part + step.x, 0, 1))] * (fixed is None))
                raise _Settled
            return found

        with suppress(_Settled):
            inner = np.clip(start[free], 1e-9, 1 - 1e-9)
            if np.isfinite(residuals(inner)).all():
                scipy.optimize.least_squares(
                    residuals, inner, slopes, (0, 1), ftol=1e-12, gtol=None, max_nfev=_MOST_TRIALS
                )
        return min(reached, key=self.deviance)

    def covariance(self, point: Floats) -> Floats:
        """That of the estimates, from the slopes. It is vast along what the data do not see."""
        slopes = self.slopes(point, list(range(self._count)))
        information = slopes.T @ slopes
        information += np.diag(1e-12 * (1 + information.diagonal()))  # so that it has an inverse
        return np.linalg.inv(information).astype(float)

    def profile(self, number: int, best: Floats, level: float) -> Profile:
        """Follow a number's profile both ways from the best point, until it passes the level."""
        least, found = self.deviance(best), {best[number]: best}

        def height(point: Floats) -> float:
            return math.sqrt(max(self.deviance(point) - least, 0))

        for side in -1, 1:
            start = best
            for _ in range(3):
                found |= {p[number]: p for p in self._walk(number, side, start, height, level)}
                # Another valley may be low enough too, further out.
                low = (p for p, value in self.deviances.items() if value <= least + level**2)
                start = np.array(max(low, key=lambda point: side * point[number]))
                if all(side * (start[number] - place) <= 0 for place in found):
                    break
        places = sorted(found)
        return Profile(np.array(places), np.array([height(found[place]) for place in places]))

    def _walk(
        self, number: int, side: int, start: Floats, height: Callable[[Floats], float], level: float
    ) -> list[Floats]:
        """The profile's points from `start` on, in steps that follow its steepness."""
        spread = self.covariance(start)[number]
        step, heading = min(_RISE * math.sqrt(spread[number]), _APART), spread / spread[number]
        points, halvings = [start], 0
        while len(points) < _MOST_POINTS and height(last := points[-1]) < level + _BEYOND:
            if (place := min(max(last[number] + side * step, 0), 1)) == last[number]:
                break
            guess = np.clip(last + heading * (place - last[number]), 0, 1)
            guess[number] = place
            point = self.descend(guess, number)
            rise = height(point) - height(last)
            if rise > 2 * _RISE and height(last) < level and halvings < _MOST_HALVINGS:
                step, halvings = abs(place - last[number]) / (2 if rise < 8 else 4), halvings + 1
                continue
            points.append(point)
            heading = (point - last) / (place - last[number])
            step *= min(max(_RISE / max(abs(rise), 1e-9), 0.5), 3)
        return points
