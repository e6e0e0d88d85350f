"""The feedback law G, by which a loss moves the front: the front's own move is α·G(H).

This is the only place that knows what G is. A new law is a subclass of `FeedbackLaw` with three
methods, and a row in `FEEDBACK_LAWS`. A user's own is a `ThroughKnots`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
import scipy

from stefan_sweep.model.densities import Floats

# One float, or an array of floats. A method gives back the shape that it is given.
Numbers: TypeAlias = Any
# Below this, a difference of two values of G has more error than the slope between them.
_SMALL_RISE = 1e-5


class FeedbackLaw(ABC):
    """A function G of the loss that starts at G(0) = 0, and has a positive slope throughout.

    G is either infinite at a loss of 1, or goes on rising beyond it, where solvers probe.
    A subclass defines `formula`, `slope` and `inverse`. All else follows from these, and a
    subclass replaces it only to be quicker, or to keep digits where few particles survive.
    """

    equation: ClassVar[str]
    is_linear: ClassVar[bool] = False
    # The numbers of a law that has any, in the form in which compiled code takes them.
    parameters: Floats = np.empty(0)
    # The losses at which the slope changes at once.
    kinks: Floats = np.empty(0)

    @staticmethod
    @abstractmethod
    def formula(loss: float, parameters: Floats) -> float:
        """G at one loss. Numba compiles this into the particle engine."""

    @abstractmethod
    def slope(self, loss: Numbers) -> Numbers:
        """G′ at these losses."""

    @abstractmethod
    def inverse(self, value: Numbers) -> Numbers:
        """The losses at which G has these values, to full relative precision near 0 too."""

    def value(self, loss: Numbers) -> Numbers:
        """G at these losses."""
        return np.vectorize(self.formula, [float], excluded={1})(loss, self.parameters)[()]

    @cached_property
    def is_bounded(self) -> bool:
        """Whether G(1) is finite. If not, the last few survivors move the front without bound."""
        return self.formula(1.0, self.parameters) < math.inf

    def value_from_log_survivors(self, log_survivors: Numbers) -> Numbers:
        """G at the loss 1 − exp(log_survivors), which may be too near 1 to be written itself."""
        return self.value(-np.expm1(log_survivors))

    def rise(self, survivors: float, more_loss: Numbers) -> Numbers:
        """G(h + more_loss) − G(h), from the loss h = 1 − survivors."""
        loss = 1 - survivors
        by_slope = more_loss * self.slope(loss + more_loss / 2)
        by_values = self.value(loss + more_loss) - self.value(loss)
        return np.where(np.abs(more_loss) < _SMALL_RISE, by_slope, by_values)

    def rise_until(self, survivors: float, last_survivors: float) -> float:
        """How far G rises while the survivors fall from the first share to the second."""
        return float(self.value(1 - last_survivors) - self.value(1 - survivors))

    def loss_for_rise(self, survivors: float, rise: Numbers) -> Numbers:
        """The further loss that makes G rise by so much: the inverse of the method `rise`."""
        loss = 1 - survivors
        by_slope = rise / self.slope(loss + rise / self.slope(loss) / 2)
        by_values = self.inverse(self.value(loss) + rise) - loss
        return np.where(np.abs(by_slope) < _SMALL_RISE, by_slope, by_values)

    def critical_density(self, survivors: Numbers) -> Numbers:
        """1/G′ at the loss 1 − survivors. A density above 1/α times this sets off a jump."""
        return 1 / self.slope(1 - survivors)

    def flatness(self, survivors: float) -> float:
        """G′ at the loss 1 − survivors, but at most 1.

        Solvers shrink their smallest distances by it, so that those stand for no larger a loss.
        """
        return 1 / max(float(self.critical_density(survivors)), 1.0)

    def critical_profile(self, x: Numbers) -> Numbers:
        """The critical density that a jump from time zero meets at the distance α·x."""
        return 1 / self.slope(self.inverse(x))


class Linear(FeedbackLaw):
    """The paper's law, in which the front moves in proportion to the loss."""

    equation, is_linear = "G(h) = h", True

    @staticmethod
    def formula(loss: float, parameters: Floats) -> float:
        return loss

    def slope(self, loss: Numbers) -> Numbers:
        return loss * 0.0 + 1.0

    def inverse(self, value: Numbers) -> Numbers:
        return value

    def value(self, loss: Numbers) -> Numbers:
        return loss

    def rise(self, survivors: float, more_loss: Numbers) -> Numbers:
        return more_loss

    def loss_for_rise(self, survivors: float, rise: Numbers) -> Numbers:
        return rise


