"""Where the front has stood higher than it does now. Each such cut still shapes the survivors."""

import math
from typing import NamedTuple

from stefan_sweep.engines.grid.panels import REACH

_MOST_UNMERGED = 16


class Crest(NamedTuple):
    """The front was at `height` at `time`, and lower since. It stands for all up to `until`."""

    height: float
    time: float
    until: float


class Crests:
    """From the oldest and highest to the present front. Those of about one age are merged."""

    def __init__(self, *crests: Crest) -> None:
        self._crests = crests

    @property
    def highest(self) -> float:
        return self._crests[0].height

    def floor(self, time: float) -> float:
        """No survivor has come below this by then."""
        return max([height - REACH * math.sqrt(time - at) for height, at, _ in self._crests])

    def steepness(self) -> float:
        """The most that a cut lies ahead of the front, in deviations of the time since."""
        *earlier, (front, now, _) = self._crests
        return max([(height - front) / math.sqrt(now - at) for height, _, at in earlier], default=0)

    def followed_by(self, front: float, time: float) -> "Crests":
        higher = [crest for crest in self._crests if crest.height > front]
        if len(higher) > _MOST_UNMERGED:
            higher, unmerged = higher[:1], higher[1:]
            for crest in unmerged:
                if time - higher[-1].time < 2 * (time - crest.until):
                    higher[-1] = higher[-1]._replace(until=crest.until)
                else:
                    higher.append(crest)
        return Crests(*higher, Crest(front, time, time))
