"""Densities from data: a table of points, or a file of observed positions."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from stefan_sweep.basics.errors import InputError, StefanSweepWarning, located
from stefan_sweep.inputs.columns import Columns, read_columns
from stefan_sweep.inputs.columns.dialect import DECIMAL_MARKS
from stefan_sweep.inputs.columns.grid import Places
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.commas import check_commas
from stefan_sweep.inputs.lists import is_list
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
NORMALISE = Key(FLAG, "Scale any mass to 1. Without it, the mass must be close to 1.")
NAMES_OF_X = ("x", "position", "distance")
NAMES_OF_DENSITY = ("density", "pdf", "f", "fx", "y")


def _points(key: str, value: Any) -> Floats:
    if not is_list(value):
        raise InputError(f"{key} = {shown(value)} is not a list. Write it as [0, 0.5, 2].")
    check_commas(key, value, NON_NEGATIVE.convert)
    return np.array([NON_NEGATIVE.convert(f"{key}[{k}]", each) for k, each in enumerate(value)])


POINTS = ValueType(_points, {"type": "array", "minItems": 2, "items": NON_NEGATIVE.schema})
LISTED_POINTS = {
    "x": Key(POINTS, "In place of a file: the points' positions.", required=True),
    "density": Key(POINTS, "The density at each of them.", required=True),
    "normalise": NORMALISE,
}


class Tabulated(PiecewiseLinear):
    kind = "table"
    keys: ClassVar = {
        "path": PATH,
        "normalise": NORMALISE,
        "x_column": Key(
            NAME_OR_NUMBER, "The name or number of the column of x, if it is in doubt."
        ),
        "column": Key(
            NAME_OR_NUMBER, "The name or number of the density's column, if it is in doubt."
        ),
        "decimal": DECIMAL,
        "sheet": SHEET,
    }

    @classmethod
    def keys_for(cls, given: Mapping[str, Any]) -> Mapping[str, Key]:
        return LISTED_POINTS if "x" in given and "path" not in given else cls.keys

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> "Tabulated":
        if "path" in values:
            wanted = [
                Wanted("x", NAMES_OF_X, "x_column", values.get("x_column")),
                Wanted(
                    "the density", NAMES_OF_DENSITY, "column", values.get("column"), is_density=True
                ),
            ]
            path, columns = _read(values, folder, wanted)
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
        _notify(f"{name} has mass {mass:.10g}, and was normalised to mass 1.")
        return table


class Samples(PiecewiseLinear):
    kind = "samples"
    keys: ClassVar = {
        "path": PATH,
        "bin_width": Key(POSITIVE, "The spacing of the density's points. Default 2 IQR/n^(1/3)."),
        "column": Key(
            NAME_OR_NUMBER, "The name or number of the positions' column, if it is in doubt."
        ),
        "decimal": DECIMAL,
        "sheet": SHEET,
    }

    @classmethod
    def build(cls, values: dict[str, Any], alpha: float, folder: Path) -> "Samples":
        wanted = [Wanted("the position", (), "column", values.get("column"))]
        path, columns = _read(values, folder, wanted)
        with located(f"path: {path} "):
            return _frequency_polygon(columns, values.get("bin_width"))


def _notify(message: str) -> None:
    warnings.warn(message, StefanSweepWarning, stacklevel=2)


def _read(values: dict[str, Any], folder: Path, wanted: list[Wanted]) -> tuple[Path, Columns]:
    path = expanded_path("path", values["path"], folder)
    with located("path: "):
        columns = read_columns(path, wanted, values.get("decimal"), values.get("sheet"))
    for notice in columns.notices:
        _notify(f"{path} {notice}")
    return path, columns


def _listed(x: Floats, heights: Floats) -> Columns:
    if len(x) != len(heights):
        raise InputError(
            f"x has {len(x):,} values, and density has {len(heights):,}. Give one for each x."
        )
    return Columns(np.column_stack([x, heights]), np.arange(len(x)), Places("at index"), ())


@lru_cache(maxsize=32)
def _table(columns: Columns) -> tuple[Tabulated, float]:
    """The normalised table, and the mass that it had."""
    x, height = columns.values.T
    nodes, first, node_of_row = np.unique(x, return_index=True, return_inverse=True)
    heights = height[first]
    if (clashes := np.flatnonzero(height != heights[node_of_row])).size:
        row = clashes[0]
        raise InputError(
            f"{columns.place(row)}: x = {label(x[row])} has another density on "
            f"{columns.place(first[node_of_row[row]])}, which is ambiguous. Remove one of them, "
            "or for a step move one x a little."
        )
    if len(nodes) < 2:
        raise InputError("has only one point. Give at least two.")
    mass = float(running_mass(nodes, heights)[-1])
    if not 1e-300 < mass < math.inf:
        raise InputError(f"has mass {mass:g}, which cannot be scaled to 1. Check its values.")
    return Tabulated.through(nodes, heights), mass


@lru_cache(maxsize=256)
def _frequency_polygon(columns: Columns, bin_width: float | None) -> Samples:
    """Each position shares its mass between the two multiples of the width beside it."""
    positions = np.sort(columns.values[:, 0])  # so that sums do not depend on the rows' order
    width = bin_width or _default_width(positions)
    if not max(positions[-1] * 1e-14, 1e-300) < width < 1e300:
        raise InputError(
            f"has positions up to {positions[-1]:g}, which bin_width = {width:g} cannot resolve. "
            "Set bin_width nearer to their spread, or remove the outliers."
        )
    share, left = np.modf(positions / width)
    # Only the bins in use get nodes, so that a far outlier costs four more and no others.
    steps = np.unique(np.maximum(np.unique(left)[:, None] + np.arange(-1, 3), 0))
    place = np.searchsorted(steps, left)
    heights = np.zeros(len(steps))
    np.add.at(heights, np.r_[place, place + 1], np.r_[1 - share, share])
    if steps[0] == 0:
        heights[0] *= 2  # the node at 0 has only half a bin to spread its mass over
    return Samples.through(steps * width, heights)


def _default_width(positions: Floats) -> float:
    """Freedman and Diaconis's rule: its bias in F falls faster than the sampling error."""
    low, high = np.quantile(positions, [0.25, 0.75])
    spread = high - low or (positions[-1] - positions[0]) / 2
    if spread == 0:
        raise InputError(
            f"has only the position {label(positions[0])}, which gives no density. "
            "Give different positions, or set bin_width."
        )
    # Two digits make the width the same on every processor, and easy to quote.
    return float(f"{2 * spread / math.cbrt(len(positions)):.2g}")
