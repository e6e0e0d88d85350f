"""The cascade in one step of the implicit scheme.

Losing the mass m moves the front, which then passes over a mass P(m) of the diffused density.
The step loses the least m with P(m) = m. The front is Λ = α·G(H) + the external shift. G is the
feedback law, and the delayed loss is H = (1 − w)·(the last H) + w·L, for the loss L and the delay
weight w. See docs/methods.md, "The implicit step".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import scipy

from stefan_sweep.engines.grid.survivors import MassBelow, Survivors
from stefan_sweep.model.front import Front, next_delayed_loss

# The relative error of P(m).
_ROUNDING = 1e-13
# Unless m ← P(m) goes further, an iteration moves the front by at most this share of the step's
# standard deviation. The diffused density is smooth on that scale, so no root is stepped over.
_LONGEST_MOVE = 0.25


@dataclass(slots=True)
class Cascade:
    """The step of the `survivors` to `time`, with all that the front's position there depends on.

    After `least_mass`, `error` is the mass by which rounding may have moved its answer.
    """

    survivors: Survivors
    time: float
    front: Front
    external_shift: float
    last_delayed_loss: float
    delay_weight: float
    error: float = 0.0

    def passed(self, loss: float) -> MassBelow:
        """The mass that the front passes over, if the step ends with this loss."""
        position = self.front.scalar_push(self._delayed_loss(loss)) + self.external_shift
        if position < math.inf:
            return self.survivors.would_pass(self.time, position)
        return MassBelow(1.0, 0.0)

    def least_mass(self, loss_after: Callable[[float], float]) -> float:
        """Find the least m with P(m) = m, where `loss_after(m)` is the loss that m leads to.

        The iteration m ← P(m) would crawl near a jump. So this is Newton's method from below,
        m ← m + (P − m)/(1 − P′), with P′ = (the density at the front)·dΛ/dL. Its steps are kept
        short, but never shorter than P − m, which cannot overshoot.
        """
        mass = previous = 0.0
        longest_move = _LONGEST_MOVE * self.survivors.step_sd(self.time)
        while (loss := loss_after(mass)) < 1:
            passed, density = self.passed(loss)
            gap, push_per_loss = max(passed, 0.0) - mass, self._push_per_loss(loss)
            damping = 1 - density * push_per_loss
            longest = longest_move / push_per_loss if push_per_loss else math.inf
            longest = min(longest, self._loss_to_kink(loss))
            if abs(gap) <= _ROUNDING * mass:
                self.error = min(_ROUNDING * mass / max(damping, 1e-300), longest)
                break
            if gap < 0:
                return self._root_between(loss_after, previous, mass)
            step = min(gap / damping, longest) if damping > 0 else longest
            previous, mass = mass, mass + max(step, gap)
        else:  # the step that took the loss to 1 may have passed a root
            if mass and self.passed(1.0).mass < mass:
                return self._root_between(loss_after, previous, mass)
        return mass

    def _root_between(self, loss_after: Callable[[float], float], low: float, high: float) -> float:
        def gap(mass: float) -> float:
            return self.passed(loss_after(mass)).mass - mass

        return float(scipy.optimize.brentq(gap, low, high, xtol=_ROUNDING * high))

    def _push_per_loss(self, loss: float) -> float:
        """dΛ/dL = α·w·G′(H), for the delay weight w."""
        critical = self.front.law.critical_density(1 - self._delayed_loss(loss))
        return self.front.alpha * self.delay_weight / critical

    def _loss_to_kink(self, loss: float) -> float:
        """The further loss that takes G just past its next kink, beyond which it may be steeper."""
        if not len(kinks := self.front.law.kinks):
            return math.inf
        to_kinks = (kinks - self._delayed_loss(loss)) / max(self.delay_weight, 1e-300)
        return float(to_kinks[to_kinks >= 0].min(initial=math.inf)) + _ROUNDING

    def _delayed_loss(self, loss: float) -> float:
        return next_delayed_loss(self.last_delayed_loss, self.delay_weight, loss)
