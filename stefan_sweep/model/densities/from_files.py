"""Densities from data: a table of points, or a file of observed positions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs.columns import Columns, read_columns
from stefan_sweep.inputs.columns.cells import DECIMAL_MARKS
from stefan_sweep.inputs.columns.grid import Places
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.lists import check_commas, is_list
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.inputs.values import (
    FLAG,
    NON_NEGATIVE,
    POSITIVE,
    TEXT,
    Key,
    ValueType,
    choice,
    label,
    shown,
)
from stefan_sweep.model.densities.base import Floats
from stefan_sweep.model.densities.piecewise import PiecewiseLinear, running_mass

CLOSE_TO_UNIT_MASS = 0.02
ROUNDING_OF_MASS = 1e-9

NAME_OR_NUMBER = replace(TEXT, schema={"type": ["string", "integer"]})
PATH = Key(TEXT, "The file. In a config it is relative to that config.", required=True)
DECIMAL = Key(choice(DECIMAL_MARKS), "The decimal mark, if the file leaves it in doubt.")
SHEET = Key(NAME_OR_NUMBER, "The name or number of a workbook's sheet, if several hold numbers.")
# The keys of a file whose columns are known by their headers.
TABLE_FILE_KEYS = {"path": PATH, "decimal": DECIMAL, "sheet": SHEET}
NORMALISE = Key(FLAG, "Scale any mass to 1. Without it, the mass must be close to 1.")
_X = Wanted("x", ("x", "position", "distance"), "x_column")
_DENSITY = Wanted("the density", ("density", "pdf", "f", "fx", "y"), "column", is_density=True)
_POSITION = Wanted("the position", (), "column")


def column_key(column: str) -> Key:
    """Declare the key by which a user chooses a column of a file."""
    return Key(NAME_OR_NUMBER, f"The name or number of {column}, if it is in doubt.")


def _points(key: str, value: Any) -> Floats:
    if not is_list(value):
        raise InputError(f"{key} = {shown(value)} is not a list. Write it as [0, 0.5, 2].")
    check_commas(key, value, NON_NEGATIVE)
    return np.array([NON_NEGATIVE.convert(f"{key}[{k}]", each) for k, each in enumerate(value)])


POINTS = ValueType(_points, {"type": "array", "minItems": 2, "items": NON_NEGATIVE.schema})
LISTED_POINTS = {
    "x": Key(POINTS, "In place of a file: the points' positions.", required=True),
    "density": Key(POINTS, "The density at each of them.", required=True),
    "normalise": NORMALISE,
}


class Tabulated(PiecewiseLinear):
    """A density that is linear between points (x, f), from a file or from two lists."""

    kind = "table"
    keys: ClassVar = {
        "path": PATH,
        "normalise": NORMALISE,
        "x_column": column_key("the column of x"),
        "column": column_key("the density's column"),
        "decimal": DECIMAL,
        "sheet": SHEET,
    }

    @classmethod
    def keys_for(cls, given: Mapping[str, Any]) -> Mapping[str, Key]:
        return LISTED_POINTS if "x" in given and "path" not in given else cls.keys

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> "Tabulated":
        if "path" in values:
            path, columns = read_file("path", values, folder, [_X, _DENSITY])
            name, place = str(path), f"path: {path} "
        else:
            columns = _listed(values["x"], values["density"])
            name, place = "The density", "x: the table "
        with located(place):
            table, mass = _table(columns)
        if values.get("normalise") or abs(mass - 1) <= ROUNDING_OF_MASS:
            return table
        if abs(mass - 1) > CLOSE_TO_UNIT_MASS + ROUNDING_OF_MASS:
            raise InputError(
                f"{place}has mass {mass:.6g}, not within {CLOSE_TO_UNIT_MASS:.0%} of 1. "
                "Check that its columns are x and the density, or set normalise to true."
            )
        warn(f"{name} has mass {mass:.10g}, and was normalised to mass 1.")
        return table


@dataclass(frozen=True)
class Samples(PiecewiseLinear):
    """A density that is estimated from observed positions, as a frequency polygon."""

    # The sorted positions, if the user has not chosen how to smooth them. Workers do not get them.
    positions: Floats | None = field(default=None, compare=False, repr=False)

    kind = "samples"
    keys: ClassVar = {
        "path": PATH,
        "bin_width": Key(POSITIVE, "The spacing of the density's points. Default 2 IQR/n^(1/3)."),
        "column": column_key("the positions' column"),
        "decimal": DECIMAL,
        "sheet": SHEET,
    }

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> "Samples":
        path, columns = read_file("path", values, folder, [_POSITION])
        with located(f"path: {path} "):
            return _frequency_polygon(columns, values.get("bin_width"))

    def note_smoothing(self, spread: float) -> None:
        """Warn if the default width changes the chance that a walk of this spread reaches 0."""
        if self.positions is None:
            return
        z = np.linspace(0, 8, 2001)  # the walk's lowest point is −spread·|Z|
        below = self.positions.searchsorted(spread * z) / len(self.positions)
        exact, smooth = (each @ np.exp(-z * z / 2) for each in (below, self.cdf(spread * z)))
        if smooth > 1.1 * exact:
            warn(
                "The samples were smoothed into a density, which raises the chance of reaching 0 "
                "by over 10%. If they are the banks' exact distances to default, give the density "
                "a small bin_width, such as 0.01."
            )


def read_file(
    key: str, values: Mapping[str, Any], folder: Path, wanted: Sequence[Wanted]
) -> tuple[Path, Columns]:
    """Read the wanted columns by a file's checked keys, and warn the user of any notices.

    `values` has `path`, and may have `decimal`, `sheet` and each column's own key. Errors call
    the path `key`.
    """
    path = expanded_path(key, values["path"], folder)
    wanted = [replace(want, choice=values.get(want.key)) for want in wanted]
    with located(f"{key}: "):
        columns = read_columns(path, wanted, values.get("decimal"), values.get("sheet"))
    for notice in columns.notices:
        warn(f"{path} {notice}")
    return path, columns


def _listed(x: Floats, heights: Floats) -> Columns:
    """Put two lists into the form of a file's columns."""
    if len(x) != len(heights):
        raise InputError(
            f"x has {len(x):,} values, and density has {len(heights):,}. Give one for each x."
        )
    return Columns(np.column_stack([x, heights]), np.arange(len(x)), Places("at index"))


