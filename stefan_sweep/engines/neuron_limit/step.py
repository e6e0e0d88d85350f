"""The equation on one time step of the neurons' limit.

There the loss is a polynomial, which is given by its rises up to Radau's points. They are those
for which no mass is left below zero at any of these points.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre, polynomial

from stefan_sweep.engines.neuron_limit.past import Past
from stefan_sweep.engines.neuron_limit.paths import DEGREE, LENGTH
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.network import Member

_POINTS = np.append(legendre.legroots([*[0] * (DEGREE - 1), 1, -1])[:-1], 1.0)
_WITH_START = np.append(-1.0, _POINTS)
# These take a polynomial's rises at the points to its coefficients, and to its slopes there.
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_WITH_START, DEGREE))[:, 1:]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_WITH_START, DEGREE))[:, 1:]
_DIFFERENTIATE = polynomial.polyvander(_POINTS, DEGREE - 1) @ polynomial.polyder(_TO_POWERS)
_INTEGRATE, _IDENTITY = np.linalg.inv(_DIFFERENTIATE), np.eye(DEGREE)
_MOST_ITERATIONS = 20


class State(NamedTuple):
    """The time, the loss, and the part L − H of that which a delay has not yet passed on."""

    t: float
    loss: float
    pending: float


class Trial(NamedTuple):
    """A step in the form of `paths`, and its rises of L, of H and of the way up to the points."""

    step: Floats
    rises: Floats
    delayed_rises: Floats
    ways: Floats

    @property
    def error(self) -> float:
        """The size of the last Legendre terms of L and H, or of any fall of L."""
        terms = np.abs(_TO_LEGENDRE[-2:] @ np.column_stack([self.rises, self.delayed_rises]))
        return max(terms[1].max(), terms[0].max() / 8, -np.diff(self.rises, prepend=0).min() / 4)

    @property
    def last_rate(self) -> float:
        return 2 * _DIFFERENTIATE[-1] @ self.rises / self.step[LENGTH]


class CollocationStep:
    """The step of this length that follows the `past`, for a group with the coupling `alpha`."""

    def __init__(
        self, past: Past, member: Member, alpha: float, state: State, length: float
    ) -> None:
        self._past, self._law, self._alpha = past, member.front.law, alpha
        self._state, self._length, front = state, length, member.front
        past.try_length(length)
        self._times = length * (_POINTS + 1) / 2
        self._leaked = np.exp(member.leak * self._times)
        knot = front.knots.searchsorted(state.t, "right")
        ends = front.knots[knot - 1 : knot + 1]
        self._moves = -self._times * (np.diff(front.certain_shift(ends)) / np.diff(ends)).item()
        self._delaying = _IDENTITY
        if front.delay:  # H′ = (L − H)/d, by collocation too
            pace = min(length / 2 / front.delay, 1e100)
            self._delaying = pace * np.linalg.inv(_DIFFERENTIATE + pace * _IDENTITY)
        self._to_ways = _INTEGRATE * self._leaked @ _DIFFERENTIATE

    def _trial(self, rises: Floats) -> Trial:
        _, loss, pending = self._state
        delayed = self._delaying @ (rises + pending)
        with np.errstate(invalid="ignore", divide="ignore"):  # beyond the range of G
            pushes = self._alpha * self._law.rise(1 - loss + pending, delayed)
            ways = self._to_ways @ (self._moves - pushes)
            step = np.concatenate([[self._length], _TO_POWERS @ rises, _TO_POWERS @ ways])
        return Trial(step, rises, delayed, ways)

    def solve_straight(self, most: float) -> Trial | None:
        """Solve for a loss that rises in a straight line, or return None if it rises by more.

        A first step needs this, since no polynomial follows a loss that begins as √t does.
        """
        line, end = (_POINTS + 1) / 2, _POINTS[-1:]

        def left_below(rise: float) -> float:
            step = self._trial(rise * line).step
            return (self._past.own_mass(step, end) + self._past.earlier_mass(step, end).mass).item()

        if not left_below(most) < 0:
            return None
        is_idle = left_below(0.0) <= 0
        rise = 0.0 if is_idle else scipy.optimize.brentq(left_below, 0, most, xtol=1e-6 * most)
        return self._trial(rise * line)

    def solve(self, rate: float, tolerance: float) -> Trial | None:
        """Solve by Newton's method, from a constant rate. Returns None if that fails."""
        past, trial, last_size = self._past, self._trial(rate * self._times), math.inf
        for iteration in range(_MOST_ITERATIONS):
            if not np.isfinite(trial.step).all():
                return None
            own, earlier = (
                past.own_mass(trial.step, _POINTS),
                past.earlier_mass(trial.step, _POINTS),
            )
            if last_size > 1e-3 * trial.rises[-1] + tolerance:
                jacobian = self._jacobian(trial, own, earlier.density)
            try:
                change = np.linalg.solve(jacobian, own + earlier.mass)
            except np.linalg.LinAlgError:
                return None
            size, trial = float(np.abs(change).max()), self._trial(trial.rises - change)
            if size * (min(2 * size / last_size, 1) if iteration else 1) <= tolerance / 30:
                return trial
            if not size < 3 * last_size:
                return None
            last_size = size
        return None

    def _jacobian(self, trial: Trial, own: Floats, density: Floats) -> Floats:
        """The slopes of the mass below zero in each rise. Earlier paths feel only the way."""
        nudge, columns = 1e-7 * abs(trial.rises[-1]) + 1e-14, []
        for other in map(self._trial, trial.rises + nudge * _IDENTITY):
            moved = density * (other.ways - trial.ways) / self._leaked
            columns.append((self._past.own_mass(other.step, _POINTS) - own - moved) / nudge)
        return np.transpose(columns)
