"""What the chunks are told of the front in a window of steps."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.model.densities import Floats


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


class Window(NamedTuple):
    """It runs from `start` to `end` on the finest mesh. Each rung has a band and its `highest`.

    `nodes` hold its start, from the group down to the first that is too short for it.
    Whoever has a node's left end below its `passed` is lost.
    A rung that has ended has no outlook.
    """

    start: int
    end: int
    nodes: Sequence[Node]
    passed: Sequence[float]
    bands: Sequence[Band]
    highest: Sequence[float]
    outlooks: Sequence[Outlook | None]
