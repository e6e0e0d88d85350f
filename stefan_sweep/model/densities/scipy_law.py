"""SciPy's continuous laws, by name.

`scipy.stats` loads on first use, which takes most of a second, so nothing here touches it
until such a law is asked for.
"""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import (
    POSITIVE,
    REAL,
    TEXT,
    Key,
    ValueType,
    label,
    real,
    shown,
    suggestion,
    unboxed,
)
from stefan_sweep.model.densities.base import Density, Floats

# Where f has kinks inside its support, at loc = 0 and scale = 1, from the shape parameters.
KINKS: dict[str, Callable[..., list[float]]] = {
    "triang": lambda c: [c],
    "trapezoid": lambda c, d: [c, d],
    "loglaplace": lambda c: [1],
}
# SciPy integrates f anew for each value of these laws' F, which is slow, and wrong far out.
WITHOUT_FORMULA_FOR_CDF = ("gausshyper", "geninvgauss")
# Each value of this law's f is a double integral.
TOO_SLOW = "studentized_range"
# Infinity as Python, YAML, R and JSON write it.
_INFINITY = r"^\s*[-+]?\.?([Ii]nf(inity)?|INF)\s*$"


def _read_shape(key: str, value: Any) -> float:
    """Read a shape parameter. It may be infinite, as the upper end of `truncnorm` often is."""
    if re.match(_INFINITY, text := str(unboxed(key, value))):
        return float(text.replace(".", ""))
    return REAL.convert(key, value)


SHAPE = ValueType(
    _read_shape, {"anyOf": [*REAL.schema["anyOf"], {"type": "string", "pattern": _INFINITY}]}
)


@cache
def _quadrature_rule() -> tuple[Floats, Floats]:
    """Return 16 places p and weights w on [0, 1], for ∫₀ˣ f ≈ x·Σ w·f(p·x).

    It is Gauss and Legendre's rule in the fourth root of x, in which a power of x is nearly smooth
    at 0.
    """
    nodes, weights = np.polynomial.legendre.leggauss(16)
    roots = (1 + nodes) / 2
    return roots**4, 2 * roots**3 * weights


@cache
def continuous_laws() -> dict[str, Any]:
    """Return SciPy's continuous laws by name."""
    members = vars(scipy.stats).items()
    return {name: law for name, law in members if isinstance(law, scipy.stats.rv_continuous)}


def shape_names(name: str) -> list[str]:
    """Return the names of a law's shape parameters, in SciPy's order."""
    return (continuous_laws()[name].shapes or "").replace(",", " ").split()


