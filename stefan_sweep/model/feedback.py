"""The feedback law G, by which a loss moves the front: the front's own move is α·G(H).

This is the only place that knows what G is. A new law is a subclass of `FeedbackLaw` with three
methods, and a row in `FEEDBACK_LAWS`.
"""

import math
from abc import ABC, abstractmethod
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


LINEAR = Linear()
FEEDBACK_LAWS: dict[str, FeedbackLaw] = {
    "linear": LINEAR,
    "log": Logarithmic(),
}
