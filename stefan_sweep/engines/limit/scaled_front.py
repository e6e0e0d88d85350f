"""The front as the limit's solver sees it: in its units, in continuous time, from a stage's start.

    Λ_t = α·G(H_t) + the external shift,      H′ = (L − H)/d

The first term is the *push*, G is the feedback law, and H is the *delayed loss*, which is the loss
L if the delay d is 0. A *stage* is a stretch of time without a jump. The *external shift* comes
from the drift and the shock, since the limit has no common noise. So it is linear between the
shock's *knots*. See docs/methods.md, "The limit".
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stefan_sweep.engines.limit.quadrature import FROM_RISES, POINTS, basis
from stefan_sweep.engines.scales import TRIGGER_SHARES
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import LINEAR, FeedbackLaw, Numbers
from stefan_sweep.model.front import Front

# Where G is unbounded, a smaller share of survivors counts as none, since G would magnify the
# solver's error in it.
FEWEST_SURVIVORS = 1e-7
# A knot that is nearer than this share of the time has been reached.
_REACHED = 1e-13


class Units(NamedTuple):
    """The solver's units. `variance` is what a particle gains in the user's unit of time.

    The unit of `length` is α where the loss can cascade, so that the paper's front is its loss.
    Otherwise it is the particles' spread at the horizon. They spread by it in a unit of time.
    """

    length: float
    variance: float

    @classmethod
    def of(cls, front: Front) -> Self:
        return cls(front.alpha if front.cascades else front.spread, front.variance)

    def solver_time(self, t: Numbers) -> Numbers:
        return np.multiply(t, self.variance) / self.length / self.length

    def user_time(self, t: Numbers) -> Numbers:
        return np.multiply(t, self.length) * self.length / self.variance


class StageState(NamedTuple):
    """How far the time, the loss, the front and its external shift have gone in a stage.

    `pending_loss` is L − H, the loss that a delay has not yet passed on to the front.
    """

    t: float = 0.0
    loss: float = 0.0
    front: float = 0.0
    external_shift: float = 0.0
    pending_loss: float = 0.0


@dataclass(frozen=True, eq=False)
class ScaledFront:
    """The front in one stage, which begins at `start_time` with `start_loss` and `start_pending`.

    `alpha` and `delay` are in the solver's units. The front `cascades` if α > 0 with no delay, and
    `is_proportional` if Λ = L. The external shift is `shifts` at the times `knots`, both of shape
    (knot,). These count from time zero, and the methods' times t from the stage's start.
    """

    alpha: float
    law: FeedbackLaw
    delay: float
    cascades: bool
    is_proportional: bool
    can_fall: bool
    knots: Floats
    shifts: Floats
    start_time: float = 0.0
    start_loss: float = 0.0
    start_pending: float = 0.0

    @classmethod
    def of(cls, front: Front) -> Self:
        """The front of the first stage. Its knots go on beyond the horizon."""
        units, end = Units.of(front), 2 * front.horizon
        times = front.shock.times if front.shock else np.zeros(1)
        times = np.append(times[times < end], end)
        shifts = front.external_shift(times) / units.length
        can_fall = front.alpha < 0 or bool((np.diff(shifts) < 0).any())
        alpha, delay = front.alpha / units.length, float(units.solver_time(front.delay))
        kind = front.cascades, front.is_proportional, can_fall
        return cls(alpha, front.law, delay, *kind, units.solver_time(times), shifts)

    def without_survivors(self) -> Self:
        """Once all are lost the front is of no account, so the simplest one takes its place."""
        simplest = replace(self, alpha=1.0, law=LINEAR, delay=0.0, cascades=True)
        return replace(simplest, is_proportional=True, start_loss=1.0, start_pending=0.0)

    def survivors(self, stage_loss: float = 0.0) -> float:
        """1 − L, once the stage has lost so much."""
        return 1 - self.start_loss - stage_loss

    def too_few_survive(self, stage_loss: float = 0.0) -> bool:
        return not self.law.is_bounded and self.survivors(stage_loss) < FEWEST_SURVIVORS

    def further_push(self, state: StageState, more: Numbers) -> Numbers:
        """α·(G(H + more) − G(H)), from the H of this state. NaN beyond the range of G."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.alpha * self.law.rise(self.survivors(state.loss) + state.pending_loss, more)

    def push_per_loss(self, state: StageState, more: Numbers = 0.0) -> Numbers:
        """α·G′(H + more), the derivative of `further_push`."""
        one_less_delayed = np.subtract(self.survivors(state.loss) + state.pending_loss, more)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.alpha / self.law.critical_density(one_less_delayed)

    def loss_for_jump(self, x: Numbers, stage_loss: float = 0.0) -> Numbers:
        """The further loss that carries a front which cascades on by x at once."""
        return self.law.loss_for_rise(self.survivors(stage_loss), x)

    def deficit(self, x: Floats, linear_deficit: Floats, stage_loss: float = 0.0) -> Floats:
        """The mass that is lacking for a jump by x, given x − (the survivors' mass within x)."""
        return linear_deficit + (self.loss_for_jump(x, stage_loss) - x)

    def trigger_distances(self, jump_scale: float, stage_loss: float = 0.0) -> Floats:
        """The distances, falling, at which a *surplus* (a negative deficit) sets off a jump.

        They are tiny shares of the *jump scale*, which is 1 unless the problem has far finer
        features. Where G is unbounded they grow as the survivors run out, or else rounding would
        fake a surplus.
        """
        survivors = 1 if self.law.is_bounded else max(self.survivors(stage_loss), FEWEST_SURVIVORS)
        jump_scale *= self.law.flatness(self.survivors(stage_loss))
        return jump_scale * TRIGGER_SHARES / math.sqrt(survivors)

    def _next_knot(self, t: float) -> int:
        return int(self.knots.searchsorted((self.start_time + t) * (1 + _REACHED), "right"))

    def time_to_knot(self, t: float) -> float:
        return float(self.knots[self._next_knot(t)] - (self.start_time + t))

    def shift_speed(self, t: float) -> float:
        """The slope of the external shift, from t to the next knot."""
        k, shifts, knots = self._next_knot(t), self.shifts, self.knots
        return float((shifts[k] - shifts[k - 1]) / (knots[k] - knots[k - 1]))

    def further_shift(self, t: float, later: Floats) -> Floats:
        """The external shift's rise from t to t + later, for rising `later`.

        Near a jump, `later` is far below the rounding of t, so the two are added only past a knot.
        """
        speed, to_knot = self.shift_speed(t), self.time_to_knot(t)
        if later[-1] <= to_knot:
            return speed * later
        beyond = np.interp(self.start_time + t + later, self.knots, self.shifts)
        beyond += speed * to_knot - self.shifts[self._next_knot(t)]
        return np.where(later <= to_knot, speed * later, beyond)

    def state_without_loss(self, t: float) -> StageState:
        """The state at t if the stage has lost nobody. The pending loss decays as exp(−t/d)."""
        pending = self.start_pending
        passed_on = -pending * math.expm1(-t / self.delay) if pending else 0.0
        shift = 0.0 if self.is_proportional else self.further_shift(0.0, np.array([t])).item()
        push = float(self.further_push(StageState(pending_loss=pending), np.array(passed_on)))
        return StageState(t, 0.0, shift + push, shift, pending - passed_on)

    def calm_time(self) -> float:
        """How long a front without new loss moves by under 0.03·√t, and meets no knot."""
        pending = self.start_pending
        pushing = self.push_per_loss(StageState(pending_loss=pending)) * pending / (self.delay or 1)
        speed = abs(self.shift_speed(0.0)) + abs(float(pushing))
        return min(self.time_to_knot(0.0), (0.03 / max(speed, 1e-140)) ** 2)

    def smooth_span(self, t: float, span: float, allowed: float) -> float:
        """Shorten a step from t until its polynomial follows the external shift at every knot.

        A *span* is a step's length in log t. One that is shortened ends at a knot.
        """
        now, first = self.start_time + t, self._next_knot(t)
        last = int(self.knots.searchsorted(now + t * math.expm1(span)))
        while last > first:
            to_knots = self.knots[first:last] - now
            spans = np.log1p(to_knots / t)
            fitted = FROM_RISES @ self.further_shift(t, t * np.expm1((POINTS + 1) * span / 2))
            misses = basis(2 * spans / span - 1) @ fitted - self.further_shift(t, to_knots)
            if np.abs(misses).max() <= allowed:
                break
            last = first + (last - first) // 4
            span = float(spans[last - first])
        return span
