"""How the front answers the loss and the time, in the solver's units.

The unit of length is α where the loss can cascade, so that in the paper's equation the front is the
loss. The unit of time is that in which a particle spreads so far.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stefan_sweep.engines.limit.panels import FROM_ADVANCES, PLACES, basis
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import LINEAR, FeedbackLaw
from stefan_sweep.model.problem import Problem

# With log feedback, fewer survivors than this count as none. The front would only echo their error.
LAST_SHARE = 1e-7
# A knot that is nearer than this share of the time has been reached.
_REACHED = 1e-13


class Units(NamedTuple):
    length: float
    variance: float

    @classmethod
    def of(cls, problem: Problem) -> Self:
        front = problem.front
        spread = math.sqrt(front.variance * problem.horizon)
        return cls(problem.front.alpha if front.cascades else spread, front.variance)

    def scaled(self, t: Floats) -> Floats:
        return t * self.variance / self.length / self.length

    def unscaled(self, t: Floats) -> Floats:
        return t * self.length * self.length / self.variance


class State(NamedTuple):
    """Since the start of a stage: the time, the loss, the front's move and its known part.

    `lag` is L − H, the loss that is yet to be felt.
    """

    t: float = 0.0
    gain: float = 0.0
    front: float = 0.0
    known: float = 0.0
    lag: float = 0.0


@dataclass(frozen=True, eq=False)
class Response:
    """For a stage that begins at the time `start`, with `loss` and `lag`.

    The known part of the front is linear between `knots`, where it is at `heights`.
    """

    alpha: float
    law: FeedbackLaw
    delay: float
    cascades: bool
    knots: Floats
    heights: Floats
    is_proportional: bool
    can_fall: bool
    start: float = 0.0
    loss: float = 0.0
    lag: float = 0.0

    @classmethod
    def of(cls, problem: Problem) -> Self:
        front, units = problem.front, Units.of(problem)
        end, times = 2 * problem.horizon, problem.shock.times if problem.shock else np.zeros(1)
        times = np.append(times[times < end], end)
        heights, delay = (
            front.external_shift(times) / units.length,
            units.scaled(np.array(front.delay)),
        )
        can_fall = problem.front.alpha < 0 or bool((np.diff(heights) < 0).any())
        answer = problem.front.alpha / units.length, front.law, float(delay), front.cascades
        return cls(*answer, units.scaled(times), heights, front.is_proportional, can_fall)

    def from_here(self, start: float, loss: float, lag: float) -> Self:
        return replace(self, start=start, loss=loss, lag=lag)

    def for_nobody(self) -> Self:
        """With no survivors the front is of no account."""
        plain = replace(self, alpha=1.0, law=LINEAR, delay=0.0, lag=0.0)
        return replace(plain, cascades=True, is_proportional=True)

    def unfelt(self, state: State) -> float:
        """1 − H."""
        return 1 - self.loss - state.gain + state.lag

    def push(self, state: State, felt: Floats) -> tuple[Floats, Floats]:
        """The front's move when so much more loss is felt, and its derivative."""
        left = self.unfelt(state)
        with np.errstate(invalid="ignore", divide="ignore"):
            move = self.alpha * self.law.rise(left, felt)
            return move, self.alpha / self.law.critical_density(left - felt)

    def needed(self, x: Floats, gain: float = 0.0) -> Floats:
        """The loss that carries a front which cascades on by x at once."""
        return self.law.loss_for_rise(1 - self.loss - gain, x)

    def shortfall(self, x: Floats, linear: Floats, gain: float = 0.0) -> Floats:
        """The mass lacking for that, from what it would be with linear feedback."""
        return linear + (self.needed(x, gain) - x)

    def _next_knot(self, t: float) -> int:
        return int(self.knots.searchsorted((self.start + t) * (1 + _REACHED), "right"))

    def slope(self, t: float) -> tuple[float, float]:
        """That of the known part, and for how long it holds."""
        k, knots = self._next_knot(t), self.knots
        rise = self.heights[k] - self.heights[k - 1]
        return float(rise / (knots[k] - knots[k - 1])), float(knots[k] - (self.start + t))

    def known(self, t: float, later: Floats) -> Floats:
        """The known part's rise from t on. Near a jump, `later` is far below the rounding of t."""
        slope, room = self.slope(t)
        if later[-1] <= room:
            return slope * later
        beyond = np.interp(self.start + t + later, self.knots, self.heights)
        beyond += slope * room - self.heights[self._next_knot(t)]
        return np.where(later <= room, slope * later, beyond)

    def idle(self, t: float) -> State:
        """The state after a time without loss."""
        first = State(lag=self.lag)
        felt = -self.lag * math.expm1(-t / self.delay) if self.lag else 0.0
        known = 0.0 if self.is_proportional else self.known(0.0, np.array([t])).item()
        return State(
            t, 0.0, known + float(self.push(first, np.array(felt))[0]), known, self.lag - felt
        )

    def calm_time(self) -> float:
        """For so long, the front moves far less than a particle does unless there is a loss."""
        slope, room = self.slope(0.0)
        pull = self.push(State(lag=self.lag), np.zeros(()))[1] * self.lag / (self.delay or 1)
        return min(room, (0.03 / max(abs(slope) + abs(float(pull)), 1e-140)) ** 2)

    def smooth_span(self, t: float, span: float, allowed: float) -> float:
        """As much of a span of log t as has no knot that a panel's polynomial would miss."""
        now, first = self.start + t, self._next_knot(t)
        last = int(self.knots.searchsorted(now + t * math.expm1(span)))
        while last > first:
            offsets = self.knots[first:last] - now
            spans = np.log1p(offsets / t)
            panel = FROM_ADVANCES @ self.known(t, t * np.expm1((PLACES + 1) * span / 2))
            if (
                np.abs(basis(2 * spans / span - 1) @ panel - self.known(t, offsets)).max()
                <= allowed
            ):
                break
            last = first + (last - first) // 4
            span = float(spans[last - first])
        return span
