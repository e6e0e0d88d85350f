"""The front of one mesh, as far as it is known, and the band in which it is sought next."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import in_place, inline, one_of
from stefan_sweep.engines.particles.band import Band, Outlook
from stefan_sweep.engines.particles.forecast import Forecast
from stefan_sweep.engines.particles.guide import Guide
from stefan_sweep.engines.particles.notes import Tally
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import FEEDBACK_LAWS
from stefan_sweep.model.front import next_delayed_loss
from stefan_sweep.model.schemes import SCHEMES

Counts: TypeAlias = NDArray[np.int64]
# Those whom a cascade takes are doubts, and so take memory. One try takes about this share.
_CASCADE_SHARE = 0.05


class History(NamedTuple):
    """counts[j] particles are lost before step j, which sets out with the feedback at ±pushes[j].

    `known` and `gains` are those of Steps.
    """

    particles: int
    implicit: bool
    alpha: float
    law: int
    law_parameters: Floats
    known: Any
    gains: Any
    counts: Any
    pushes: Any


_FORMULAS = [law.formula for law in FEEDBACK_LAWS.values()]
_after, _law_value = inline(next_delayed_loss), one_of(_FORMULAS)


@inline
def _push(history: History, delayed_loss: float) -> float:
    return history.alpha * _law_value(history.law, delayed_loss, history.law_parameters)


@in_place
def _settle(
    history: History, before: float, count: int, band: Band, tally: Tally, order: Any,
    firsts: Any, lost: Any, fronts: Any,
) -> tuple[int, float, int, bool]:  # fmt: skip
    """The scheme, while the front stays in the band. For an implicit one, doubts come lowest first.

    It catches those below `fronts`, which it writes.
    Returns the step reached, the feedback before it, the count so far, and whether the step's
    cascade has begun. Then it has taken all below the ceiling, and goes on above.
    """
    for k in range(len(band.floor)):
        step = band.start + k
        gain, known = history.gains[step], history.known[step]
        feedback = _after(before, gain, count / history.particles)
        front = _push(history, feedback) + known
        if k:
            history.pushes[step] = abs(_push(history, feedback))
        if not band.floor[k] <= front <= band.ceiling[k]:
            return step, before, count, False
        count += tally.certain[k]
        for doubt in order[firsts[k] : firsts[k + 1]]:
            if history.implicit and tally.doubt_low[doubt] >= front:
                front = _push(history, _after(before, gain, count / history.particles)) + known
                if tally.doubt_low[doubt] >= front:
                    break
            suspect = tally.doubt_suspect[doubt]
            caught = (tally.doubt_low[doubt] < front) & ~lost[suspect]
            lost[suspect] |= caught
            count += caught
        if history.implicit:
            feedback = _after(before, gain, count / history.particles)
            front = _push(history, feedback) + known
        fronts[k] = min(front, band.ceiling[k])
        if front > band.ceiling[k] and count < history.particles:
            return step, before, count, True
        before, history.counts[step + 1] = feedback, count
    return band.start + len(band.floor), before, count, False


class Rung:
    """The history up to `step`, in which `count` are lost. L_m is counts[m − lag]/N."""

    def __init__(self, ladder: Ladder, index: int, guide: Guide | None, frozen: int) -> None:
        simulation, steps = ladder.simulations[index], ladder.rungs[index]
        assert simulation.particles
        self.shift, self.scheme = ladder.shifts[index], SCHEMES[simulation.scheme]
        self.particles, self.front, self.delayed = (
            simulation.particles,
            simulation.problem.front,
            0.0,
        )
        self.counts = np.zeros(len(steps.clock) - self.scheme.lag, np.int64)
        self.pushes, self.fronts = np.zeros((2, len(self.counts)))
        law = self.front.law
        push = self.front.alpha, _FORMULAS.index(law.formula), law.parameters
        past = steps.known, steps.gains, self.counts, self.pushes
        self.history = History(self.particles, self.scheme.implicit, *push, *past)
        self.forecast = Forecast(steps.clock, self.particles, guide)
        self.step = self._wanted = 0
        self.counts[0] = self.count = frozen
        self.in_cascade = self.is_guessed = False
        self._outlook: Outlook | None = None
        self._set_grain()

    @property
    def has_ended(self) -> bool:
        return self.step == len(self.counts) - 1 or self.count == self.particles

    def loss(self) -> Floats:
        self.counts[self.step + 1 :] = self.count  # if nobody is left
        return np.append(self.counts[:1].repeat(self.scheme.lag), self.counts) / self.particles

    @property
    def next_start(self) -> int:
        """A step is checked at its end, so a window needs to hold only its last finest step."""
        return ((self.step + 1) << self.shift) - 1

    @property
    def reach(self) -> int:
        """The index on the finest mesh up to which the next window may go."""
        if not self._wanted:
            self._wanted = 1 if self.in_cascade else self.forecast.wanted_steps(self.step)
        return self.next_start + (self._wanted << self.shift)

    def guessed_band(self, window_end: int) -> Band:
        end = min(window_end >> self.shift, len(self.counts) - 1)
        self.is_guessed = not self.in_cascade
        if end <= self.step or self.has_ended:
            return Band(self.step, self.pushes[:0], self.pushes[:0])
        alpha, pushes = abs(self.front.alpha), self._pushes_so_far()
        if not self.in_cascade:
            return self._placed(self.forecast.band(pushes, end, self.scheme.implicit))
        # Each try lets the cascade go as far again, as long as the doubts stay few.
        push = self._push_of(self.count)
        further = min(push - pushes[-1], alpha * _CASCADE_SHARE) + 10 * self.forecast.grain
        return self._placed(Band(self.step, np.array([push]), np.array([push + further])))

    def replayed_band(self, known: Counts) -> Band | None:
        """From the counts that an earlier attempt found at this step and the next ones."""
        self._pushes_so_far()
        counts, feedback, bounds = [self.count, *known[1:].tolist()], self.delayed, []
        gains = self.history.gains[self.step :][: len(known)].tolist()
        for gain, before, after in zip(gains, counts, counts[1:], strict=False):
            is_large = after - self.count > 2 * _CASCADE_SHARE * self.particles
            if (is_large and self.scheme.implicit) or after >= self.particles:
                break
            least = next_delayed_loss(feedback, gain, before / self.particles)
            feedback = (
                next_delayed_loss(feedback, gain, after / self.particles)
                if self.scheme.implicit
                else least
            )
            bounds.append([abs(self.front.scalar_push(each)) for each in (least, feedback)])
        self.is_guessed = False
        return self._placed(Band(self.step, *np.array(bounds).T)) if bounds else None

    def outlook(self) -> Outlook:
        if not self._outlook:
            pushes = self._pushes_so_far()
            if self.front.alpha < 0:  # a front that melts is highest where it is now
                self._outlook = Outlook(np.zeros(1), -pushes[-1:], math.inf)
            else:
                steps, pushes, until = self.forecast.outlook(pushes)
                self._outlook = Outlook(steps, pushes, until * 2**self.shift)
        return self._outlook

    def passed(self, point: int) -> float:
        """A particle that was below this, at that past index of the finest mesh, is lost."""
        step, between = divmod(point, 1 << self.shift)
        is_checked = 0 < step <= self.step and not (between or self.scheme.bridge)
        return self.fronts.item(step - 1) if is_checked else -math.inf

    def settle(
        self, band: Band, tally: Tally, order: Any, firsts: Any, lost: Any, fronts: Floats
    ) -> None:
        """The arguments are those of `_settle`."""
        start, self._outlook, self._wanted = self.step, None, 0
        self.step, self.delayed, self.count, self.in_cascade = _settle(
            self.history, self.delayed, self.count, band, tally, order, firsts, lost, fronts
        )
        self.fronts[start : self.step] = fronts[: self.step - start]
        self._set_grain()
        if self.is_guessed and not self.has_ended:
            pushes = self._pushes_so_far()
            if self.in_cascade:
                pushes = np.append(pushes, self._push_of(self.count))
            self.forecast.learn(pushes, start)

    def _set_grain(self) -> None:
        felt_by = self.particles * self.front.law.critical_density(1 - self.count / self.particles)
        self.forecast.grain = abs(self.front.alpha) / max(felt_by, 1)

    def _push_of(self, count: int) -> float:
        """The size of the feedback in the present step, if it felt so many losses."""
        gain = self.history.gains[self.step]
        return abs(
            self.front.scalar_push(next_delayed_loss(self.delayed, gain, count / self.particles))
        )

    def _pushes_so_far(self) -> Floats:
        self.pushes[self.step] = self._push_of(self.counts[self.step])
        return self.pushes[: self.step + 1]

    def _placed(self, sizes: Band) -> Band:
        """From bounds on the size of the feedback to bounds on the front."""
        known = self.history.known[sizes.start : sizes.start + len(sizes.floor)]
        if self.front.alpha < 0:
            return Band(sizes.start, known - sizes.ceiling, known - sizes.floor)
        return Band(sizes.start, known + sizes.floor, known + sizes.ceiling)
