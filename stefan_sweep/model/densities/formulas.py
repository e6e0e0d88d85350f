"""Densities given by a formula.

F decides where particles start, which must not depend on the processor. So F avoids NumPy's `exp`
and `power`, whose last digit depends on the vector unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import NON_NEGATIVE, POSITIVE, Key, label
from stefan_sweep.model.densities.base import Density, Floats


@dataclass(frozen=True)
class Gamma(Density):
    """f(x) = x^(k−1) e^(−x/θ) / (Γ(k) θ^k), with the shape k and the scale θ."""

    shape: float
    scale: float

    kind = "gamma"
    keys: ClassVar = {
        "shape": Key(POSITIVE, "The shape k of x^(k-1) exp(-x/scale).", required=True),
        "scale": Key(POSITIVE, "The scale, so that the mean is shape × scale.", required=True),
    }

    def pdf(self, x: ArrayLike) -> Floats:
        z = np.maximum(x, 0) / self.scale
        log = scipy.special.xlogy(self.shape - 1, z) - z - scipy.special.gammaln(self.shape)
        return np.where(np.asarray(x) >= 0, np.exp(log) / self.scale, 0.0)

    def cdf(self, x: ArrayLike) -> Floats:
        return scipy.special.gammainc(self.shape, np.maximum(x, 0) / self.scale)

    @property
    def mode(self) -> float | None:
        return (self.shape - 1) * self.scale if self.shape >= 1 else None


@dataclass(frozen=True)
class Exponential(Density):
    """f(x) = e^(−x/θ)/θ and F(x) = 1 − e^(−x/θ), where the scale θ is the mean."""

    scale: float

    kind = "exponential"
    keys: ClassVar = {
        "scale": Key(POSITIVE, "The mean."),
        "mean": Key(POSITIVE, "Another name for scale."),
        "rate": Key(POSITIVE, "1/mean."),
    }

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> Self:
        if len(values) != 1:
            raise InputError(
                f"scale, mean and rate say the same thing, and {len(values)} of them are given. "
                "Give exactly one."
            )
        ((name, value),) = values.items()
        return cls(1 / value if name == "rate" else value)

    @property
    def numbers(self) -> dict[str, float]:
        return {"scale": self.scale, "mean": self.scale, "rate": 1 / self.scale}

    def with_numbers(self, values: Mapping[str, float], alpha: float) -> Density:
        return self._built(values, alpha) if values else self

    def pdf(self, x: ArrayLike) -> Floats:
        return np.where(np.asarray(x) >= 0, np.exp(-np.abs(x) / self.scale) / self.scale, 0.0)

    def cdf(self, x: ArrayLike) -> Floats:
        return -scipy.special.expm1(-np.maximum(x, 0) / self.scale)

    @property
    def mode(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Uniform(Density):
    """f(x) = 1/(high − low) on [low, high]."""

    high: float
    low: float = 0.0

    kind = "uniform"
    keys: ClassVar = {
        "low": Key(NON_NEGATIVE, "The left end. Default 0."),
        "high": Key(POSITIVE, "The right end.", required=True),
    }

    def __post_init__(self) -> None:
        if self.high <= self.low:
            raise InputError(
                f"high = {label(self.high)} is not above low = {label(self.low)}. Raise it."
            )

    def pdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x)
        return ((x >= self.low) & (x <= self.high)) / (self.high - self.low)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.clip((np.asarray(x) - self.low) / (self.high - self.low), 0, 1)

    @property
    def breakpoints(self) -> Floats:
        return np.unique([0.0, self.low, self.high])

    @property
    def mode(self) -> float:
        return self.low


@dataclass(frozen=True)
class Point(Density):
    """All mass at one place x: F steps from 0 to 1 there, and f is 0."""

    x: float

    kind = "point"
    keys: ClassVar = {"x": Key(POSITIVE, "Where all the mass is.", required=True)}

    def pdf(self, x: ArrayLike) -> Floats:
        return np.zeros(np.shape(x))

    def cdf(self, x: ArrayLike) -> Floats:
        return np.where(np.asarray(x) >= self.x, 1.0, 0.0)

    @property
    def breakpoints(self) -> Floats:
        return np.array([0.0, self.x])

    @property
    def atoms(self) -> Floats:
        return np.array([self.x])


@dataclass(frozen=True)
class Monomial(Density):
    """f(x) = 1/α − c·x^a and F(x) = x/α − c·x^(a+1)/(a+1) on [0, A], where F(A) = 1.

    It starts at the critical height 1/α. Unit mass needs c ≤ (a/(a+1))^a / α^(a+1). At that c, the
    default, f falls to 0 at A = α(a+1)/a.
    """

    a: float
    c: float
    alpha: float

    kind = "monomial"
    keys: ClassVar = {
        "a": Key(POSITIVE, "The power in f(x) = 1/alpha - c x^a.", required=True),
        "c": Key(POSITIVE, "The factor c. Default: the largest that allows unit mass."),
    }

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> Self:
        if alpha <= 0:
            raise InputError(
                f"kind = monomial starts at the height 1/alpha, and alpha = {label(alpha)}. "
                "Use an alpha above 0, or another density."
            )
        a = values["a"]
        with np.errstate(all="ignore"):
            largest = float(np.float_power(a / (a + 1), a) / np.float_power(alpha, a + 1))
        if not 1e-250 < largest < 1e250:
            raise InputError(
                f"a = {label(a)} is too large: with alpha = {label(alpha)}, x^a leaves the range "
                "of floating-point numbers. Lower a."
            )
        c = values.get("c", largest)
        if c > largest * (1 + 1e-12):
            raise InputError(
                f"c = {label(c)} is too large: with alpha = {label(alpha)} and a = {label(a)} the "
                f"density can hold unit mass only for c <= {largest:.12g}. "
                "Lower c, or leave it out."
            )
        return cls(a, min(c, largest), alpha)

    def with_numbers(self, values: Mapping[str, float], alpha: float) -> Density:
        # A c that was left at its default follows a and α.
        has_own_c = self != self._built({"a": self.a}, self.alpha)
        return self._built({"a": self.a, **({"c": self.c} if has_own_c else {}), **values}, alpha)

    @cached_property
    def end(self) -> float:
        """The right end A of the support, found by bisection of F(A) = 1."""
        low, high = self.alpha, self.alpha * (self.a + 1) / self.a
        # At the largest c, F is flat at A, and bisection would lose half the digits.
        if high / self.alpha - self._own_deficit(high) <= 1 + 1e-14:
            return high
        while low < (middle := (low + high) / 2) < high:
            if middle / self.alpha - self._own_deficit(middle) < 1:
                low = middle
            else:
                high = middle
        return high

    def _own_deficit(self, x: ArrayLike) -> Floats:
        """Return c·x^(a+1)/(a+1), by which F falls short of x/α."""
        return self.c * np.float_power(x, self.a + 1) / (self.a + 1)

    def pdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(x, 0, self.end)
        value = np.maximum(1 / self.alpha - self.c * np.float_power(inside, self.a), 0)
        return np.where(inside == x, value, 0.0)

    def cdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(x, 0, self.end)
        value = np.minimum(inside / self.alpha - self._own_deficit(inside), 1)
        return np.where(inside < self.end, value, 1.0)

    def deficit(self, x: ArrayLike, alpha: float) -> Floats:
        # x/α and F agree to all digits near 0, so their difference needs its own formula.
        inside = np.clip(x, 0, self.end)
        exact = inside * (1 / alpha - 1 / self.alpha) + self._own_deficit(inside)
        return exact + (np.asarray(x) - inside) / alpha

    @property
    def breakpoints(self) -> Floats:
        return np.array([0.0, self.end])

    @property
    def mode(self) -> float:
        return 0.0
