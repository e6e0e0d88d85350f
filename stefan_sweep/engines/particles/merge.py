"""The fronts that all chunks share, from the sum of their counts.

The chunks survey a window of steps against a guessed band. Their certain losses are summed, and
their doubts are settled step by step, for as long as the true front stays in the band.
So a window takes one exchange, and the counts are those of summing at every step.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from stefan_sweep.engines.compiled import in_place
from stefan_sweep.engines.particles import leap, tree
from stefan_sweep.engines.particles.band import Band, Window
from stefan_sweep.engines.particles.guide import guides_for
from stefan_sweep.engines.particles.notes import Tally, combine
from stefan_sweep.engines.particles.rung import Counts, Rung
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.model.simulation import Result

# Calls a method of Chunk, by name, on all of a ladder's chunks, wherever they are.
EveryChunk: TypeAlias = Callable[..., Sequence[Any]]
# The route of a longer window would not stay in cache.
_MOST_STEPS = 4096


@in_place
def _sort_by_place(places: Any, order: Any, firsts: Any) -> None:
    """A counting sort: the doubts at place k are order[firsts[k]:firsts[k + 1]]."""
    for doubt in range(len(places)):
        firsts[places[doubt] + 2] += 1
    for place in range(2, len(firsts)):
        firsts[place] += firsts[place - 1]
    for doubt in range(len(places)):
        order[firsts[places[doubt] + 1]] = doubt
        firsts[places[doubt] + 1] += 1


class Merger:
    """Each rung goes as far as its band holds, so one may fall behind. Windows start with it."""

    def __init__(self, ladder: Ladder, every_chunk: EveryChunk) -> None:
        self.ladder, self.every_chunk = ladder, every_chunk
        self.rungs: list[Rung] = []
        self.fronts = np.zeros(0)

    def run(self, known: Any = (), save: Callable[[Counts], None] | None = None) -> list[Result]:
        """A lone run replays the `known` counts of an earlier attempt, and often calls `save`."""
        self.known, self.save = known, save
        if not (save or len(known)) and self._leap():
            return self._results(None)
        with guides_for(self.ladder.simulations) as guides:
            frozen = sum(self.every_chunk("begin"))
            self.rungs = [Rung(self.ladder, *each, frozen) for each in enumerate(guides)]
        temperature = self._temperature()
        self._advance_to(self.ladder.n)
        return self._results(temperature)

    def _results(self, temperature: Any) -> list[Result]:
        return [
            Result(simulation.mesh_times(), rung.loss(), temperature)
            for simulation, rung in zip(self.ladder.simulations, self.rungs, strict=True)
        ]

    def _leap(self) -> bool:
        """Whether it gets to the end. If it falls short, its counts are there to be replayed."""
        if not (band := leap.band_to_the_end(self.ladder)):
            return False
        self.rungs = [rung := Rung(self.ladder, 0, None, 0)]
        self._settle_all([band], combine(self.every_chunk("leap", band)))
        self.known = rung.counts[: rung.step + 1]
        return rung.has_ended

    def _temperature(self) -> Any:
        if not (field := self.ladder.finest.field):
            return None
        rows, (rung,), width = [], self.rungs, field.edges[1] - field.edges[0]
        for point in field.steps(self.ladder.finest.mesh_times()).tolist():
            self._advance_to(max(point - rung.scheme.lag, 0))
            found = self.every_chunk("histogram", self.fronts, point, field.edges)
            rows.append(np.sum(found, axis=0) / (rung.particles * width))
        return np.array(rows)

    def _advance_to(self, stop: int) -> None:
        finest = self.rungs[0]
        while window := self._replayed_window(stop) or self._guessed_window(stop):
            self._survey(window)
            step = finest.step
            if step < len(self.known) and finest.counts[step] != self.known[step]:
                self.known = ()  # they are another simulation's, and of no use
            if self.save and step >= len(self.known):
                self.save(finest.counts[: step + 1])

    def _guessed_window(self, stop: int) -> Window | None:
        going = [rung for rung in self.rungs if not rung.has_ended]
        if (start := min((rung.next_start for rung in going), default=stop)) >= stop:
            return None
        end = min(self._window_end(start, min(rung.reach for rung in going)), stop)
        return self._window(start, end, [rung.guessed_band(end) for rung in self.rungs])

    def _replayed_window(self, stop: int) -> Window | None:
        rung = self.rungs[0]
        start, stop = rung.step, min(stop, len(self.known) - 1)
        if start >= stop or rung.in_cascade or rung.has_ended:
            return None
        end = min(self._window_end(start, self.ladder.n), stop)
        band = rung.replayed_band(self.known[start : end + 1])
        return band and self._window(start, start + len(band.floor), [band])

    def _window(self, start: int, end: int, bands: list[Band]) -> Window:
        nodes = list(tree.lineage(self.ladder.group_holding(start), start, self.ladder.n))
        del nodes[sum(node.end >= end for node in nodes) + 1 :]
        going = [rung for rung in self.rungs if not rung.has_ended]
        passed = [min(rung.passed(node.start) for rung in going) for node in nodes]
        highest = [band.ceiling.max() if len(band.ceiling) else -np.inf for band in bands]
        outlooks = [None if rung.has_ended else rung.outlook() for rung in self.rungs]
        return Window(start, end, nodes, passed, bands, highest, outlooks)

    def _window_end(self, start: int, reach: int) -> int:
        """The end of as large a node as fits, since a node that is cut is drawn twice."""
        n, reach = self.ladder.n, min(reach, start + _MOST_STEPS)
        for node in tree.lineage(self.ladder.group_holding(start), start, n):
            if start < (end := max(cut for cut in tree.cuts(node, n) if cut <= reach)):
                return end
        return start + 1

    def _survey(self, window: Window) -> None:
        self._settle_all(window.bands, combine(self.every_chunk("advance", self.fronts, window)))

    def _settle_all(self, bands: Sequence[Band], tally: Tally) -> None:
        if self.rungs[0].scheme.implicit:
            lowest_first = np.argsort(tally.doubt_low)
            in_order: list[Any] = [doubts[lowest_first] for doubts in tally[1:]]
            tally = Tally(tally.certain, *in_order)
        places, lost = len(tally.certain), np.zeros(len(tally.doubt_low), bool)
        order, firsts = np.empty(len(tally.doubt_low), np.uint32), np.zeros(places + 2, np.int64)
        _sort_by_place(tally.doubt_place, order, firsts)
        self.fronts, at = np.full(places, -np.inf), 0
        for rung, band in zip(self.rungs, bands, strict=True):
            if len(band.floor):
                own = Tally(tally.certain[at:], *tally[1:])
                rung.settle(band, own, order, firsts[at:], lost, self.fronts[at:])
                at += len(band.floor)
