"""The past peaks of a front that can fall, which still shape the survivors' density.

A *peak* is a position of the front that it has not reached again since. The density was cut off
there, and that edge has only been smoothed by the diffusion since. So the peaks say how far down
the survivors reach, and how finely their density must be resolved. A front that only rises has one
peak, its present position. Times are on the clock on which particles have unit variance. In a time
Δ none moves further than REACH·√Δ, to rounding. See docs/methods.md, "Snapshots".
"""

import math
from copy import copy
from dataclasses import dataclass

from stefan_sweep.engines.grid.panels import REACH

_MOST_UNMERGED = 16


@dataclass(slots=True)
class _Peak:
    """The front was at `height` at `time`. It also stands for lower peaks up to `last_time`."""

    height: float
    time: float
    last_time: float


class FrontPeaks:
    """The peaks, from the oldest and highest down to the present front.

    `highest` is the height of the first. `steepness` is the largest (height − front)/√age: by how
    many of its own widths a smoothed edge lies ahead of the front.
    """

    def __init__(self, front: float, time: float) -> None:
        self._peaks: list[_Peak] = []
        self.add(front, time)

    def branch(self) -> "FrontPeaks":
        """A copy that can go on with another front."""
        twin = copy(self)
        twin._peaks = [_Peak(peak.height, peak.time, peak.last_time) for peak in self._peaks]
        return twin

    def lowest_survivor(self, time: float) -> float:
        """The position below which no survivor has diffused by that time, to rounding."""
        return max([peak.height - REACH * math.sqrt(time - peak.time) for peak in self._peaks])

    def add(self, front: float, time: float) -> None:
        """Record the front's newest position, which wipes out the peaks that it has reached."""
        peaks = self._peaks
        while peaks and peaks[-1].height <= front:
            peaks.pop()
        if not peaks:
            self.highest, self.steepness = front, 0.0
        else:
            if len(peaks) > _MOST_UNMERGED:
                self._merge(time)
            steep = [(peak.height - front) / math.sqrt(time - peak.last_time) for peak in peaks]
            self.steepness = max(steep)
        peaks.append(_Peak(front, time, time))

    def _merge(self, time: float) -> None:
        """Join peaks whose ages are within a factor of 2, so that O(log n) of them remain."""
        peaks, unmerged = self._peaks, self._peaks[1:]
        del peaks[1:]
        for peak in unmerged:
            if time - peaks[-1].time < 2 * (time - peak.last_time):
                peaks[-1].last_time = peak.last_time
            else:
                peaks.append(peak)