@lru_cache(maxsize=32)
def _table(columns: Columns) -> tuple[Tabulated, float]:
    """Return the table through the points, scaled to unit mass, and the mass that it had."""
    remedy = "Remove one of them, or for a step move one x a little."
    nodes, heights = columns.as_function("x", "density", remedy).values.T
    if len(nodes) < 2:
        raise InputError("has only one point. Give at least two.")
    mass = float(running_mass(nodes, heights)[-1])
    if not 1e-300 < mass < math.inf:
        raise InputError(f"has mass {mass:g}, which cannot be scaled to 1. Check its values.")
    return Tabulated.through(nodes, heights), mass


@lru_cache(maxsize=256)
def _frequency_polygon(columns: Columns, bin_width: float | None) -> Samples:
    """Estimate f at the multiples of a width h, from the n positions x_i:

        f(kh) = Σ_i max(0, 1 − |x_i/h − k|) / (n·h), and twice that for k = 0.

    So each position shares its mass between the two multiples beside it. See "How samples become a
    density" in docs/densities.md.
    """
    positions = np.sort(columns.values[:, 0])  # so that sums do not depend on the rows' order
    width = bin_width or _default_width(positions)
    if not max(positions[-1] * 1e-14, 1e-300) < width < 1e300:
        raise InputError(
            f"has positions up to {positions[-1]:g}, which bin_width = {width:g} cannot resolve. "
            "Set bin_width nearer to their spread, or remove the outliers."
        )
    share, left = np.modf(positions / width)
    # Only the bins in use get nodes, so that a far outlier costs four more and no others.
    multiples = np.unique(np.maximum(np.unique(left)[:, None] + np.arange(-1, 3), 0))
    place = np.searchsorted(multiples, left)
    heights = np.zeros(len(multiples))
    np.add.at(heights, np.r_[place, place + 1], np.r_[1 - share, share])
    if multiples[0] == 0:
        heights[0] *= 2  # the node at 0 has only half a bin to spread its mass over
    density = Samples.through(multiples * width, heights)
    return density if bin_width else replace(density, positions=positions)


def _default_width(positions: Floats) -> float:
    """Return h = 2·IQR/n^(1/3) for n sorted positions, which is Freedman and Diaconis's rule.

    With that width the bias in F falls faster than the sampling error.
    """
    low, high = np.quantile(positions, [0.25, 0.75])
    spread = high - low or (positions[-1] - positions[0]) / 2
    if spread == 0:
        raise InputError(
            f"has only the position {label(positions[0])}, which gives no density. "
            "Give different positions, or set bin_width."
        )
    # Two digits make the width the same on every processor, and easy to quote.
    return float(f"{2 * spread / math.cbrt(len(positions)):.2g}")
