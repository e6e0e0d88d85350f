"""The one front that all chunks share, from the sum of their counts.

The chunks survey a window of steps against a guessed band. Their certain losses are summed, and
their doubts are settled here step by step, for as long as the true front stays in the band.
So a window takes one exchange, and the counts are those of summing at every step.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import in_place, inline, kernel
from stefan_sweep.engines.particles.chunk import Tally
from stefan_sweep.engines.particles.forecast import Forecast
from stefan_sweep.engines.particles.survey import Band
from stefan_sweep.model.front import Front
from stefan_sweep.model.schemes import SCHEMES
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


@kernel
def doubts_by_step(steps: Any, count: int) -> tuple[Any, Any]:
    """A counting sort: the doubts of step k are order[firsts[k]:firsts[k + 1]]."""
    order, firsts = np.empty(len(steps), np.uint32), np.zeros(count + 2, np.int64)
    for step in steps:
        firsts[step + 2] += 1
    for step in range(2, len(firsts)):
        firsts[step] += firsts[step - 1]
    for doubt, step in enumerate(steps):
        order[firsts[step + 1]] = doubt
        firsts[step + 1] += 1
    return order, firsts


class History(NamedTuple):
    """counts[j] particles are lost before step j. The front feels that at times[j], in the step."""

    particles: int
    times: Any
    counts: Any
    fronts: Any


_advance = inline(Front.advance)


@in_place
def _settle(
    history: History, front: Front, band: Band, tally: Tally, order: Any, firsts: Any, lost: Any
) -> tuple[int, Front]:
    """The scheme, while the front stays in the band. Returns the step and the front reached."""
    for k in range(len(band.floor)):
        step = band.start + k
        if not band.floor[k] <= front.position <= band.ceiling[k]:
            return step, front
        count = history.counts[step] + tally.certain[k]
        for doubt in order[firsts[k] : firsts[k + 1]]:
            suspect = tally.doubt_suspect[doubt]
            caught = (tally.doubt_low[doubt] < front.position) & ~lost[suspect]
            lost[suspect] |= caught
            count += caught
        front = _advance(front, history.times[step + 1], count / history.particles)
        history.counts[step + 1], history.fronts[step + 1] = count, front.position
    return band.start + len(band.floor), front


class Merger:
    """The history so far, up to `step`. The loss at t_m is counts[m − lag]/N."""

    def __init__(self, simulation: Simulation, every_chunk: EveryChunk) -> None:
        assert simulation.particles
        self.simulation, self.every_chunk = simulation, every_chunk
        self.front, self.particles = simulation.problem.front, simulation.particles
        self.times, self.lag = simulation.mesh_times(), SCHEMES[simulation.scheme].lag
        self.counts = np.zeros(len(self.times) - self.lag, np.int64)
        self.fronts = np.zeros(len(self.counts))
        self.history = History(self.particles, self.times[self.lag :], self.counts, self.fronts)
        self.forecast = Forecast(self.times, grain=self.front.push(1 / self.particles))
        self.step = self.told = 0

    def run(self, known: Any = (), save: Callable[[Counts], None] | None = None) -> Result:
        """`known` counts of an earlier attempt are replayed. `save` gets those so far, often."""
        self.known, self.save = known, save
        self.counts[0] = frozen = sum(self.every_chunk("begin"))
        self.front = self.front.advance(self.history.times[0], frozen / self.particles)
        self.fronts[0] = self.front.position
        rows = []
        if field := self.simulation.field:
            for point in field.steps(self.times).tolist():
                self._advance_to(max(point - self.lag, 0))
                found = self.every_chunk("histogram", self._news(), point, field.edges)
                rows.append(np.sum(found, axis=0) / (self.particles * field.edges[1]))
        self._advance_to(len(self.counts) - 1)
        loss = np.append(self.counts[:1].repeat(self.lag), self.counts) / self.particles
        return Result(self.times, loss, np.array(rows) if rows else None)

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
            doubts = doubts_by_step(tally.doubt_step, len(band.floor))
            lost = np.zeros(tally.suspects, bool)
            self.step, self.front = _settle(self.history, self.front, band, tally, *doubts, lost)
            if not replaying:
                share = (self.counts[self.step] - self.counts[start]) / self.particles
                self.forecast.learn(self.fronts[start : self.step + 1], share)
                if self.save:
                    self.save(self.counts[: self.step + 1])
            elif self.counts[self.step] != self.known[self.step]:
                self.known = ()  # they are another simulation's, and of no use

    def _known_band(self, stop: int) -> Band:
        later = slice(self.step + 1, self.forecast.window_end(self.step, len(self.times), stop))
        ahead = self.front.along(self.history.times[later], self.known[later] / self.particles)
        fronts = np.maximum.accumulate(np.append(self.front.position, ahead))
        return Band(self.step, fronts, fronts)
