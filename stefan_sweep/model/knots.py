"""Functions that users give by their knots, as pairs, two arrays, a table or a file.

A shock s(t), a feedback law G(h) and an undercooling over x are read in this way.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs.columns import Columns
from stefan_sweep.inputs.columns.grid import Places
from stefan_sweep.inputs.columns.wanted import INDEX_NAME, Wanted
from stefan_sweep.inputs.lists import is_list, is_number_list
from stefan_sweep.inputs.values import (
    LAST_DIGITS,
    NON_NEGATIVE,
    REAL,
    Key,
    label,
    object_schema,
    read_keys,
    shown,
)
from stefan_sweep.inputs.yaml_file import inline_yaml
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.densities.from_files import DECIMAL, PATH, SHEET, column_key, read_file
from stefan_sweep.model.densities.text_form import inline_file_keys

_LONGEST_NAME = 48
_UNCERTAINTY = re.compile(r"err|std|sigma|varia|uncert|(?<![a-z])(sd|sem?|var|ci)(?![a-z])", re.I)
_PAIR = {"type": "array", "minItems": 2, "maxItems": 2, "items": REAL.schema}


class Knots(NamedTuple):
    """Points with rising `x`. The `digest` is of their values alone."""

    digest: str
    x: Floats
    y: Floats
    name: str

    def __str__(self) -> str:
        return self.name

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Knots) and self.digest == other.digest

    @classmethod
    def through(cls, points: Floats, name: str = "") -> "Knots":
        """Make them from sorted rows (x, y).

        Without a name, they are called by their values, or by their count and digest if many.
        """
        knots = np.array(points.T, dtype="<f8", order="C")
        knots.flags.writeable = False
        digest = hashlib.sha256(knots.tobytes()).hexdigest()
        typed = " ".join(f"{label(x)}:{label(y)}" for x, y in points[:_LONGEST_NAME].tolist())
        short = typed if len(typed) <= _LONGEST_NAME else f"{len(points)} knots {digest[:6]}"
        return cls(digest, knots[0], knots[1], name or short)


@dataclass(frozen=True)
class KnotReader:
    """Reads the knots of one kind of function y(x), and words the errors for it.

    `x` and `y` are the symbols, and `x_noun` and `y_noun` the words for them. `example` is a list
    of pairs. The remedies are for two values at one x, and for a value other than 0 at x = 0.
    A function with no remedy for that may start anywhere, and any other starts from (0, 0).
    """

    x: str
    y: str
    x_noun: str
    y_noun: str
    x_column: Wanted
    y_column: Wanted
    example: str
    remedy_for_step: str
    remedy_for_start: str = ""

    @property
    def _file_keys(self) -> dict[str, Key]:
        return {
            "path": PATH,
            self.x_column.key: column_key(f"the column of {self.x}"),
            self.y_column.key: column_key(f"the {self.y_noun}'s column"),
            "decimal": DECIMAL,
            "sheet": SHEET,
        }

    @property
    def schema(self) -> dict[str, Any]:
        pairs = {"type": "array", "items": _PAIR}
        return {"anyOf": [{"type": "string"}, pairs, object_schema(self._file_keys)]}

    def read(self, key: str, given: Any, folder: Path) -> Knots:
        """Read pairs, two arrays (x, y), a DataFrame, or a file's path or keys.

        A path is relative to `folder`. Errors call the value `key`.
        """
        if isinstance(given, str) and re.fullmatch(r"\s*\[\s*\[.*\]\s*", given):
            given = inline_yaml(key, given)
        given = inline_file_keys(key, given)
        if isinstance(given, Mapping):
            with located(f"{key}."):
                return self._from_file("path", read_keys(given, self._file_keys), folder)
        if isinstance(given, str | os.PathLike):
            return self._from_file(key, {"path": PATH.type.convert(key, given)}, folder)
        pairs = self._pairs_of_table(key, given) if hasattr(given, "to_numpy") else given
        pairs = self._pairs_of_lists(key, given) if is_two_arrays(given) else pairs
        pairs, symbols = list(pairs) if is_list(pairs) else [], f"{self.x}, {self.y}"
        if not pairs or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
            raise InputError(
                f"{key} = {shown(given)} is no {self.y_noun}. Give [{symbols}] pairs, as in "
                f"{self.example}, the path of a file with {self.x} and {self.y}, or in Python the "
                f"tuple ({symbols}) of two arrays."
            )
        with located(f"{key}: "):
            rows = [
                (
                    NON_NEGATIVE.convert(f"{self.x} of pair {k}", x),
                    REAL.convert(f"{self.y} of pair {k}", y),
                )
                for k, (x, y) in enumerate(pairs, 1)
            ]
            numbers = np.arange(1, len(rows) + 1)
            return self._through(Columns(np.array(rows), numbers, Places("pair")))

    def _through(self, rows: Columns, name: str = "") -> Knots:
        """Make the knots of rows in any order, and add (0, 0) if they need it and lack it."""
        rows = rows.as_function(self.x, self.y_noun, self.remedy_for_step)
        if not self.remedy_for_start:
            return Knots.through(rows.values, name)
        first_x, first_y = rows.values[0]
        if first_x == 0 and abs(first_y) > LAST_DIGITS * np.abs(rows.values[:, 1]).max():
            raise InputError(
                f"{rows.place(0)}: the {self.y_noun} is {label(first_y)} at {self.x} = 0, where it "
                f"must be 0. {self.remedy_for_start}"
            )
        return Knots.through(np.vstack([(0.0, 0.0), rows.values[int(first_x == 0) :]]), name)

    def _from_file(self, key: str, values: Mapping[str, Any], folder: Path) -> Knots:
        """Read a file by its checked keys. The knots are named by the path, sheet and column."""
        path, columns = read_file(key, values, folder, [self.x_column, self.y_column])
        name = " ".join([values["path"], *(values[k] for k in ("sheet", "column") if k in values)])
        with located(f"{key}: {path} "):
            return self._through(columns, name)

    def _pairs_of_lists(self, key: str, given: tuple[Any, Any]) -> Iterable[Any]:
        """Return the knots of `(x, y)`. Two lists of two numbers stay two knots, if they can be."""
        x, y = ([REAL.convert(key, number) for number in each] for each in given)
        if len(x) != len(y):
            raise InputError(
                f"{key} has {len(x):,} {self.x_noun}s and {len(y):,} values. "
                f"Give one for each {self.x}."
            )
        if len(x) != 2:
            return zip(x, y, strict=True)
        if isinstance(given[0], tuple):
            return given
        if not self.remedy_for_start:
            if hasattr(given[0], "ndim"):
                return zip(x, y, strict=True)
            raise InputError(
                f"{key} = ({x}, {y}) may be two pairs, or two columns. Give a list of pairs."
            )
        if y[0] < 0 or y[0] == 0 != y[1]:  # no knot lies before x = 0, or moves at it
            return zip(x, y, strict=True)
        if 0 < x[0] < x[1] != y[0]:
            warn(
                f"{key} = ({x}, {y}) was read as two pairs [{self.x}, {self.y}]. If that is meant, "
                f"put them in a list. If they are the {self.x_noun}s and the values, begin each "
                "with 0."
            )
        return given

    def _pairs_of_table(self, key: str, table: Any) -> Any:
        """Return a table's rows as (x, y). As in a file, x is first unless the names differ."""
        table = table.to_pandas() if getattr(table, "indexes", None) else table  # from xarray
        if not hasattr(table, "columns"):
            return table.to_numpy()
        name_them = (
            f"Call the {self.x_noun}s {self.x} and the {self.y_noun} {self.y}, or give the two as "
            f"arrays, ({self.x}, {self.y})."
        )
        if hasattr(table, "index") and not _places(table, self.x_column):
            levels = list(map(table.index.get_level_values, range(table.index.nlevels)))
            if any(self.x_column.is_called(str(level.name)) for level in levels):
                table = table.reset_index(allow_duplicates=True)
            elif not all(map(self._only_labels_rows, levels)):
                raise InputError(
                    f"{key} has an index that may hold its {self.x_noun}s. {name_them}"
                )
        xs, ys = _places(table, self.x_column), _places(table, self.y_column)
        with located(f"{key}: "):
            for place in xs or range(len(table.columns)):
                self.x_column.check_unit(str(table.columns[place]))
            for place in ys or range(len(table.columns)):
                self.y_column.check_unit(str(table.columns[place]))
        if (width := len(table.columns)) == 2 and ys == [0] and not xs:
            if _UNCERTAINTY.search(other := str(table.columns[1])):
                raise InputError(
                    f"{key} has the {self.y_noun} and {shown(other)}, but no {self.x_noun}s. "
                    f"{name_them}"
                )
            warn(
                f"{key}: the column {shown(other)} was read as the {self.x_noun}. If that is "
                f"right, call it {self.x}."
            )
        if width == 2:
            return table.to_numpy()[:, :: -1 if 1 in xs or 0 in ys else 1]
        if len(xs) != 1 or len(ys) != 1:
            names = shown(", ".join(map(str, table.columns)))
            raise InputError(
                f"{key} has the columns {names}, which leave {self.x} or {self.y} in doubt. "
                f"{name_them}"
            )
        return table.to_numpy()[:, xs + ys]

    def _only_labels_rows(self, index: Any) -> bool:
        """Tell whether an index holds the rows' numbers or names, and says nothing of x."""
        if index.inferred_type in ("string", "categorical", "empty"):
            return not index.isin(self.x_column.usual_names).any()  # as in a transposed table
        is_unnamed = INDEX_NAME.fullmatch(str(index.name or ""))
        return index.inferred_type == "integer" and bool(is_unnamed)


def _places(table: Any, wanted: Wanted) -> list[int]:
    """Find the columns of a table that have one of the wanted column's usual names."""
    return [place for place, name in enumerate(table.columns) if wanted.is_called(str(name))]


def is_two_arrays(given: Any) -> bool:
    """Tell whether a value is a tuple of two lists of numbers, as `(t, s)` is."""
    return isinstance(given, tuple) and len(given) == 2 and all(map(is_number_list, given))


def is_one_function(given: Any) -> bool:
    """Tell one function, which may be a list of pairs, from a list of functions."""
    if not is_list(given) or not len(given):
        return True
    first = given[0][0] if is_list(given[0]) and len(given[0]) else given[0]
    try:
        REAL.convert("", first)
    except InputError:
        return is_list(given[0]) and not is_list(first)
    return True
