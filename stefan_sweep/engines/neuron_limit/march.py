"""One solve of the neurons' limit: a march of steps, with a blow-up wherever the spikes need one.

On a step the loss is a polynomial, given by its rises at Radau's points. Newton's method finds
those for which the equation holds there. The step is kept if its last Legendre coefficients are
within the tolerance. Towards a blow-up the steps shrink, until the mass just ahead of zero is more
than enough to carry its own push.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from stefan_sweep.engines.limit.scaled_front import FEWEST_SURVIVORS
from stefan_sweep.engines.neuron_limit.blow_up import blow_up, profile_of
from stefan_sweep.engines.neuron_limit.past import Past
from stefan_sweep.engines.neuron_limit.paths import DEGREE, Neuron
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.initial_cascade import initial_pushes
from stefan_sweep.model.network import Network

_POINTS = np.append(legendre.legroots([*[0] * (DEGREE - 1), 1, -1])[:-1], 1.0)
_WITH_START = np.append(-1.0, _POINTS)
# These take a polynomial's rises at the points to its coefficients, and to its slopes there.
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_WITH_START, DEGREE))[:, 1:]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_WITH_START, DEGREE))[:, 1:]
_DIFFERENTIATE = polynomial.polyvander(_POINTS, DEGREE - 1) @ polynomial.polyder(_TO_POWERS)
_INTEGRATE, _IDENTITY = np.linalg.inv(_DIFFERENTIATE), np.eye(DEGREE)
# A step is at most so many times 1/λ, so that a polynomial can follow the leak.
_LONGEST = 1.5
# A surplus within the push of this loss sets a blow-up off. So that is the error of its foot.
TRIGGER = 2e-6
_TRIGGERS = TRIGGER * 2.0 ** -np.arange(3.0)
_MOST_ITERATIONS, _MOST_FAILURES = 10, 60
# The quadrature nodes that one solve may evaluate, which take about a minute.
_WORK = 1.5e9


class _Trial(NamedTuple):
    """A step as `paths` has it, its rises of L and of H, and those of the way at the points."""

    step: Floats
    rises: Floats
    delayed_rises: Floats
    ways: Floats


class March:
    """A solve for a network of one group, to a `tolerance` for each step's loss.

    `starts` has the time and the loss at the start of each of `past.steps`. The march has got to
    `t` and `loss`. If it `is_endless`, a blow-up with no end has stopped it there.
    """

    def __init__(self, network: Network, tolerance: float) -> None:
        (self._member,), self._alpha, self._tolerance = (
            network.members,
            network.couplings.item(),
            tolerance,
        )
        member, push = self._member, initial_pushes(network).item()
        self._front, density = member.front, member.density
        self.t, self.loss, self._pending, self.is_endless = (
            0.0,
            float(density.cdf(push)),
            0.0,
            False,
        )
        self.starts, self.blow_ups = list[tuple[float, float]](), [0.0] * bool(push)
        self._nearest = 1e-8 * min(self._front.spread, abs(self._alpha) or math.inf)
        start = profile_of(
            lambda x: density.cdf(x + push) - self.loss,
            density.breakpoints - push,
            self._nearest,
            1e-13,
        )
        self.past = Past(
            Neuron(member.leak, self._front.variance), member.reset, member.refractory, start
        )

    @property
    def is_complete(self) -> bool:
        return self.t == self._front.horizon

    def run(self, through_blow_ups: bool = True) -> "March":
        """March to the horizon, or to the first blow-up, or for as long as the work allows."""
        front, leak = self._front, self._member.leak
        length, rate, failures = 1e-6 * min(front.horizon, 1 / (leak or 1e-300)), 0.0, 0
        while not (self.is_complete or self.is_endless or self.past.work > _WORK):
            if not front.law.is_bounded and self.loss > 1 - FEWEST_SURVIVORS:
                self.t, self.loss = front.horizon, 1.0
                break
            knot = front.knots[front.knots.searchsorted(self.t, "right")].item()
            length = min(length, _LONGEST / leak) if leak else length
            length = left if (left := knot - self.t) <= 1.05 * length else min(length, left / 2)
            trial = self._solve(length, rate)
            error = math.inf if trial is None else self._error(trial)
            if trial is None or error > 1:
                if (failures := failures + 1) > _MOST_FAILURES:
                    break
                length *= max(0.8 * error ** (-1 / 5), 0.1) if failures < 3 else 0.1
                continue
            self._accept(trial, length, knot if length == left else min(self.t + length, knot))
            before, rate = rate, max(2 * _DIFFERENTIATE[-1] @ trial.rises / length, 0.0)
            growth = min(0.85 * max(error, 1e-9) ** (-1 / DEGREE), 1.0 if failures else 4.0)
            # Before a blow-up, the time that is left is about 1/rate².
            is_soaring = self._alpha * rate * trial.rises[-1] * self._alpha > front.variance / 100
            length *= (
                min(growth, growth * (before / rate) ** 2) if is_soaring and before else growth
            )
            failures = 0
            if surplus_at := self._surplus_at(rate):
                self.blow_ups.append(self.t)
                if not through_blow_ups:
                    break
                self._blow_up(surplus_at)
                length, rate = 1e-12 * self._alpha**2 / front.variance, 0.0
        return self

    def _accept(self, trial: _Trial, length: float, end: float) -> None:
        self.starts.append((self.t, self.loss))
        self.past.accept(trial.step)
        self._pending += trial.rises[-1] - trial.delayed_rises[-1]
        self.t, self.loss = end, self.loss + trial.rises[-1]

    def _error(self, trial: _Trial) -> float:
        """A step's error in tolerances: its last terms, and any fall of its loss."""
        last_terms = np.abs(_TO_LEGENDRE[-2:] @ np.column_stack([trial.rises, trial.delayed_rises]))
        fall = -np.diff(trial.rises, prepend=0.0).min()
        return max(last_terms[1].max(), last_terms[0].max() / 8, fall / 4) / self._tolerance

    def _solve(self, length: float, rate: float) -> _Trial | None:
        """Solve the next step by Newton's method, from a constant rate. None if that fails."""
        front, past, times = self._front, self.past, length * (_POINTS + 1) / 2
        past.try_length(length)
        knot, leaked = front.knots.searchsorted(self.t, "right"), np.exp(self._member.leak * times)
        ends = front.knots[knot - 1 : knot + 1]
        moves = -times * (np.diff(front.certain_shift(ends)) / np.diff(ends)).item()
        delaying = _IDENTITY
        if front.delay:  # H′ = (L − H)/d, by collocation too
            pace = min(length / 2 / front.delay, 1e100)
            delaying = pace * np.linalg.inv(_DIFFERENTIATE + pace * _IDENTITY)
        to_ways = _INTEGRATE * leaked @ _DIFFERENTIATE

        def trial_of(rises: Floats) -> _Trial:
            delayed = delaying @ (rises + self._pending)
            pushes = self._alpha * front.law.rise(1 - self.loss + self._pending, delayed)
            ways = to_ways @ (moves - pushes)
            step = np.concatenate([[length], _TO_POWERS @ rises, _TO_POWERS @ ways])
            return _Trial(step, rises, delayed, ways)

        trial, last_size = trial_of(rate * times), math.inf
        for iteration in range(_MOST_ITERATIONS):
            if not np.isfinite(trial.step).all():
                return None
            own, earlier = (
                past.own_mass(trial.step, _POINTS),
                past.earlier_mass(trial.step, _POINTS),
            )
            if iteration == 0 or last_size > 1e-3 * trial.rises[-1] + self._tolerance:
                # The earlier paths feel the step only through its way, as a move of the barrier.
                nudge, columns = 1e-7 * abs(trial.rises[-1]) + 1e-14, []
                for other in map(trial_of, trial.rises + nudge * _IDENTITY):
                    moved = earlier.density * (other.ways - trial.ways) / leaked
                    columns.append((past.own_mass(other.step, _POINTS) - own - moved) / nudge)
                jacobian = np.transpose(columns)
            try:
                change = np.linalg.solve(jacobian, own + earlier.mass)
            except np.linalg.LinAlgError:
                return None
            size, trial = float(np.abs(change).max()), trial_of(trial.rises - change)
            if size * (min(2 * size / last_size, 1) if iteration else 1) <= self._tolerance / 30:
                return trial
            if not size < 2 * last_size:
                return None
            last_size = size
        return None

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
        # The density rises from 0 within a layer of the width σ²/(2·the push's speed).
        if 2 * per_loss * rate * x[0] < self._front.variance:
            return 0.0
        return float(x[self.past.mass_within(x) > self._needed(x)].max(initial=0.0))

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
        self.is_endless = size == math.inf
        if not self.is_endless:
            self.starts.append((self.t, self.loss))
            self.past.add_blow_up(size)
            self.past.begin_anew(profile_of(mass, breakpoints, self._nearest, error))
            self.loss += size
