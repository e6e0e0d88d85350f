"""One solve of the neurons' limit: a march of steps, with a blow-up wherever the spikes need one.

A step is kept if its error is within the tolerance. Towards a blow-up the steps shrink, until the
mass just ahead of zero is more than enough to carry its own push.
"""

import math

import numpy as np

from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS
from stefan_sweep.engines.neuron_limit.blow_up import blow_up, profile_of
from stefan_sweep.engines.neuron_limit.past import Past
from stefan_sweep.engines.neuron_limit.paths import DEGREE, Neuron
from stefan_sweep.engines.neuron_limit.step import CollocationStep, State, Trial
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.initial_cascade import initial_pushes
from stefan_sweep.model.network import Network

# A step is at most so many times 1/λ, so that a polynomial can follow the leak.
_LONGEST = 1.5
# A surplus within the push of this loss sets a blow-up off. So that is the error of its foot.
TRIGGER = 2e-6
_TRIGGERS = TRIGGER * 2.0 ** -np.arange(3.0)
# The march gives up where a step moves a particle by less than this share of the nearest distance.
_LEAST_MOTION = 1e-5
# The first step, and the first after a blow-up, loses at most the tolerance, or else so much.
_LEAST_FIRST_LOSS = 1e-8
# At α = r, blow-ups may follow each other ever faster. After so many, they count as endless.
# So do so many spikes of each neuron, while their push is so many times all else that moves it.
_MOST_HASTENING, _SOARING = 10, 30
# The quadrature nodes that one solve may evaluate, which take some twenty seconds.
_WORK = 5e8


