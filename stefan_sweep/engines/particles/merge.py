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
from stefan_sweep.engines.particles.forecast import MOST_LOST, Forecast
from stefan_sweep.engines.particles.guide import guide_for
from stefan_sweep.engines.particles.steps import steps_of
from stefan_sweep.engines.particles.survey import Band
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import Feedback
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
    """counts[j] particles are lost before step j, and its front catches those below fronts[j].

    The step sets out with the feedback at ±pushes[j]. `known` and `gains` are those of Steps.
    """

    particles: int
    implicit: bool
    known: Any
    gains: Any
    counts: Any
    pushes: Any
    fronts: Any


_after, _push = inline(Feedback.after), inline(Feedback.push)


@in_place
def _settle(
    history: History, before: Feedback, count: int, band: Band, tally: Tally, order: Any,
    firsts: Any, lost: Any,
) -> tuple[int, Feedback, int, bool]:  # fmt: skip
    """The scheme, while the front stays in the band. For an implicit one, doubts come lowest first.

    Returns the step reached, the feedback before it, the count so far, and whether the step's
    cascade has begun. Then it has taken all below the ceiling, and goes on above.
    """
    for k in range(len(band.floor)):
        step = band.start + k
        gain, known = history.gains[step], history.known[step]
        feedback = _after(before, gain, count / history.particles)
        front = _push(feedback) + known
        if k:
            history.pushes[step] = abs(_push(feedback))
        if not band.floor[k] <= front <= band.ceiling[k]:
            return step, before, count, False
        count += tally.certain[k]
        for doubt in order[firsts[k] : firsts[k + 1]]:
            if history.implicit and tally.doubt_low[doubt] >= front:
                front = _push(_after(before, gain, count / history.particles)) + known
                if tally.doubt_low[doubt] >= front:
                    break
            suspect = tally.doubt_suspect[doubt]
            caught = (tally.doubt_low[doubt] < front) & ~lost[suspect]
            lost[suspect] |= caught
            count += caught
        if history.implicit:
            feedback = _after(before, gain, count / history.particles)
            front = _push(feedback) + known
        history.fronts[step] = min(front, band.ceiling[k])
        if front > band.ceiling[k] and count < history.particles:
            return step, before, count, True
        before, history.counts[step + 1] = feedback, count
    return band.start + len(band.floor), before, count, False


