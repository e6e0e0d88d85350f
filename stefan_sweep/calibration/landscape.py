"""The deviance over a box, with its slopes. A point has a share, from 0 to 1, of each side."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stefan_sweep.model.densities import Floats

# A slope is a difference over a *nudge*. That is sized to move the residuals by about this much:
# far more than the solvers' noise, and too little for them to bend. Far from a fit it may be more.
_MOVE, _SHARE_MOVED = 0.02, 4e-4
_FIRST_NUDGE, _LEAST_NUDGE, _MOST_NUDGES = 1e-4, 1e-13, 4


class Landscape:
    """The sum of the squared `residuals` of `dimension` numbers. At some points they are None."""

    def __init__(self, residuals: Callable[[Floats], Floats | None], dimension: int) -> None:
        self._residuals, self.dimension = residuals, dimension
        self._seen: dict[tuple[float, ...], Floats | None] = {}
        self._nudges = [_FIRST_NUDGE] * dimension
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

    def slopes(self, point: Floats, numbers: Sequence[int] | None = None) -> Floats:
        """The residuals' slopes in these numbers, or in all, with a column for each."""
        return np.transpose([self._slope(point, k) for k in numbers or range(self.dimension)])

    def _slope(self, point: Floats, number: int) -> Floats:
        here = self.residuals(point)
        assert here is not None
        aim, found = _MOVE + _SHARE_MOVED * math.sqrt(here @ here), np.zeros_like(here)
        side = 1 if point[number] < 0.5 else -1
        for _ in range(_MOST_NUDGES):
            nudge, nudged = self._nudges[number], point.copy()
            nudged[number] = min(max(point[number] + side * nudge, 0), 1)
            if nudged[number] == point[number] or (there := self.residuals(nudged)) is None:
                side = -side
                continue
            found = (there - here) / (nudged[number] - point[number])
            moved = float(np.linalg.norm(there - here)) / aim
            if 0.1 < moved < 5 or (moved < 1 and nudge == 0.5):
                break
            # A nudge that took a jump past one of the data's times also ends up shorter.
            self._nudges[number] = min(max(nudge / min(max(moved, 0.01), 100), _LEAST_NUDGE), 0.5)
        return found

    def covariance(self, point: Floats) -> Floats:
        """That of the estimates, from the slopes. It is vast along what the data do not see."""
        slopes = self.slopes(point)
        information = slopes.T @ slopes
        information += np.diag(1e-12 * (1 + information.diagonal()))  # so that it has an inverse
        return np.linalg.inv(information).astype(float)