class Logarithmic(FeedbackLaw):
    """The law in which each loss counts in proportion to the survivors, however few they are."""

    equation = "G(h) = -log(1 - h)"

    @staticmethod
    def formula(loss: float, parameters: Floats) -> float:
        return -math.log1p(-loss) if loss < 1 else math.inf

    def slope(self, loss: Numbers) -> Numbers:
        return 1 / (1 - loss)

    def inverse(self, value: Numbers) -> Numbers:
        return -scipy.special.expm1(-value)

    def value(self, loss: Numbers) -> Numbers:
        return -scipy.special.log1p(-np.minimum(loss, 1))

    def value_from_log_survivors(self, log_survivors: Numbers) -> Numbers:
        return -log_survivors

    def rise(self, survivors: float, more_loss: Numbers) -> Numbers:
        return -np.log1p(-more_loss / survivors)

    def rise_until(self, survivors: float, last_survivors: float) -> float:
        return math.log(survivors / last_survivors)

    def loss_for_rise(self, survivors: float, rise: Numbers) -> Numbers:
        return -survivors * np.expm1(-rise)

    def critical_density(self, survivors: Numbers) -> Numbers:
        return survivors

    def critical_profile(self, x: Numbers) -> Numbers:
        return np.exp(-x)


@dataclass(frozen=True)
class ThroughKnots(FeedbackLaw):
    """A user's law, which is straight between its knots, and goes on straight beyond the ends.

    `parameters` has the knots' losses, and then G at each. It compares by their `digest`.
    """

    digest: str
    name: str = field(compare=False)
    parameters: Floats = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.name

    def identity(self) -> dict[str, Any]:
        """Return just what decides the values of G, as plain data. A cell's id is made from it."""
        return {"knots": len(self.parameters) // 2, "digest": self.digest}

    @staticmethod
    def formula(loss: float, parameters: Floats) -> float:
        count = len(parameters) // 2
        low, high = 0, count - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if parameters[middle] <= loss else (low, middle)
        rise = parameters[count + high] - parameters[count + low]
        share = (loss - parameters[low]) / (parameters[high] - parameters[low])
        return parameters[count + low] + share * rise

    @cached_property
    def _forward(self) -> "_Polyline":
        return _Polyline(*self.parameters.reshape(2, -1))

    @cached_property
    def _backward(self) -> "_Polyline":
        return _Polyline(*self.parameters.reshape(2, -1)[::-1])

    @property
    def kinks(self) -> Floats:  # type: ignore[override]
        return self._forward.kinks

    def slope(self, loss: Numbers) -> Numbers:
        return self._forward.slopes[self._forward.piece(loss)]

    def inverse(self, value: Numbers) -> Numbers:
        return self._backward.at(value)

    def value(self, loss: Numbers) -> Numbers:
        return self._forward.at(loss)

    def rise(self, survivors: float, more_loss: Numbers) -> Numbers:
        return self._forward.rise(1 - survivors, more_loss)

    def loss_for_rise(self, survivors: float, rise: Numbers) -> Numbers:
        return self._backward.rise(self.value(1 - survivors), rise)


class _Polyline:
    """A rising function of straight pieces. The first and the last go on for ever."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y, self.kinks, self.slopes = x, y, x[1:-1], np.diff(y) / np.diff(x)

    def piece(self, x: Numbers) -> Numbers:
        return self.kinks.searchsorted(x, "right")

    def at(self, at: Numbers) -> Numbers:
        """The function's values, rounded as `ThroughKnots.formula` rounds them."""
        x, y, k = self.x, self.y, self.piece(at)
        return y[k] + (at - x[k]) / (x[k + 1] - x[k]) * (y[k + 1] - y[k])

    def rise(self, start: float, further: Numbers) -> Numbers:
        """The rise over a further distance, which keeps its digits however small that is."""
        first, last = self.piece(start), self.piece(start + further)
        # The way leaves the first piece at one knot, and enters the last at another.
        leaves, enters = first + (last > first), last + (last < first)
        across = self.slopes[first] * (self.x[leaves] - start) + (self.y[enters] - self.y[leaves])
        across += self.slopes[last] * (further - (self.x[enters] - start))
        return np.where(first == last, self.slopes[first] * further, across)[()]


LINEAR = Linear()
FEEDBACK_LAWS: dict[str, FeedbackLaw] = {
    "linear": LINEAR,
    "log": Logarithmic(),
}


def law_of(feedback: str | FeedbackLaw) -> FeedbackLaw:
    """The law that a problem's key `feedback` stands for."""
    return FEEDBACK_LAWS[feedback] if isinstance(feedback, str) else feedback
