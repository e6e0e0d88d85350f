"""The one front that all chunks share, from the sum of their counts.

The chunks survey a window of steps against a guessed band. Their certain losses are summed, and
their doubts are settled here step by step, for as long as the true front stays in the band.
So a window takes one exchange, and the counts are those of summing at every step.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import in_place
from stefan_sweep.engines.particles.chunk import Tally
from stefan_sweep.engines.particles.forecast import Forecast
from stefan_sweep.engines.particles.survey import Band
from stefan_sweep.model.simulation import Result, Simulation

Counts: TypeAlias = NDArray[np.int64]
# Calls a method of Chunk, by name, on all of a simulation's chunks, wherever they are.
EveryChunk: TypeAlias = Callable[..., Sequence[Any]]


def combine(tallies: Sequence[Tally]) -> Tally:
    if len(tallies) == 1:
        return tallies[0]
    firsts = np.cumsum([0, *(tally.suspects for tally in tallies)]).tolist()
    return Tally(
        np.sum([tally.certain for tally in tallies], axis=0),
        firsts[-1],
        np.concatenate([tally.doubt_suspect + firsts[k] for k, tally in enumerate(tallies)]),
        np.concatenate([tally.doubt_step for tally in tallies]),
        np.concatenate([tally.doubt_low for tally in tallies]),
    )


@in_place
def _settle(
    tally: Tally, band: Band, alpha: float, particles: int, counts: Any, order: Any, ends: Any,
    lost: Any,
) -> int:  # fmt: skip
    """Extend the counts while the front stays in the band. Returns the number of steps done."""
    for step in tally.doubt_step:
        ends[step + 1] += 1
    for step in range(1, len(ends)):
        ends[step] += ends[step - 1]
    for j, step in enumerate(tally.doubt_step):
        order[ends[step]] = j
        ends[step] += 1
    first = 0
    for step in range(len(band.floor)):
        count = counts[band.start + step]
        front = alpha * (count / particles)
        if not band.floor[step] <= front <= band.ceiling[step]:
            return step
        for k in range(first, ends[step]):
            suspect = tally.doubt_suspect[order[k]]
            now = (tally.doubt_low[order[k]] < front) & ~lost[suspect]
            lost[suspect] |= now
            count += now
        first = ends[step]
        counts[band.start + step + 1] = count + tally.certain[step]
    return len(band.floor)


class Merger:
    """counts[j] particles are lost before step j, and hold the front at α·counts[j]/N in it.

    The bridge scheme tests a step's lowest point, so L_m = counts[m]/N. The plain scheme tests
    its end, and lags one step: L_m = counts[m − 1]/N.
    """

    def __init__(self, simulation: Simulation, every_chunk: EveryChunk) -> None:
        assert simulation.particles
        self.simulation, self.every_chunk = simulation, every_chunk
        self.alpha, self.particles = simulation.problem.alpha, simulation.particles
        self.times = simulation.times()
        self.lag = int(simulation.scheme == "plain")
        self.counts = np.zeros(len(self.times) - self.lag, np.int64)
        self.fronts = np.zeros(len(self.counts))
        self.forecast = Forecast(self.times, self.alpha, self.particles)
        self.step = self.told = 0

    def run(
        self, known: Counts | None = None, save: Callable[[Counts], None] | None = None
    ) -> Result:
        """`known` counts of an earlier attempt are replayed. `save` gets those so far, often."""
        self.known = self.counts[:0] if known is None else known
        self.save = save
        self.counts[0] = sum(self.every_chunk("begin"))
        self.fronts[0] = self._fronts(self.counts[0])
        rows = []
        if field := self.simulation.field:
            for point in field.steps(self.times).tolist():
                self._advance_to(max(point - self.lag, 0))
                found = self.every_chunk("histogram", self._news(), point, field.edges)
                rows.append(np.sum(found, axis=0) / (self.particles * field.edges[1]))
        self._advance_to(len(self.counts) - 1)
        loss = np.append(self.counts[: self.lag], self.counts) / self.particles
        temperature = np.array(rows) if rows else None
        return Result(self.times, loss, temperature)

    def _fronts(self, counts: Any) -> Any:
        return self.alpha * (counts / self.particles)

    def _news(self) -> Any:
        """The fronts that the chunks have not yet heard of."""
        news, self.told = self.fronts[self.told : self.step], self.step
        return news

    def _advance_to(self, stop: int) -> None:
        while self.step < stop:
            start, replaying = self.step, self.step < len(self.known) - 1
            if replaying:
                band = self._known_band(min(stop, len(self.known) - 1))
            else:
                band = self.forecast.band(self.fronts[: start + 1], stop)
            tally = combine(self.every_chunk("advance", self._news(), band))
            order = np.empty(len(tally.doubt_step), np.uint32)
            ends, lost = np.zeros(len(band.floor) + 1, np.int64), np.zeros(tally.suspects, bool)
            self.step += _settle(
                tally, band, self.alpha, self.particles, self.counts, order, ends, lost
            )
            settled = slice(start, self.step + 1)
            self.fronts[settled] = self._fronts(self.counts[settled])
            if not replaying:
                self.forecast.learn(self.fronts[settled])
                if self.save:
                    self.save(self.counts[: self.step + 1])
            elif self.counts[self.step] != self.known[self.step]:
                self.known = self.known[:0]  # they are another simulation's, and of no use

    def _known_band(self, stop: int) -> Band:
        end = self.forecast.window_end(self.step, len(self.times), stop)
        fronts = self._fronts(np.append(self.counts[self.step], self.known[self.step + 1 : end]))
        fronts = np.maximum.accumulate(fronts)
        return Band(self.step, fronts, fronts)
