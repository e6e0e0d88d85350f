"""The interface that every density of starting positions offers to the engines."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefan_sweep.inputs.values import Key, read_keys

Floats: TypeAlias = NDArray[np.float64]


class Density(ABC):
    """The law of the starting position X_0- on [0, ∞), with density f and distribution function F.

    A subclass states its `kind` and its `keys`, and is immutable, hashable and picklable. Methods
    that take x or probabilities accept an array of any shape, and return one of that shape.
    """

    kind: ClassVar[str]
    keys: ClassVar[Mapping[str, Key]]

    @classmethod
    def keys_for(cls, given: Mapping[str, Any]) -> Mapping[str, Key]:
        """Return the keys to accept. In some kinds they depend on the keys that are `given`."""
        return cls.keys

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> Self:
        """Make the density from its checked keys. Paths are relative to `folder`."""
        return cls(**values)

    @abstractmethod
    def pdf(self, x: ArrayLike) -> Floats:
        """Return f(x), which is zero outside the support."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """Return F(x) = P(X_0- ≤ x), for any real x."""

    @property
    def at_zero(self) -> float:
        """The limit of f(x) as x falls to 0, which may be infinite."""
        return float(self.pdf(np.zeros(())))

    @property
    def breakpoints(self) -> Floats:
        """The sorted points at which f may fail to be smooth, beginning with 0."""
        return np.zeros(1)

    @property
    def atoms(self) -> Floats:
        """The points that have a mass of their own, which F counts and f does not."""
        return np.empty(0)

    @property
    def mode(self) -> float | None:
        """Where f peaks, if it is known to be bounded, to rise up to there and to fall after."""
        return None

    @property
    def unrefined(self) -> "Density":
        """The same law with F just as SciPy gives it, where `ScipyLaw` improves on that near 0."""
        return self

    def identity(self) -> dict[str, Any]:
        """Return just what decides the values of f, as plain data. A cell's id is made from it."""
        names = (each.name for each in fields(self))  # type: ignore[arg-type]
        return {"kind": self.kind, **{name: getattr(self, name) for name in names}}

    @property
    def numbers(self) -> dict[str, float]:
        """The values of those of its keys that a search may vary."""
        return {name: getattr(self, name) for name in self.keys}

    def with_numbers(self, values: Mapping[str, float], alpha: float) -> "Density":
        """The density with other values of some of its `numbers`, for a problem with this α."""
        return self._built(self.numbers | dict(values), alpha) if values else self

    def _built(self, values: Mapping[str, Any], alpha: float) -> Self:
        return self.build(read_keys(values, self.keys_for(values)), alpha, Path())

    def deficit(self, x: ArrayLike, alpha: float) -> Floats:
        """Return x/α − F(x), the mass that is lacking for the front to jump to x at once."""
        return np.asarray(x) / alpha - self.cdf(x)

    def quantile(self, probability: ArrayLike) -> Floats:
        """Return the least x with F(x) ≥ probability, found by bisection."""
        # Positive doubles are ordered as their bits are, so 63 halvings find the last digit.
        target = np.asarray(probability, dtype=float)
        low = np.zeros(target.shape, np.int64)
        high = np.full(target.shape, 1e300).view(np.int64)
        with np.errstate(all="ignore"):
            for _ in range(63):
                middle = np.asarray(low + (high - low) // 2)
                reached = self.cdf(middle.view(np.float64)) >= target
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high.view(np.float64)
