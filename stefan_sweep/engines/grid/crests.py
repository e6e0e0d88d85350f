"""Where the front has stood higher than it does now. Each such cut still shapes the survivors."""

import math

from stefan_sweep.engines.grid.panels import REACH

_MOST_UNMERGED = 16


class Crests:
    """From the oldest and highest to the present front. Those of about one age are merged.

    Each is a height, the time when the front was there, and the last time that it stands for.
    `steepness` is the most that a cut lies ahead of the front, in deviations of the time since.
    """

    def __init__(self, front: float, time: float) -> None:
        self._crests: list[tuple[float, float, float]] = []
        self.add(front, time)

    def floor(self, time: float) -> float:
        """No survivor has come below this by then."""
        return max([height - REACH * math.sqrt(time - at) for height, at, _ in self._crests])

    def add(self, front: float, time: float) -> None:
        crests = self._crests
        while crests and crests[-1][0] <= front:
            crests.pop()
        if not crests:
            self.highest, self.steepness = front, 0.0
        else:
            if len(crests) > _MOST_UNMERGED:
                self._merge(time)
            self.steepness = max([(top - front) / math.sqrt(time - at) for top, _, at in crests])
        crests.append((front, time, time))

    def _merge(self, time: float) -> None:
        crests, unmerged = self._crests, self._crests[1:]
        del crests[1:]
        for crest in unmerged:
            height, at, _ = crests[-1]
            if time - at < 2 * (time - crest[2]):
                crests[-1] = height, at, crest[2]
            else:
                crests.append(crest)
