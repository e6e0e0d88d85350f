"""Lists of those near the front, kept so that short windows need not start from the top.

Each is made from the one above, and keeps its normals, so that nothing is drawn twice.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.particles.band import Band, Window, join
from stefan_sweep.engines.particles.route import route
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.engines.particles.tree import Node

# A list reaches this much higher than the outlook, in units of a particle's motion in its node.
_MARGIN = 0.2

Ceilings = tuple[float, ...]


class Source(NamedTuple):
    """A node's list: a range of the store, or None for all the awake. The rest is as in Listed."""

    node: Node
    stored: range | None = None
    passed_cut: int = 0
    passed: float = -math.inf


class _Kept(NamedTuple):
    """It holds all who may come below these ceilings in its node, one for each rung."""

    depth: int
    node: Node
    stored: range
    ceilings: Ceilings


# Takes a source along a route that keeps, from a place in the store. Returns the range of the kept,
# or nothing if they do not fit.
Keep = Callable[[Source, Any, int], range | None]


class NearLists:
    def __init__(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self.lists: list[_Kept] = []
        self.too_full: dict[int, Node] = {}

    def source(self, window: Window, keep: Keep) -> Source:
        """The shortest list that holds all who matter in the window."""
        while self.lists and not _serves(self.lists[-1], window):
            self.lists.pop()
        foreseen = min(outlook.until for outlook in window.outlooks if outlook)
        for depth in range(self.lists[-1].depth + 1 if self.lists else 1, len(window.nodes) - 1):
            node = window.nodes[depth]
            # A list that served this window alone would gain nothing.
            if min(node.end, foreseen) > window.end and self.too_full.get(depth) != node:
                self._add(depth, window, keep)
        return self._deepest(window)

    def _deepest(self, window: Window) -> Source:
        depth, stored = (self.lists[-1].depth, self.lists[-1].stored) if self.lists else (0, None)
        child = window.nodes[depth + 1]
        return Source(window.nodes[depth], stored, child.key % 4, window.passed[depth + 1])

    def _add(self, depth: int, window: Window, keep: Keep) -> None:
        source, above = self._deepest(window), self.lists[-1] if self.lists else None
        key = depth, source.node, above and above.ceilings
        ceilings, legs = window.once(key, lambda: self._route_to(depth, window, above))
        if (stored := keep(source, legs, above.stored.stop if above else 0)) is None:
            self.too_full[depth] = window.nodes[depth]
        else:
            self.lists.append(_Kept(depth, window.nodes[depth], stored, ceilings))

    def _route_to(self, depth: int, window: Window, above: _Kept | None) -> tuple[Ceilings, Any]:
        node, top, ceilings, bands = window.nodes[depth], above.depth if above else 0, [], []
        for rung, band in enumerate(window.bands):
            steps = range(band.start, node.end >> self.ladder.shifts[rung])
            ceiling = self._ceiling(node, window, rung, steps)
            ceilings.append(min(ceiling, above.ceilings[rung]) if above else ceiling)
            flat = np.full(len(steps) if ceilings[-1] > -math.inf else 0, ceilings[-1])
            bands.append(Band(band.start, flat, flat))
        return tuple(ceilings), route(self.ladder.mesh, window.nodes[top], join(bands), depth - top)

    def _ceiling(self, node: Node, window: Window, rung: int, steps: range) -> float:
        if not (steps and (outlook := window.outlooks[rung])):
            return -math.inf
        times = self.ladder.rungs[0].clock
        known = self.ladder.rungs[rung].known[steps.start : steps.stop].max()
        ceiling = known + np.interp(steps[-1], outlook.steps, outlook.pushes)
        return max(ceiling, window.highest[rung]) + _MARGIN * math.sqrt(
            times[node.end] - times[node.start]
        )


def _serves(kept: _Kept, window: Window) -> bool:
    holds = kept.node.start <= window.start and window.end <= kept.node.end
    return holds and all(map(operator.le, window.highest, kept.ceilings))
