"""Lists of those near the front, kept so that short windows need not start from the top.

When a node's list is divided, all its children get theirs at once, and nothing is drawn twice.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.band import Band, Bands, Window, join
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.engines.particles.tree import Node

# A list over fewer steps saves less than it takes to manage.
_FEWEST_STEPS = 16
# A list reaches this much higher than the outlook, in units of a particle's motion in its node.
_MARGIN = 0.3


class Kept(NamedTuple):
    """It holds all who may come below these ceilings in its node, one for each rung."""

    pieces: Any
    ceilings: list[float]


class Division(NamedTuple):
    """Lists over some nodes at one depth, by their keys, which fill the store up to `end`."""

    depth: int
    lists: dict[int, Kept]
    end: int


class Source(NamedTuple):
    """A node's list: pieces of the store, or None for all the awake. `passed` is as in Window."""

    node: Node
    pieces: Any
    passed: float = -math.inf


# Surveys a source, and keeps those near the bands so many levels down, from a place in the store.
# It returns each child's pieces and where they end, or nothing if they do not fit.
Keep = Callable[[Source, Bands, int, int], tuple[Sequence[Any], int] | None]


class NearLists:
    def __init__(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self.divisions: list[Division] = []
        self.too_full: dict[int, Node] = {}

    def source(self, window: Window, keep: Keep) -> Source:
        """The shortest list that holds all who matter in the window."""
        group, *below = window.nodes
        path = [group, *(node for node in below[:1] if node.end - node.start > 1)]
        path += [node for node in below[1:] if node.end - node.start >= _FEWEST_STEPS]
        while self.divisions and not _serves(self.divisions[-1], path, window):
            self.divisions.pop()
        for depth in range(self._deepest(path)[0] + 1, len(path)):
            if self.too_full.get(depth) != path[depth]:
                self._divide(path, depth, window, keep)
        return self._source(path, window)

    def _source(self, path: list[Node], window: Window) -> Source:
        depth, kept = self._deepest(path)
        return Source(path[depth], kept.pieces if kept else None, window.passed[depth])

    def _deepest(self, path: list[Node]) -> tuple[int, Kept | None]:
        if not self.divisions:
            return 0, None
        depth, lists, _ = self.divisions[-1]
        return depth, lists[path[depth].key]

    def _divide(self, path: list[Node], depth: int, window: Window, keep: Keep) -> None:
        """Make lists for path[depth] and for as many of its later siblings as will fit."""
        top, above = self._deepest(path)
        children = tree.children(path[depth - 1], self.ladder.n)
        foreseen = min(outlook.until for outlook in window.outlooks if outlook)
        wanted = [path[depth]]
        wanted += [node for node in children if wanted[0].end <= node.start < node.end <= foreseen]
        if min(wanted[-1].end, foreseen) <= window.end:  # no other window would gain
            return
        ceilings = [self._ceilings(node, window, above) for node in wanted]
        first = self.divisions[-1].end if self.divisions else 0
        while wanted and wanted[-1].end > window.end:
            bands = self._bands(wanted, ceilings, window)
            if found := keep(self._source(path, window), bands, depth - top, first):
                lists = {
                    node.key: Kept(found[0][children.index(node)], highest)
                    for node, highest in zip(wanted, ceilings, strict=False)
                }
                self.divisions.append(Division(depth, lists, found[1]))
                return
            del wanted[len(wanted) // 2 :]
        self.too_full[depth] = path[depth]

    def _steps_in(self, node: Node, window: Window, rung: int) -> range:
        """Those that end in the node, and are still to be taken."""
        if not window.outlooks[rung]:
            return range(0)
        shift = self.ladder.shifts[rung]
        return range(max(node.start >> shift, window.bands[rung].start), node.end >> shift)

    def _ceilings(self, node: Node, window: Window, above: Kept | None) -> list[float]:
        times, ceilings = self.ladder.rungs[0].clock, []
        margin = _MARGIN * math.sqrt(times[node.end] - times[node.start])
        for rung, outlook in enumerate(window.outlooks):
            ceiling = -math.inf
            if outlook and (steps := self._steps_in(node, window, rung)):
                known = self.ladder.rungs[rung].known[steps.start : steps.stop].max()
                ceiling = known + np.interp(steps[-1], outlook.steps, outlook.pushes) + margin
                ceiling = max(ceiling, window.highest[rung]) if node.start < window.end else ceiling
            ceilings.append(min(ceiling, above.ceilings[rung]) if above else ceiling)
        return ceilings

    def _bands(self, nodes: list[Node], ceilings: list[list[float]], window: Window) -> Bands:
        bands = []
        for rung, band in enumerate(window.bands):
            lengths = [len(self._steps_in(node, window, rung)) for node in nodes]
            ceiling = np.array([each[rung] for each in ceilings[: len(nodes)]]).repeat(lengths)
            bands.append(Band(band.start, ceiling, ceiling))
        return join(bands)


def _serves(division: Division, path: list[Node], window: Window) -> bool:
    kept = division.lists.get(path[division.depth].key) if division.depth < len(path) else None
    return kept is not None and all(map(operator.le, window.highest, kept.ceilings))