@lru_cache(maxsize=64)
def _interpolated_cdf(name: str, shapes: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """Return F at loc = 0 and scale = 1, interpolated to about 1e-10."""
    from scipy.stats.sampling import NumericalInversePolynomial

    law = continuous_laws()[name](*shapes)
    with warnings.catch_warnings(action="ignore"):
        try:
            return NumericalInversePolynomial(law, center=law.median(), domain=law.support()).cdf
        except (RuntimeError, ValueError):
            raise InputError(
                f"kind = {name} cannot be integrated with the parameters {shapes}. Use milder ones."
            ) from None


@dataclass(frozen=True)
class ScipyLaw(Density):
    """f(x) = g((x − loc)/scale)/scale, where g is the law `name` of `scipy.stats` with `shapes`.

    For some laws SciPy's F loses its digits near 0, where the front starts. If `refined`, a tiny F
    of such a law is found by integrating f instead.
    """

    name: str
    shapes: tuple[float, ...]
    loc: float
    scale: float
    refined: bool = True

    kind = "scipy"
    keys: ClassVar = {
        "name": Key(TEXT, "A continuous law in scipy.stats, such as lognorm.", required=True),
        "loc": Key(real(), "The shift. Default 0."),
        "scale": Key(POSITIVE, "The scale. Default 1."),
    }

    @classmethod
    def keys_for(cls, given: Mapping[str, Any]) -> Mapping[str, Key]:
        name = TEXT.convert("name", given.get("name"))
        if name not in continuous_laws():
            raise InputError(
                f"name = {shown(name)} is not a continuous law in scipy.stats."
                f"{suggestion(name, continuous_laws())} Use one such as lognorm or weibull_min."
            )
        shape = Key(SHAPE, f"A shape parameter of scipy.stats.{name}.", required=True)
        return dict.fromkeys(shape_names(name), shape) | cls.keys

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> Self:
        name = values["name"]
        if name == TOO_SLOW:
            raise InputError(
                f"kind = {name} takes SciPy milliseconds for each value, and a run needs millions. "
                "Save some values of its density to a file, and use table:path=FILE."
            )
        shapes = {shape: values[shape] for shape in shape_names(name)}
        law = cls(name, tuple(shapes.values()), values.get("loc", 0.0), values.get("scale", 1.0))
        low = law._call("support")[0]
        if np.isnan(low) or (np.isinf(law.shapes).any() and not law._has_quartiles()):
            stated = ", ".join(f"{shape} = {label(value)}" for shape, value in shapes.items())
            raise InputError(
                f"{stated} is outside the range that {name} allows. "
                f"Look the range up in help(scipy.stats.{name})."
            )
        # A law that was cut at 0 may start a rounding error below it.
        if low < -1e-14 * law.scale:
            remedy = (
                f"Raise loc to {law.loc - low:.12g} or more."
                if np.isfinite(low)
                else "Use a law on [0, ∞), such as lognorm, truncnorm or foldnorm."
            )
            raise InputError(
                f"kind = {name} has mass below 0: it starts at {low:g}, and starting positions "
                f"cannot be negative. {remedy}"
            )
        if name in WITHOUT_FORMULA_FOR_CDF:
            _interpolated_cdf(name, law.shapes)
        return law

    def _has_quartiles(self) -> bool:
        """Tell whether SciPy's f and F work. For most laws an infinite shape leaves neither."""
        shares = np.array([0.25, 0.5, 0.75])
        failures = ArithmeticError, RuntimeError, ValueError
        with warnings.catch_warnings(action="ignore"), suppress(*failures):
            f, cdf = self.pdf(x := self._call("ppf", shares)), self._call("cdf", x)
            return np.allclose(cdf, shares) and all((f > 0) & (f < math.inf))
        return False

    def _call(self, method: str, *x: ArrayLike) -> Floats:
        """Call a method of SciPy's law with our parameters."""
        with np.errstate(all="ignore"):
            function = getattr(continuous_laws()[self.name], method)
            return np.asarray(function(*x, *self.shapes, loc=self.loc, scale=self.scale), float)

    def pdf(self, x: ArrayLike) -> Floats:
        # Far out in a tail, some of SciPy's formulas overflow to NaN.
        value = self._call("pdf", x)
        return np.where((np.asarray(x) >= 0) & ~np.isnan(value), value, 0.0)

    def cdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, float)
        value = self._scipy_cdf(x)
        is_tiny = (x > 0) & (x < 1e-4 * self.scale) & (value < 1e-6)
        if self.refined and is_tiny.any() and self._loses_digits:
            places, weights = _quadrature_rule()
            f = self.pdf(x[is_tiny][:, None] * places)
            value[is_tiny] = x[is_tiny] * (np.where(np.isfinite(f), f, 0) * weights).sum(axis=1)
        return value

    @cached_property
    def _loses_digits(self) -> bool:
        """Whether SciPy finds F as a difference, which leaves no digits near 0."""
        x = self.scale * 2.0 ** -np.arange(20.0, 71)
        return bool(((self._scipy_cdf(x) == 0) & (x * self.pdf(x) > 1e-60)).any())

    @property
    def unrefined(self) -> Density:
        return replace(self, refined=False) if self._loses_digits else self

    @property
    def numbers(self) -> dict[str, float]:
        shapes = dict(zip(shape_names(self.name), self.shapes, strict=True))
        return shapes | {"loc": self.loc, "scale": self.scale}

    def with_numbers(self, values: Mapping[str, float], alpha: float) -> Density:
        return self._built({"name": self.name, **self.numbers, **values}, alpha) if values else self

    def identity(self) -> dict[str, Any]:
        return {name: value for name, value in super().identity().items() if name != "refined"}

    def _scipy_cdf(self, x: Floats) -> Floats:
        """Return SciPy's F within [0, 1]. A NaN in a tail becomes 0 or 1, by its side."""
        if self.name in WITHOUT_FORMULA_FOR_CDF:
            value = _interpolated_cdf(self.name, self.shapes)((x - self.loc) / self.scale)
        else:
            value = self._call("cdf", x)
        if np.isnan(value).any():
            value = np.where(np.isnan(value), x > self._call("median"), value)
        return np.where(x > 0, np.clip(value, 0, 1), 0.0)

    @cached_property
    def at_zero(self) -> float:
        if (stated := super().at_zero) > 0:
            return stated
        # For many laws SciPy gives 0 at the end of the support, whatever f tends to. So see which
        # way f is heading, as near as the shift by loc leaves digits for.
        nearest = 1e-12 * abs(self.loc) if self.loc else 1e-290 * self.scale
        if not self.pdf(nearest):  # perhaps only for an overflow
            nearest = max(nearest, 1e-150 * self.scale)
        near, further = self.pdf(nearest * np.array([1, 100])).tolist()
        if math.isclose(near, further, rel_tol=1e-6 if self.loc else 1e-12):
            return near
        return math.inf if near > further else 0.0

    @property
    def breakpoints(self) -> Floats:
        kinks = np.array(KINKS[self.name](*self.shapes) if self.name in KINKS else [])
        points = np.r_[0.0, self._call("support"), self.loc + self.scale * kinks]
        return np.unique(points[np.isfinite(points) & (points >= 0)])
