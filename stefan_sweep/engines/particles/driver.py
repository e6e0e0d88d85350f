"""The driver, which leads a run from one window of steps to the next.

For each window it gives the chunks of particles a *band* in which the front should lie. They answer
with tallies: the losses below the band, and the points inside it. From their sum each mesh's
history finds the true front, for as long as that stays in the band. So a window takes one exchange
with the chunks, wherever they are, and the counts are those of an exchange at every step.

A band comes from a forecast, or in a *replay* from the counts of an earlier attempt. Two kinds of
run take a single window to the horizon: a small one, whose band holds every possible front, and a
large one on a coarse mesh, whose front stays close to the *mean field*, which has N = ∞.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.chunk import Chunk
from stefan_sweep.engines.particles.forecast import mean_field_of, mean_fields_of
from stefan_sweep.engines.particles.history import MeshHistory, sort_tally
from stefan_sweep.engines.particles.window import Band, NestedRuns, Tally, Window, combine
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result

T = TypeVar("T")

# The plan of a longer window would not stay in cache.
_LONGEST_WINDOW = 4096
# A single window spares a large run from storing its particles. On a finer mesh that is a small
# part of the work, and fewer particles stay in cache anyway.
_COARSE_MESH, _MANY_PARTICLES = 400, 10**6
# A single window that fails is lost time, so its band must hold a run so many deviations off.
_DEVIATIONS = 4
_NO_COUNTS = np.zeros(0, np.int64)


class CallChunks(Protocol):
    """A function that calls a method of `Chunk` on all of a run's chunks, wherever they are."""

    def __call__(self, method: Callable[..., T], /, *arguments: object) -> Sequence[T]: ...


