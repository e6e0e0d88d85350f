"""What the chunks are told of the front in a window of steps."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.model.densities import Floats

Worked = TypeVar("Worked")


class Band(NamedTuple):
    """Bounds on one mesh's front in the steps from `start` on. Either may rise or fall."""

    start: int
    floor: Any
    ceiling: Any


class Bands(NamedTuple):
    """A Band for each rung, end to end. Rung r has the places from firsts[r] to firsts[r + 1]."""

    starts: Any
    firsts: Any
    floor: Any
    ceiling: Any


def join(bands: Sequence[Band]) -> Bands:
    starts, floors, ceilings = zip(*bands, strict=True)
    firsts = np.array([0, *accumulate(map(len, floors))])
    return Bands(np.array(starts), firsts, np.concatenate(floors), np.concatenate(ceilings))


class Outlook(NamedTuple):
    """A generous guess at the feedback beyond the band, linear between these steps of a rung.

    It is worth acting on `until` that index of the finest mesh.
    """

    steps: Floats
    pushes: Floats
    until: float


@dataclass(frozen=True)
class Window:
    """It runs from `start` to `end` on the finest mesh. Each rung has a band and its `highest`.

    `nodes` hold its start, from the group down to the first that is too short for it. Whoever has
    a node's left end below its `passed` is lost. A rung that has ended has no outlook.
    """

    start: int
    end: int
    nodes: Sequence[Node]
    passed: Sequence[float]
    bands: Sequence[Band]
    highest: Sequence[float]
    outlooks: Sequence[Outlook | None]
    _known: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, work: Callable[[], Worked]) -> Worked:
        """What one chunk has worked out serves the others, which would wait for Python's lock."""
        if key not in self._known:
            self._known.setdefault(key, work())
        return self._known[key]

    def rung_bits(self) -> Any:
        """For each place of the joined bands."""
        bits = np.array([1 << rung for rung in range(len(self.bands))], np.uint8)
        return bits.repeat([len(band.floor) for band in self.bands])
