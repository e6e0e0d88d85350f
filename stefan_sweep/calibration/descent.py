"""The search for the least deviance: a scan of the box, and descents from its best points."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import scipy

from stefan_sweep.calibration.landscape import Landscape
from stefan_sweep.model.densities import Floats

# The scan has so many points for each number. Descents start from the best few that lie apart.
_SCANNED, _APART = 32, 0.25
# A descent ends when no more than this is left to gain, or this share of the deviance.
_GAIN, _SHARE_GAINED = 2e-3, 1e-7
# It also ends after so many trials, so many vain steps in a row, or this near to a known valley.
_MOST_TRIALS, _MOST_STALLS, _SAME = 60, 2, 0.005


def scan(landscape: Landscape, guess: Floats) -> list[Floats]:
    """Try the guess and points all over the box, and return the best that lie apart."""
    size = math.ceil(math.log2(_SCANNED * landscape.dimension))
    points = [guess, *scipy.stats.qmc.Sobol(landscape.dimension, rng=0).random_base2(size)]
    starts: list[Floats] = []
    for point in sorted(points, key=landscape.deviance):
        if landscape.deviance(point) < math.inf and not _is_near(point, starts, _APART):
            starts.append(point)
    return starts[: landscape.dimension + 2]


def valleys(landscape: Landscape, starts: Sequence[Floats]) -> list[Floats]:
    """Descend from each start, and return the different points that this leads to."""
    found: list[Floats] = []
    for start in starts:
        end = _Descent(landscape, start, None, found).run()
        is_best = all(landscape.deviance(end) < landscape.deviance(other) for other in found)
        if is_best or not _is_near(end, found, _SAME):
            found.append(end)
    return found


def descend(landscape: Landscape, start: Floats, fixed: int | None = None) -> Floats:
    """Go downhill from a point, with any one of its numbers `fixed`."""
    return _Descent(landscape, start, fixed, ()).run()


def _is_near(point: Floats, others: Sequence[Floats], distance: float) -> bool:
    return any(np.abs(point - other).max() <= distance for other in others)


class _Settled(Exception):
    """A descent has nothing left to gain."""


class _Descent:
    """One run of SciPy's least squares, which sees only the `part` of a point that is free.

    It is stopped from within `_slopes`. SciPy's own tests would take two more rounds of solves.
    """

    def __init__(
        self, landscape: Landscape, start: Floats, fixed: int | None, known: Sequence[Floats]
    ) -> None:
        self._landscape, self._start, self._known = landscape, start, known
        self._free = [k for k in range(landscape.dimension) if k != fixed]
        self._reached, self._promised, self._stalls = [start], math.inf, 0

    def run(self) -> Floats:
        inner = np.clip(self._start[self._free], 1e-9, 1 - 1e-9)  # SciPy begins inside the bounds
        if self._free and (first := self._landscape.residuals(self._whole(inner))) is not None:
            self._unsolvable = np.full_like(first, np.inf)
            with suppress(_Settled):
                scipy.optimize.least_squares(
                    self._residuals, inner, self._slopes, (0, 1),
                    ftol=1e-12, xtol=1e-13, gtol=None, max_nfev=_MOST_TRIALS,
                )  # fmt: skip
        return min(self._reached, key=self._landscape.deviance)

    def _whole(self, part: Floats) -> Floats:
        point = self._start.copy()
        point[self._free] = part
        return point

    def _residuals(self, part: Floats) -> Floats:
        found = self._landscape.residuals(self._whole(part))
        return self._unsolvable if found is None else found

    def _slopes(self, part: Floats) -> Floats:
        """The slopes at the point that SciPy has just accepted, if it is worth going on."""
        deviance = self._landscape.deviance(point := self._whole(part))
        gain = self._landscape.deviance(self._reached[-1]) - deviance
        self._reached.append(point)
        # Steps come to nothing at a cliff, where a jump is about to pass one of the data's times.
        self._stalls = self._stalls + 1 if gain < self._promised / 100 else 0
        if self._stalls > _MOST_STALLS or _is_near(point, self._known, _SAME):
            raise _Settled
        slopes, bounds = self._landscape.slopes(point, self._free), (-part, 1 - part)
        step = scipy.optimize.lsq_linear(slopes, -self._residuals(part), bounds, method="bvls")
        self._promised = deviance - 2 * step.cost
        if self._promised <= _GAIN + _SHARE_GAINED * deviance:
            if len(self._free) == len(point):  # an estimate gets the last step too
                self._reached.append(np.clip(part + step.x, 0, 1))
            raise _Settled
        return slopes
