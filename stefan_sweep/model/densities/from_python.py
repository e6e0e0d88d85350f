"""Densities as Python has them: a SciPy law, a pair of arrays, or a function with its support.

Each becomes a description in plain data, so it counts by its values, and reaches any worker.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.lists import is_list, is_number_list
from stefan_sweep.inputs.values import label, shown, unboxed
from stefan_sweep.model.densities.base import Floats
from stefan_sweep.model.densities.piecewise import running_mass
from stefan_sweep.model.densities.scipy_law import continuous_laws, shape_names

# A user's function, made to take and return arrays.
Heights: TypeAlias = Callable[[Floats], Floats]

# A chord fits if it misses the function by less than this share of its height, or of its mass.
_HEIGHT_ERROR, _MASS_ERROR = 1e-7, 1e-15
_FIRST_POINTS, _MOST_POINTS = 4097, 200_000
# No piece is halved once its width is this share of its position.
_NARROWEST = 2.0**-44
# An endless support is cut where less than this share of the mass lies beyond.
_TAIL = 1e-13
_FUNCTION_KEYS = ("function", "pdf")
_FORM = "Give (function, (low, high))."


def is_python_density(given: Any) -> bool:
    """Tell whether a value is a law, a function with its support, or a pair of arrays."""
    if isinstance(given, Mapping):
        return any(callable(given.get(name)) for name in _FUNCTION_KEYS)
    if callable(given) or hasattr(given, "pdf") or hasattr(given, "pmf"):
        return not hasattr(given, "columns")
    if not isinstance(given, list | tuple | np.ndarray) or not is_list(given) or len(given) < 2:
        return False
    if callable(given[0]):
        return _is_number(given[1]) or is_number_list(given[1])
    return len(given) == 2 and all(map(is_number_list, given))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real)


def describe_python(key: str, given: Any) -> dict[str, Any]:
    """Return the description of a value that passes `is_python_density`."""
    if isinstance(given, Mapping):
        others = {k: v for k, v in given.items() if k not in (*_FUNCTION_KEYS, "support", "kind")}
        function = next(given[name] for name in _FUNCTION_KEYS if callable(given.get(name)))
        return _describe_function(key, function, given.get("support")) | others
    if hasattr(given, "pdf") or hasattr(given, "pmf"):
        return _describe_law(key, given)
    if callable(given):
        raise InputError(f"{key} is a function with no support. {_FORM}")
    if callable(given[0]):
        return _describe_function(key, given[0], given[1] if len(given) == 2 else given[1:])
    x, heights = ([unboxed(key, point) for point in unboxed(key, each)] for each in given)
    return {"kind": "table", "x": x, "density": heights}


def _describe_law(key: str, law: Any) -> dict[str, Any]:
    """Describe a frozen SciPy law by its name and parameters, and any other law as a table."""
    family = getattr(law, "dist", None)
    name = str(getattr(family, "name", ""))
    if hasattr(law, "pmf") and not hasattr(law, "logpdf"):
        raise InputError(f"{key} is a discrete law. Use a continuous one, or a mixture of points.")
    if name not in continuous_laws() or type(family) is not type(continuous_laws()[name]):
        try:
            support = law.support()
        except (AttributeError, TypeError):
            raise InputError(
                f"{key} is a law without its parameters, or without a support. "
                "Give one such as scipy.stats.lognorm(0.5), or (function, (low, high))."
            ) from None
        return _describe_function(key, law.pdf, support)
    given = dict(zip([*shape_names(name), "loc", "scale"], law.args, strict=False)) | law.kwds
    given = {parameter: unboxed(f"{key}.{parameter}", value) for parameter, value in given.items()}
    loc, scale = given.get("loc", 0), given.get("scale", 1)
    # These are kinds of our own, and share their cells.
    if name == "gamma" and loc == 0:
        return {"kind": "gamma", "shape": given["a"], "scale": scale}
    if name == "expon" and loc == 0:
        return {"kind": "exponential", "mean": scale}
    if name == "uniform" and _is_number(loc) and _is_number(scale):
        return {"kind": "uniform", "low": loc, "high": loc + scale}
    return ({"kind": "scipy", "name": name} if name == "gamma" else {"kind": name}) | given


def _describe_function(key: str, function: Callable[[Any], Any], support: Any) -> dict[str, Any]:
    """Describe a function on its support as a table, whose chords follow it to about 1e-7."""
    ends = list(support) if is_list(support) else []
    if len(ends) != 2 or not all(map(_is_number, ends)) or not 0 <= ends[0] < ends[1]:
        raise InputError(
            f"{key} has the support {shown(support)}. Starting positions need 0 <= low < high, "
            f"where high may be infinite. {_FORM}"
        )
    heights, (low, high) = partial(_heights, function), map(float, ends)
    x = _first_points(key, heights, low, high)
    x, f = _refined(key, heights, x, _first_heights(key, heights, x))
    mass = float(running_mass(x, f)[-1])
    # What the chords add or lose is no fault of the function's.
    f = f / mass if abs(mass - 1) < 10 * _HEIGHT_ERROR else f
    return {"kind": "table", "x": x.tolist(), "density": f.tolist()}


def _heights(function: Callable[[Any], Any], x: Floats) -> Floats:
    """Evaluate a user's function at the points x: all at once if it takes arrays.

    The height is NaN where the function is undefined.
    """

    def at(point: float) -> float:
        try:
            return float(function(point))
        except (ArithmeticError, ValueError):
            return math.nan

    with np.errstate(all="ignore"):
        try:
            f: Floats = np.ma.array(function(x.copy()), dtype=float, copy=True).filled(math.nan)
        except Exception:  # it takes one number at a time, and Numba has its own error for that
            f = np.empty(0)
        return f if f.shape == x.shape else np.array([at(point) for point in x.tolist()])


def _first_points(key: str, heights: Heights, low: float, high: float) -> Floats:
    """Return the points to start from: evenly spaced, and ever closer towards the lower end.

    That end is where the front begins. An endless support is cut where its tail has no mass to
    speak of.
    """
    if high == math.inf:
        x = np.setdiff1d(low + 2.0 ** np.arange(-100, 100, 1 / 64), low)
        f = np.nan_to_num(heights(x), nan=0, posinf=0)  # a formula may overflow far out
        beyond = running_mass(-x[::-1], np.abs(f[::-1]))[::-1]
        high = float(x[np.argmax(beyond <= _TAIL * beyond[0])])
        if not beyond[0] or high > x[-65]:
            raise InputError(
                f"{key} has no mass, or a tail that never ends. Give a finite support."
            )
    near = low + (high - low) * 2.0 ** -np.arange(0, 44 + max(math.log2(high - low), 0), 1 / 8)
    return np.unique(np.minimum(np.r_[np.linspace(low, high, _FIRST_POINTS), near], high))


def _first_heights(key: str, heights: Heights, x: Floats) -> Floats:
    """Return f at the first points x. At an end where it is undefined, return its limit."""
    _check_heights(key, x[1:-1], inner := heights(x[1:-1]))
    below_high = np.maximum(x[-1] * (1 - _NARROWEST * np.array([1, 2, 2**20])), x[1])
    # The first points double their distance from the lower end at every eighth.
    first = _height_at_end(heights, x[0], x.take([1, 9, 161], mode="clip"))
    _check_heights(key, x, f := np.r_[first, inner, _height_at_end(heights, x[-1], below_high)])
    return f


def _height_at_end(heights: Heights, end: float, inside: Floats) -> float:
    """Return f at an end of its support, or where it is heading, as for x·log x at 0.

    `inside` has a point very near the end, one twice as far, and one a million times as far.
    """
    with suppress(Exception):  # it has worked at all other points, so only this one is at fault
        if (stated := heights(np.array([end, end]))[0]) >= 0:  # two, so as not to pass for a scalar
            return stated
    nearest, near, far = heights(inside)
    if nearest < near and not math.isclose(nearest, near, rel_tol=1e-6):
        return 0.0
    # So near the end a formula may have few digits left, and a slight rise is no pole.
    return math.inf if nearest > max(near * (1 + 1e-6), 1.05 * far) else nearest


def _refined(key: str, heights: Heights, x: Floats, f: Floats) -> tuple[Floats, Floats]:
    """Halve the pieces between the points x until each chord fits, and return the new x and f.

    A chord is tested at its middle. A step in f ends up inside a very narrow piece.
    """
    untested = np.arange(len(x) - 1)
    while len(untested):
        left, right = x[untested], x[untested + 1]
        _check_heights(key, middle := (left + right) / 2, found := heights(middle))
        miss = np.abs(found - (f[untested] + f[untested + 1]) / 2)
        width, mass = right - left, running_mass(x, f)[-1]
        # Where f is tiny, the error is measured against a hundredth of a typical height.
        allowed = _HEIGHT_ERROR * np.maximum(found, 1e-2 * mass / np.maximum(right, _median(x, f)))
        split = (miss > allowed) & (miss * width > _MASS_ERROR * mass)
        split &= width > _NARROWEST * right
        places = untested[split] + 1
        x, f = np.insert(x, places, middle[split]), np.insert(f, places, found[split])
        added = places + np.arange(len(places))
        untested = np.sort(np.r_[added - 1, added])
        if len(x) > _MOST_POINTS:
            raise InputError(
                f"{key} is too rough to follow with {_MOST_POINTS:,} points. "
                "Give it as a pair of arrays, x and the density."
            )
    return x, f


def _median(x: Floats, f: Floats) -> float:
    """Return the first point with half of the mass to its left."""
    masses = running_mass(x, f)
    return float(x[np.searchsorted(masses, masses[-1] / 2)])


def _check_heights(key: str, x: Floats, f: Floats) -> None:
    """Refuse the first value of f that is negative or not finite."""
    for place in np.flatnonzero(~(np.isfinite(f) & (f >= 0)))[:1]:
        remedy = (
            "Use a SciPy law for an unbounded density, or narrow the support."
            if f[place] == math.inf
            else "Make it 0 or more on all of its support."
        )
        height = "undefined" if np.isnan(f[place]) else label(float(f[place]))
        raise InputError(f"{key} is {height} at x = {x[place]:.6g}. {remedy}")
