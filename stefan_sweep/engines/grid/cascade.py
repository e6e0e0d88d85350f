"""One step of the implicit scheme: the least mass whose loss moves the front over no more."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import scipy

from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.model.front import Front, next_delayed_loss

# The grid knows the mass that a move passes over to this share.
_ROUNDING = 1e-13
# The survivors are smooth on the scale of a deviation, so no root hides in this share of one.
_STRIDE = 0.25


@dataclass
class Cascade:
    """`doubt` is the mass by which rounding may have moved its end."""

    survivors: Survivors
    time: float
    known: float
    gain: float
    front: Front
    delayed_before: float
    doubt: float = 0.0

    def passed(self, loss: float) -> tuple[float, float]:
        """The mass below the front that feels this loss, and the density there."""
        front = self.front.scalar_push(self._delayed(loss)) + self.known
        return self.survivors.would_pass(self.time, front) if front < math.inf else (1.0, 0.0)

    def least_mass(self, loss_after: Callable[[float], float]) -> float:
        """Newton's method from below, in short strides, where plain iteration would crawl."""
        taken = short = 0.0
        stride = _STRIDE * self.survivors.deviation(self.time)
        while (loss := loss_after(taken)) < 1:
            mass, density = self.passed(loss)
            gap, speed = max(mass, 0.0) - taken, self._speed(loss)
            slack, longest = 1 - density * speed, stride / speed if speed else math.inf
            if abs(gap) <= _ROUNDING * taken:
                self.doubt = min(_ROUNDING * taken / max(slack, 1e-300), longest)
                break
            if gap < 0:
                return self._root(loss_after, short, taken)
            step = min(gap / slack, longest) if slack > 0 else longest
            short, taken = taken, taken + max(step, gap)
        else:  # the last stride may have passed a root, if the mass ends before it
            if taken and self.passed(1.0)[0] < taken:
                return self._root(loss_after, short, taken)
        return taken

    def _root(self, loss_after: Callable[[float], float], low: float, high: float) -> float:
        def gap(taken: float) -> float:
            return self.passed(loss_after(taken))[0] - taken

        return float(scipy.optimize.brentq(gap, low, high, xtol=_ROUNDING * high))

    def _speed(self, loss: float) -> float:
        """How far the front moves for a unit of loss."""
        critical = self.front.law.critical_density(1 - self._delayed(loss))
        return self.front.alpha * self.gain / critical

    def _delayed(self, loss: float) -> float:
        return next_delayed_loss(self.delayed_before, self.gain, loss)