class Merger:
    """The history so far, up to `step`, in which `count` are lost. L_m is counts[m − lag]/N."""

    def __init__(self, simulation: Simulation, every_chunk: EveryChunk) -> None:
        assert simulation.particles
        self.simulation, self.every_chunk = simulation, every_chunk
        self.scheme, self.particles = SCHEMES[simulation.scheme], simulation.particles
        self.feedback, steps = simulation.problem.front.at_rest, steps_of(simulation)
        self.counts = np.zeros(len(steps.clock) - self.scheme.lag, np.int64)
        self.pushes, self.fronts = np.zeros((2, len(self.counts)))
        past = self.counts, self.pushes, self.fronts
        self.history = History(
            self.particles, self.scheme.implicit, steps.known, steps.gains, *past
        )
        grain = abs(self.feedback.alpha) / self.particles
        self.forecast = Forecast(steps.clock, grain, guide_for(simulation))
        self.step = self.told = self.count = 0
        self.in_cascade = False

    def run(self, known: Any = (), save: Callable[[Counts], None] | None = None) -> Result:
        """`known` counts of an earlier attempt are replayed. `save` gets those so far, often."""
        self.known, self.save = known, save
        self.counts[0] = self.count = sum(self.every_chunk("begin"))
        rows, times, lag = [], self.simulation.mesh_times(), self.scheme.lag
        if field := self.simulation.field:
            width = field.edges[1] - field.edges[0]
            for point in field.steps(times).tolist():
                self._advance_to(max(point - lag, 0))
                found = self.every_chunk("histogram", self._news(), point, field.edges)
                rows.append(np.sum(found, axis=0) / (self.particles * width))
        self._advance_to(len(self.counts) - 1)
        loss = np.append(self.counts[:1].repeat(lag), self.counts) / self.particles
        return Result(times, loss, np.array(rows) if rows else None)

    def _news(self) -> Any:
        """The fronts that the chunks have not yet heard of."""
        news, self.told = self.fronts[self.told : self.step + self.in_cascade], self.step
        return news

    def _advance_to(self, stop: int) -> None:
        while self.step < stop and self.count < self.particles:
            start, replayed = self.step, self._known_band(stop)
            is_guessed = not (replayed or self.in_cascade)
            self._survey(replayed or self._placed(self._guessed_band(stop)))
            if is_guessed and self.step < len(self.counts) - 1 and self.count < self.particles:
                self._learn(start)
            if self.step < len(self.known) and self.counts[self.step] != self.known[self.step]:
                self.known = ()  # they are another simulation's, and of no use
            if self.save and self.step >= len(self.known):
                self.save(self.counts[: self.step + 1])
        self.counts[self.step + 1 : stop + 1] = self.count  # if nobody is left

    def _survey(self, band: Band) -> None:
        tally = combine(self.every_chunk("advance", self._news(), band))
        if self.scheme.implicit:
            lowest_first = np.argsort(tally.doubt_low)
            in_order: list[Any] = [doubts[lowest_first] for doubts in tally[2:]]
            tally = Tally(tally.certain, tally.suspects, *in_order)
        doubts = doubts_by_step(tally.doubt_step, len(band.floor))
        lost = np.zeros(tally.suspects, bool)
        self.step, self.feedback, self.count, self.in_cascade = _settle(
            self.history, self.feedback, self.count, band, tally, *doubts, lost
        )

    def _push_of(self, count: int) -> float:
        """The size of the feedback in the present step, if it felt so many losses."""
        gain = self.history.gains[self.step]
        return abs(self.feedback.after(gain, count / self.particles).push())

    def _pushes_so_far(self) -> Floats:
        self.pushes[self.step] = self._push_of(self.counts[self.step])
        return self.pushes[: self.step + 1]

    def _guessed_band(self, stop: int) -> Band:
        alpha, pushes = abs(self.feedback.alpha), self._pushes_so_far()
        if self.feedback.is_log:
            self.forecast.grain = alpha / (self.particles - self.count)
        if not self.in_cascade:
            return self.forecast.band(pushes, stop, self.scheme.implicit)
        # Each try lets the cascade go as far again, as long as the doubts stay few.
        push = self._push_of(self.count)
        further = min(push - pushes[-1], alpha * MOST_LOST / 2) + 10 * self.forecast.grain
        return Band(self.step, np.array([push]), np.array([push + further]))

    def _learn(self, start: int) -> None:
        pushes = self._pushes_so_far()[start:]
        if self.in_cascade:
            pushes = np.append(pushes, self._push_of(self.count))
        self.forecast.learn(pushes, (self.count - self.counts[start]) / self.particles)

    def _placed(self, sizes: Band) -> Band:
        """From bounds on the size of the feedback to bounds on the front."""
        known = self.history.known[sizes.start : sizes.start + len(sizes.floor)]
        if self.feedback.alpha < 0:
            return Band(sizes.start, known - sizes.ceiling, known - sizes.floor)
        return Band(sizes.start, known + sizes.floor, known + sizes.ceiling)

    def _known_band(self, stop: int) -> Band | None:
        start, stop = self.step, min(stop, len(self.known) - 1)
        if start >= stop or self.in_cascade:
            return None
        self._pushes_so_far()
        end = self.forecast.window_end(start, len(self.counts), stop)
        counts, feedback, bounds = self.known[start : end + 1].tolist(), self.feedback, []
        counts[0] = self.count
        gains = self.history.gains[start:end].tolist()
        for gain, before, after in zip(gains, counts, counts[1:], strict=False):
            # Those whom a cascade takes are doubts, and so take memory.
            is_large = self.scheme.implicit and after - counts[0] > MOST_LOST * self.particles
            if is_large or after >= self.particles:
                break
            least = feedback.after(gain, before / self.particles)
            feedback = (
                feedback.after(gain, after / self.particles) if self.scheme.implicit else least
            )
            bounds.append((abs(least.push()), abs(feedback.push())))
        return self._placed(Band(start, *np.array(bounds).T)) if bounds else None
