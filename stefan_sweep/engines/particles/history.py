"""One mesh's counts and fronts so far: extending them through a window, and bounding the next.

In a window of steps the particles are compared with a *band* for the front. They report the number
of certain losses below it at each step, and each *undecided point* inside it. From these `_settle`
runs the scheme of docs/methods.md, "The scheme". With the count C of the lost, step m is

    H ← (1 − w_m)·H + w_m·C/N        Λ = α·G(H) + shift_m        C ← C + those newly below Λ

for the delayed loss H, the delay weight w and the external shift. The implicit scheme repeats this
from the same old H until no more are lost, which is a *cascade*.

A *push* is α·G(H). `pushes` and the forecaster hold its absolute value, while `_respond` and a long
forecast give it with its sign. An *entry* is one step of one mesh's band, and entries are numbered
through all meshes' bands. A scheme's *lag* is 1 if it counts a loss one step late, and otherwise 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import Int64s, UInt32s, in_place, inline
from stefan_sweep.engines.compiled_front import Feedback, respond
from stefan_sweep.engines.particles.forecast import Forecast, MeanField
from stefan_sweep.engines.particles.window import Band, LongForecast, NestedRuns, Steps, Tally
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import next_delayed_loss

# Those whom a cascade takes are undecided points, which need memory. So one window follows a
# cascade for about this share of the particles.
_CASCADE_SHARE = 0.05


class SortedTally(NamedTuple):
    """A tally whose undecided points at entry k of the bands are order[firsts[k] : firsts[k + 1]].

    `is_lost` says for each point's owner, which stands for its particle, whether it is caught yet.
    """

    tally: Tally
    order: UInt32s
    firsts: Int64s
    is_lost: NDArray[np.bool_]


def sort_tally(tally: Tally, lowest_first: bool) -> SortedTally:
    """Sort the undecided points by entry, and within an entry by position if `lowest_first`."""
    certain, owners, entries, positions = tally
    if lowest_first:
        rising = np.argsort(positions)
        tally = Tally(certain, owners[rising], entries[rising], positions[rising])
    order, firsts = np.empty(len(entries), np.uint32), np.zeros(len(certain) + 2, np.int64)
    _counting_sort(tally.entries, order, firsts)
    return SortedTally(tally, order, firsts, np.zeros(len(entries), bool))


@in_place
def _counting_sort(entries: UInt32s, order: UInt32s, firsts: Int64s) -> None:
    for point in range(len(entries)):
        firsts[entries[point] + 2] += 1
    for entry in range(2, len(firsts)):
        firsts[entry] += firsts[entry - 1]
    for point in range(len(entries)):
        order[firsts[entries[point] + 1]] = point
        firsts[entries[point] + 1] += 1


class _Recursion(NamedTuple):
    """A mesh's scheme as the kernel takes it.

    The kernel extends `counts` and `pushes`, which are those of `MeshHistory`.
    """

    particles: int
    implicit: bool
    feedback: Feedback
    steps: Steps
    counts: Int64s
    pushes: Floats


class _Progress(NamedTuple):
    """How far a run has got: its next step, the delayed loss before that, and the count of lost.

    If it is `in_cascade`, the step has begun, and the count includes all below the last ceiling.
    """

    step: int
    delayed_loss: float
    lost: int
    in_cascade: bool


@inline
def _respond(scheme: _Recursion, step: int, before: float, lost: int) -> tuple[float, float]:
    """Compute H and α·G(H) in a step, from the H `before` it and the count of the lost."""
    weight = scheme.steps.delay_weights[step]
    return respond(scheme.feedback, before, weight, lost / scheme.particles)


@in_place
def _settle(
    scheme: _Recursion, begun: _Progress, band: Band, found: SortedTally, first: int, fronts: Floats
) -> _Progress:
    """Run the scheme for as long as the front stays in the band, whose entries begin at `first`.

    It writes to `fronts`, at each entry reached, the level below which particles are caught.
    """
    before, lost, tally = begun.delayed_loss, begun.lost, found.tally
    for k in range(len(band.floor)):
        step, entry = band.start + k, first + k
        shift = scheme.steps.external_shift[step]
        delayed, push = _respond(scheme, step, before, lost)
        front = push + shift
        if k:
            scheme.pushes[step] = abs(push)
        if not band.floor[k] <= front <= band.ceiling[k]:
            return _Progress(step, before, lost, False)
        lost += tally.certain[entry]
        for point in found.order[found.firsts[entry] : found.firsts[entry + 1]]:
            position, owner = tally.positions[point], tally.owners[point]
            if scheme.implicit and position >= front:  # the points come lowest first
                front = _respond(scheme, step, before, lost)[1] + shift
                if position >= front:
                    break
            is_caught = (position < front) & ~found.is_lost[owner]
            found.is_lost[owner] |= is_caught
            lost += is_caught
        if scheme.implicit:
            delayed, push = _respond(scheme, step, before, lost)
            front = push + shift
        fronts[entry] = min(front, band.ceiling[k])
        if front > band.ceiling[k] and lost < scheme.particles:
            return _Progress(step, before, lost, True)
        before, scheme.counts[step + 1] = delayed, lost
    return _Progress(band.start + len(band.floor), before, lost, False)


class MeshHistory:
    """The run on one of some nested meshes, up to `step`, at which `lost` particles are lost.

    counts[m] are lost before step m, which begins with pushes[m] and catches below fronts[m].
    The loss L_m is counts[m − lag]/N, so all three have the shape (n + 1 − lag,).
    """

    def __init__(self, runs: NestedRuns, mesh: int, mean_field: MeanField | None = None) -> None:
        self.steps, self.doublings = runs.steps[mesh], runs.doublings[mesh]
        self.particles, self.scheme = runs.particles, runs.scheme
        self.front = front = runs.finest.problem.front
        self.counts = np.zeros(len(self.steps.variances) - self.scheme.lag, np.int64)
        self.pushes, self.fronts = np.zeros((2, len(self.counts)))
        arrays = self.steps, self.counts, self.pushes
        self._recursion = _Recursion(
            self.particles, self.scheme.implicit, Feedback.of(front), *arrays
        )
        self.forecast = Forecast(self.steps.variances, self.particles, mean_field)
        self.step, self.delayed_loss, self.lost, self.in_cascade = 0, 0.0, 0, False
        self._is_guessed, self._wanted_steps = False, 0
        self._long_forecast: LongForecast | None = None

    def begin(self, lost: int) -> None:
        """Record how many particles the jump at time zero takes. A forecast needs this first."""
        self.counts[0] = self.lost = lost
        self._update_push_per_loss()

    @property
    def has_ended(self) -> bool:
        return self.step == len(self.counts) - 1 or self.lost == self.particles

    def loss(self) -> Floats:
        """Give the loss of a run that has ended, of shape (n + 1,)."""
        self.counts[self.step + 1 :] = self.lost  # it ends early if nobody is left
        return np.append(self.counts[:1].repeat(self.scheme.lag), self.counts) / self.particles

    @property
    def next_start(self) -> int:
        """The first finest step that the next window must hold.

        It is the last one inside this mesh's step number `step`, since the mesh tests none earlier.
        """
        return ((self.step + 1) << self.doublings) - 1

    def wanted_end(self) -> int:
        """Choose the index of the finest mesh up to which the next window may go."""
        if not self._wanted_steps:
            self._wanted_steps = 1 if self.in_cascade else self.forecast.wanted_steps(self.step)
        return self.next_start + (self._wanted_steps << self.doublings)

    def guessed_band(self, window_end: int) -> Band:
        """Forecast a band up to an index of the finest mesh. It is empty if no step ends there."""
        end = min(window_end >> self.doublings, len(self.counts) - 1)
        self._is_guessed = not self.in_cascade
        if end <= self.step or self.has_ended:
            return Band(self.step, self.pushes[:0], self.pushes[:0])
        pushes = self._pushes_so_far()
        if not self.in_cascade:
            return self._of_front(self.forecast.band(pushes, end, self.scheme.implicit))
        # Each window lets the cascade go as far again, as long as the undecided points stay few.
        push, most = self._push_if(self.lost), abs(self.front.alpha) * _CASCADE_SHARE
        further = min(push - pushes[-1], most) + 10 * self.forecast.push_per_loss
        return self._of_front(Band(self.step, np.array([push]), np.array([push + further])))

    def widest_band(self) -> Band:
        """Make a band for the whole run that holds every front until the last particle is lost."""
        # Half a particle covers the rounding of H, and an unbounded G is still finite there.
        most, steps = abs(self.front.scalar_push(1 - 0.5 / self.particles)), len(self.counts) - 1
        return self._of_front(Band(0, np.zeros(steps), np.full(steps, most)))

    def replayed_band(self, counts: Int64s) -> Band | None:
        """Make the narrowest band from an earlier attempt's counts at this step and the next ones.

        The band ends before the step that loses the last particle, and in the implicit scheme
        before its cascades have lost too many. Return None if that leaves no step.
        """
        self._pushes_so_far()
        lost, delayed, bounds = [self.lost, *counts[1:].tolist()], self.delayed_loss, []
        weights = self.steps.delay_weights[self.step :][: len(counts)].tolist()
        for weight, before, after in zip(weights, lost, lost[1:], strict=False):
            is_large = after - self.lost > 2 * _CASCADE_SHARE * self.particles
            if (is_large and self.scheme.implicit) or after >= self.particles:
                break
            ends = before, after if self.scheme.implicit else before
            least, delayed = (next_delayed_loss(delayed, weight, k / self.particles) for k in ends)
            bounds.append([abs(self.front.scalar_push(each)) for each in (least, delayed)])
        self._is_guessed = False
        return self._of_front(Band(self.step, *np.array(bounds).T)) if bounds else None

    def long_forecast(self) -> LongForecast:
        """Guess generously at α·G(H) beyond the next window."""
        if not self._long_forecast:
            pushes = self._pushes_so_far()
            if self.front.alpha < 0:  # α·G(H) only falls, so it is highest at present
                self._long_forecast = LongForecast(np.zeros(1), -pushes[-1:], math.inf)
            else:
                steps, pushes, until = self.forecast.long_forecast(pushes)
                self._long_forecast = LongForecast(steps, pushes, until * 2**self.doublings)
        return self._long_forecast

    def past_front(self, index: int) -> float:
        """Find the front that this mesh tested at an index of the finest, or −∞ if it has not."""
        step, between = divmod(index, 1 << self.doublings)
        is_tested = 0 < step <= self.step and not (between or self.scheme.bridge)
        return self.fronts.item(step - 1) if is_tested else -math.inf

    def settle(self, band: Band, found: SortedTally, first: int, fronts: Floats) -> None:
        """Extend the history through a band, as `_settle` does, and let the forecast learn."""
        start, self._long_forecast, self._wanted_steps = self.step, None, 0
        begun = _Progress(start, self.delayed_loss, self.lost, self.in_cascade)
        reached = _settle(self._recursion, begun, band, found, first, fronts)
        self.step, self.delayed_loss, self.lost, self.in_cascade = reached
        self.fronts[start : self.step] = fronts[first : first + self.step - start]
        self._update_push_per_loss()
        if self._is_guessed and not self.has_ended:
            pushes = self._pushes_so_far()
            if self.in_cascade:
                pushes = np.append(pushes, self._push_if(self.lost))
            self.forecast.learn(pushes, start)

    def _update_push_per_loss(self) -> None:
        """Tell the forecast |α|·G′(L)/N, which is capped at |α|."""
        inverse_slope = self.front.law.critical_density(1 - self.lost / self.particles)
        self.forecast.push_per_loss = abs(self.front.alpha) / max(self.particles * inverse_slope, 1)

    def _push_if(self, lost: int) -> float:
        """Compute the push in the present step, if so many particles are lost."""
        weight = self.steps.delay_weights[self.step]
        delayed = next_delayed_loss(self.delayed_loss, weight, lost / self.particles)
        return abs(self.front.scalar_push(delayed))

    def _pushes_so_far(self) -> Floats:
        """Record the push with which the present step begins, and return all up to it."""
        self.pushes[self.step] = self._push_if(self.counts[self.step])
        return self.pushes[: self.step + 1]

    def _of_front(self, pushes: Band) -> Band:
        """Turn bounds on the push into bounds on the front."""
        start, least, most = pushes
        shift = self.steps.external_shift[start : start + len(least)]
        if self.front.alpha < 0:
            return Band(start, shift - most, shift - least)
        return Band(start, shift + least, shift + most)