class Driver:
    """The leader of some nested runs. Each mesh goes as far as its own band holds.

    So one may fall behind the others, and the next window starts with it.
    """

    def __init__(self, runs: NestedRuns, call_chunks: CallChunks) -> None:
        self.runs, self.call_chunks = runs, call_chunks
        self.histories = [MeshHistory(runs, mesh) for mesh in range(len(runs.steps))]
        # The true fronts in the last window's bands, which the chunks are told with the next call.
        self.fronts = np.zeros(0)

    def run(
        self, earlier: Int64s = _NO_COUNTS, save: Callable[[Int64s], None] | None = None
    ) -> list[Result]:
        """Run to the horizon, and return a result for each mesh.

        A run on one mesh may replay the counts of an `earlier` attempt, which rebuilds its chunks,
        and may give its counts so far to `save` after each window.
        """
        self.earlier, self.save, temperature = earlier, save, None
        if save or len(earlier) or not self._run_single_window():
            with mean_fields_of(self.runs.simulations) as mean_fields:
                lost = sum(self.call_chunks(Chunk.begin))
                self.histories = [MeshHistory(self.runs, *each) for each in enumerate(mean_fields)]
            for history in self.histories:
                history.begin(lost)
            temperature = self._temperature()
            self._advance_to(self.runs.n)
        return [Result(each.steps.times, each.loss(), temperature) for each in self.histories]

    def _run_single_window(self) -> bool:
        """Try one window to the horizon, if the run suits it. Returns whether it got there."""
        if not (bands := self._bands_to_the_horizon()):
            return False
        lost, tallies = zip(*self.call_chunks(Chunk.scan_single_window, bands), strict=True)
        for history in self.histories:
            history.begin(sum(lost))
        self._settle(bands, tallies)
        if len(bands) == 1:  # if it fell short, the part that it did is replayed
            self.earlier = self.histories[0].counts[: self.histories[0].step + 1]
        return all(history.has_ended for history in self.histories)

    def _bands_to_the_horizon(self) -> list[Band] | None:
        """Make each mesh's band for a single window, or return None if the run needs several."""
        runs, run = self.runs, self.runs.finest
        if run.field or runs.n == runs.scheme.lag:  # it must stop on the way, or takes no step
            return None
        if runs.is_small:
            return [history.widest_band() for history in self.histories]
        is_simple = len(runs.steps) == 1 and not (run.problem.initial_front or runs.scheme.implicit)
        if not (is_simple and runs.n <= _COARSE_MESH and runs.particles >= _MANY_PARTICLES):
            return None
        history = MeshHistory(runs, 0, mean_field_of(run))
        history.begin(0)
        if not (history.forecast.sees_the_end() and (noisy := mean_field_of(run, _DEVIATIONS))):
            return None
        band = history.guessed_band(runs.n)
        pushes = np.sign(run.problem.front.alpha) * noisy.pushes[: len(band.floor)]
        front = pushes + history.steps.external_shift[: len(band.floor)]
        return [band] if np.all((band.floor <= front) & (front <= band.ceiling)) else None

    def _temperature(self) -> Floats | None:
        """Advance through a field's times, and return its densities, of shape (time, bin)."""
        if not (field := self.runs.finest.field):
            return None
        rows, width = [], field.edges[1] - field.edges[0]
        for index in field.steps(self.runs.steps[0].times).tolist():
            self._advance_to(max(index - self.runs.scheme.lag, 0))
            found = self.call_chunks(Chunk.histogram, self.fronts, index, field.edges)
            rows.append(np.sum(found, axis=0) / (self.runs.particles * width))
        return np.array(rows)

    def _advance_to(self, stop: int) -> None:
        """Take windows until every mesh has ended, or has reached this index of the finest."""
        finest = self.histories[0]
        while window := self._replayed_window(stop) or self._guessed_window(stop):
            self._settle(window.bands, self.call_chunks(Chunk.scan_window, self.fronts, window))
            step = finest.step
            if step < len(self.earlier) and finest.counts[step] != self.earlier[step]:
                self.earlier = _NO_COUNTS  # they are another simulation's, and of no use
            if self.save and step >= len(self.earlier):
                self.save(finest.counts[: step + 1])

    def _guessed_window(self, stop: int) -> Window | None:
        """Make the next window from the forecasts, or return None if all have reached `stop`."""
        running = [history for history in self.histories if not history.has_ended]
        if (start := min((history.next_start for history in running), default=stop)) >= stop:
            return None
        end = min(self._window_end(start, min(history.wanted_end() for history in running)), stop)
        return self._window(start, end, [history.guessed_band(end) for history in self.histories])

    def _replayed_window(self, stop: int) -> Window | None:
        """Make the next window from the earlier counts, or return None if they give none."""
        history = self.histories[0]
        start, stop = history.step, min(stop, len(self.earlier) - 1)
        if start >= stop or history.in_cascade or history.has_ended:
            return None
        end = min(self._window_end(start, self.runs.n), stop)
        band = history.replayed_band(self.earlier[start : end + 1])
        return band and self._window(start, start + len(band.floor), [band])

    def _window(self, start: int, end: int, bands: list[Band]) -> Window:
        """Add to the bands all else that the chunks need to know of a window."""
        nodes = tree.nodes_holding(start, self.runs.n)
        nodes = nodes[: sum(node.end >= end for node in nodes) + 1]
        running = [history for history in self.histories if not history.has_ended]
        past_fronts = [min(history.past_front(node.start) for history in running) for node in nodes]
        highest = [band.ceiling.max(initial=-np.inf) for band in bands]
        forecasts = [None if each.has_ended else each.long_forecast() for each in self.histories]
        return Window(start, end, nodes, past_fronts, bands, highest, forecasts)

    def _window_end(self, start: int, wanted: int) -> int:
        """End a window with as large a node of the tree as fits: a divided one is drawn twice."""
        n, wanted = self.runs.n, min(wanted, start + _LONGEST_WINDOW)
        for node in tree.nodes_holding(start, n):
            if start < (end := max(cut for cut in tree.cuts(node, n) if cut <= wanted)):
                return end
        return start + 1

    def _settle(self, bands: Sequence[Band], tallies: Sequence[Tally]) -> None:
        """Extend each mesh's history through its band, from the chunks' tallies."""
        found = sort_tally(combine(tallies), lowest_first=self.runs.scheme.implicit)
        self.fronts, first = np.full(len(found.tally.certain), -np.inf), 0
        for history, band in zip(self.histories, bands, strict=True):
            if len(band.floor):
                history.settle(band, found, first, self.fronts)
                first += len(band.floor)