class March:
    """A solve for a network of one group, to a `tolerance` for each step's loss.

    `starts` has the time and the loss at the start of each of `past.steps`. The march has got to
    `t` and `loss`. If it `is_endless`, a cascade with no end has stopped it there. For each
    time of a `field` that it has passed, `masses` has the mass below the edges of the bins.
    """

    def __init__(
        self, network: Network, tolerance: float, field: FieldRequest | None = None
    ) -> None:
        (member,), push = network.members, initial_pushes(network).item()
        self._member, self._front, density = member, member.front, member.density
        self._alpha, self._tolerance = network.couplings.item(), tolerance
        self.t, self.loss, self._pending = 0.0, float(density.cdf(push)), 0.0
        self.is_endless = False
        self.starts, self.blow_ups = list[tuple[float, float]](), [0.0] * bool(push)
        self._loss_when_calm = self.loss
        self._sizes, (self._runaway,) = list[float](), network.runaways
        self._nearest = 1e-8 * min(self._front.spread, abs(self._alpha) or math.inf)
        self._field_times = field.times if field else ()
        self._edges = np.maximum(field.edges if field else [], 0)
        self._stops = np.union1d(self._front.knots, self._field_times)

        def mass_within(x: Floats) -> Floats:
            return density.cdf(x + push) - self.loss

        self.masses = {0.0: mass_within(self._edges)}
        start = profile_of(mass_within, density.breakpoints - push, self._nearest, 1e-13)
        self.past = Past(
            Neuron(member.leak, self._front.variance), member.reset, member.refractory, start
        )

    @property
    def is_complete(self) -> bool:
        return self.t == self._front.horizon

    @property
    def has_given_up(self) -> bool:
        return not (self.is_complete or self.is_endless)

    def run(self, through_blow_ups: bool = True) -> "March":
        """March to the horizon, or to the first blow-up, or for as long as the work allows."""
        while surplus_at := self._march():
            self.blow_ups.append(self.t)
            if through_blow_ups:
                self._blow_up(surplus_at)
            if self.is_endless or not through_blow_ups:
                break
        return self

    def _march(self) -> float:
        """Take steps until a blow-up is due, and return where its surplus lies. Otherwise 0."""
        front, leak = self._front, self._member.leak
        longest = _LONGEST / leak if leak else math.inf
        length, rate, failures = 1e-6 * min(front.horizon, longest), 0.0, 0
        shortest, is_first = (_LEAST_MOTION * self._nearest) ** 2 / front.variance, True
        while not self.is_complete and self.past.work < _WORK:
            if not front.law.is_bounded and self.loss > 1 - FEWEST_SURVIVORS:
                self.t, self.loss = front.horizon, 1.0
                break
            knot = self._stops[self._stops.searchsorted(self.t, "right")].item()
            left, length = knot - self.t, min(length, longest)
            length = left if left <= 1.05 * length else min(length, left / 2)
            state = State(self.t, self.loss, self._pending)
            step = CollocationStep(self.past, self._member, self._alpha, state, length)
            trial = (
                step.solve_straight(max(self._tolerance, _LEAST_FIRST_LOSS))
                if is_first
                else step.solve(rate, self._tolerance)
            )
            error = (
                math.inf if trial is None else 1.0 if is_first else trial.error / self._tolerance
            )
            if trial is None or error > 1:
                if length < (1e-250 if is_first else shortest):
                    break
                failures += 1
                length *= max(0.8 * error ** (-1 / 5), 0.1) if failures < 3 else 0.1
                continue
            self._accept(trial, knot if length == left else min(self.t + length, knot))
            before, rate = rate, max(trial.last_rate, 0.0)
            if surplus_at := self._surplus_at(rate):
                return surplus_at
            if self._soars_for_good(rate):
                self.is_endless = True
                break
            growth = min(0.85 * max(error, 1e-9) ** (-1 / DEGREE), 1.0 if failures else 4.0)
            # Before a blow-up, the time that is left falls as 1/rate².
            is_soaring = self._alpha**2 * rate * trial.rises[-1] > front.variance / 100
            length *= growth * ((before / rate) ** 2 if is_soaring and 0 < before < rate else 1)
            if is_first:
                shortest = min(shortest, 1e-4 * length)
            failures, is_first = 0, False
        return 0.0

    def _accept(self, trial: Trial, end: float) -> None:
        self.starts.append((self.t, self.loss))
        self.past.accept(trial.step)
        self._pending += trial.rises[-1] - trial.delayed_rises[-1]
        self.t, self.loss = end, self.loss + trial.rises[-1]
        if end in self._field_times:
            self.masses[end] = self.past.mass_within(self._edges)

    def _needed(self, x: Floats) -> Floats:
        """The rise of the loss whose push is x."""
        return self._front.law.loss_for_rise(1 - self.loss, x / self._alpha)

    def _surplus_at(self, rate: float) -> float:
        """A tiny distance within which the mass more than carries its own push, or else 0."""
        if self._alpha <= 0 or self._front.delay:
            return 0.0
        survivors = 1.0 if self._member.reset else max(1 - self.loss, FEWEST_SURVIVORS)
        per_loss = self._alpha / float(self._front.law.critical_density(survivors))
        x = self._alpha * _TRIGGERS / (1.0 if self._front.law.is_bounded else survivors**0.5)
        x *= self._front.law.flatness(survivors)
        # The density rises from 0 within a layer of the width σ²/(2·the push's speed).
        if 2 * per_loss * rate * x[0] < self._front.variance:
            return 0.0
        return float(x[self.past.mass_within(x) > self._needed(x)].max(initial=0.0))

    def _soars_for_good(self, rate: float) -> bool:
        """Whether spikes with a delay have long gained more from their push than all else takes."""
        member, front = self._member, self._front
        if not (self._runaway.speed < math.inf and member.reset and front.delay):
            return False
        others = abs(front.drift) + member.leak * member.reset + front.variance / member.reset
        rate = min(rate, self._pending / front.delay)  # a stimulus may drive the rest
        if (self._alpha - member.reset) * rate < _SOARING * others or self.t < self._runaway.since:
            self._loss_when_calm = self.loss
        return self.loss > self._loss_when_calm + _MOST_HASTENING

    def _are_hastening(self) -> bool:
        """Whether each of the last blow-ups was larger and sooner than the one before it."""
        gaps, sizes = np.diff(self.blow_ups[-_MOST_HASTENING:]), self._sizes[-_MOST_HASTENING:]
        is_faster = (np.diff(gaps) < 0).all() and (np.diff(sizes) > 0).all()
        return bool(self._runaway.speed == 0 and len(sizes) == _MOST_HASTENING and is_faster)

    def _blow_up(self, start: float) -> None:
        member, error = self._member, self._tolerance / 30
        before = profile_of(self.past.mass_within, np.empty(0), self._nearest, error)
        most = (
            1.0
            if member.reset
            else member.front.law.rise_until(1 - self.loss, FEWEST_SURVIVORS / 2)
        )
        reset = None if member.refractory else member.reset
        size, mass, breakpoints = blow_up(
            before, self._needed, start, 1.001 * self._alpha * most, reset
        )
        self._sizes.append(size)
        self.is_endless = size == math.inf or self._are_hastening()
        if not self.is_endless:
            self.starts.append((self.t, self.loss))
            self.past.add_blow_up(size)
            self.past.begin_anew(profile_of(mass, breakpoints, self._nearest, error))
            self.loss += size
