"""A shock s(t), which moves all particles alike, and the forms in which users give one."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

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
    ValueType,
    label,
    object_schema,
    read_keys,
    shown,
)
from stefan_sweep.model.densities import Floats, describe_density
from stefan_sweep.model.densities.from_files import DECIMAL, PATH, SHEET, column_key, read_file

NONE = "none"
_LONGEST_NAME = 48
_FILE_KEYS = {
    "path": PATH,
    "t_column": column_key("the column of t"),
    "column": column_key("the shock's column"),
    "decimal": DECIMAL,
    "sheet": SHEET,
}
_T = Wanted("t", ("t", "time"), "t_column")
_S = Wanted("the shock", ("s", "shock"), "column", is_signed=True)
_FORMS = (
    "Give [t, s] pairs, as in [[0, 0], [0.3, -0.4]], the path of a file with t and s, "
    "or in Python the tuple (t, s) of two arrays."
)
_UNCERTAINTY = re.compile(r"err|std|sigma|varia|uncert|(?<![a-z])(sd|sem?|var|ci)(?![a-z])", re.I)
_NAME_THEM = "Call the times t and the shock s, or give the two as arrays, (t, s)."


@dataclass(frozen=True)
class Shock:
    """A function s(t) with s(0) = 0: linear between its knots, and constant after the last.

    `times` rise from 0, and `values` has s at each. The object holds its knots, so a worker needs
    no file, and it compares by their digest.
    """

    digest: str
    times: Floats = field(compare=False, repr=False)
    values: Floats = field(compare=False, repr=False)
    name: str = field(compare=False)

    @classmethod
    def through(cls, rows: Columns, name: str = "") -> Self:
        """Make the shock through rows of (t, s) in any order, and through (0, 0).

        Without a name, it is called by its knots, or by their count and digest if they are many.
        """
        rows = rows.as_function("t", "shock", "For a sudden move, make one t a little later.")
        first_t, first_s = rows.values[0]
        if first_t == 0 and abs(first_s) > LAST_DIGITS * np.abs(rows.values[:, 1]).max():
            raise InputError(
                f"{rows.place(0)}: the shock is {label(first_s)} at t = 0, where it must "
                "be 0. Subtract that from every value, or move the density instead."
            )
        knots = np.array(rows.values.T, dtype="<f8", order="C")
        knots = np.insert(knots, 0, 0.0, axis=1) if first_t > 0 else knots
        knots[1, 0] = 0.0
        knots.flags.writeable = False
        digest = hashlib.sha256(knots.tobytes()).hexdigest()
        typed = " ".join(f"{label(t)}:{label(s)}" for t, s in knots.T[:_LONGEST_NAME].tolist())
        short = typed if len(typed) <= _LONGEST_NAME else f"{knots.shape[1]} knots {digest[:6]}"
        return cls(digest, knots[0], knots[1], name or short)

    def __str__(self) -> str:
        return self.name

    def at(self, t: Any) -> Any:
        """Return s(t), for a time or an array of times."""
        return np.interp(t, self.times, self.values)

    def identity(self) -> dict[str, Any]:
        """Return just what decides the values of s, as plain data. A cell's id is made from it."""
        return {"knots": len(self.times), "digest": self.digest}


def make_shock(key: str, given: Any, folder: Path = Path()) -> Shock:
    """Make a shock from [t, s] pairs, two arrays (t, s), a DataFrame, or a file's path or keys.

    A path is relative to `folder`, and the word `none` gives s = 0. Errors call the shock `key`.
    """
    if isinstance(given, Shock):
        return given
    if isinstance(given, str) and given == NONE:
        return _from_pairs([(0.0, 0.0)], NONE)
    if isinstance(given, str) and re.match(r"\s*path\s*=", given):
        given = describe_density(f"file:{given}", key)
        del given["kind"]
    if isinstance(given, Mapping):
        with located(f"{key}."):
            return _from_file("path", read_keys(given, _FILE_KEYS), folder)
    if isinstance(given, str) and re.fullmatch(r"\s*\[\s*\[.*\]\s*", given):
        raise InputError(
            f"{key} = {shown(given)} is text, which must name a file. Put the pairs in one, or in "
            "a config leave out the quotes."
        )
    if isinstance(given, str | os.PathLike):
        return _from_file(key, {"path": PATH.type.convert(key, given)}, folder)
    pairs = _pairs_of_table(key, given) if hasattr(given, "to_numpy") else given
    pairs = _pairs_of_lists(key, given) if is_t_and_s(given) else pairs
    pairs = list(pairs) if is_list(pairs) else []
    if not pairs or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
        raise InputError(f"{key} = {shown(given)} is not a shock. {_FORMS}")
    with located(f"{key}: "):
        rows = [
            (NON_NEGATIVE.convert(f"t of pair {k}", t), REAL.convert(f"s of pair {k}", s))
            for k, (t, s) in enumerate(pairs, 1)
        ]
        return _from_pairs(rows)


def _from_pairs(pairs: list[tuple[float, float]], name: str = "") -> Shock:
    numbers = np.arange(1, len(pairs) + 1)
    return Shock.through(Columns(np.array(pairs), numbers, Places("pair")), name)


def is_t_and_s(given: Any) -> bool:
    """Tell whether a value is a tuple of two lists of numbers, as `(t, s)` is."""
    return isinstance(given, tuple) and len(given) == 2 and all(map(is_number_list, given))


def _pairs_of_lists(key: str, given: tuple[Any, Any]) -> Iterable[Any]:
    """Return the knots of `(t, s)`. Two lists of two numbers stay two knots, if they can be."""
    t, s = ([REAL.convert(key, number) for number in each] for each in given)
    if len(t) != len(s):
        raise InputError(f"{key} has {len(t):,} times and {len(s):,} values. Give one for each t.")
    if len(t) != 2:
        return zip(t, s, strict=True)
    if isinstance(given[0], tuple):
        return given
    if s[0] < 0 or s[0] == 0 != s[1]:  # no knot lies before t = 0, or moves at it
        return zip(t, s, strict=True)
    if 0 < t[0] < t[1] != s[0]:
        warn(
            f"{key} = ({t}, {s}) was read as two pairs [t, s]. If that is meant, put them in a "
            "list. If they are the times and the values, begin each with 0."
        )
    return given


def _pairs_of_table(key: str, table: Any) -> Any:
    """Return a table's rows as (t, s). As in a file, t is first unless the names say otherwise."""
    table = table.to_pandas() if getattr(table, "indexes", None) else table  # from xarray
    if not hasattr(table, "columns"):
        return table.to_numpy()
    if hasattr(table, "index") and not _places(table, _T):
        levels = list(map(table.index.get_level_values, range(table.index.nlevels)))
        if any(_T.is_called(str(level.name)) for level in levels):
            table = table.reset_index(allow_duplicates=True)
        elif not all(map(_only_labels_rows, levels)):
            raise InputError(f"{key} has an index that may hold its times. {_NAME_THEM}")
    times, values, width = _places(table, _T), _places(table, _S), len(table.columns)
    if width == 2 and values == [0] and not times:
        other = str(table.columns[1])
        if _UNCERTAINTY.search(other):
            raise InputError(f"{key} has the shock and {shown(other)}, but no times. {_NAME_THEM}")
        warn(f"{key}: the column {shown(other)} was read as the time. If that is right, call it t.")
    if width == 2:
        return table.to_numpy()[:, :: -1 if 1 in times or 0 in values else 1]
    if len(times) != 1 or len(values) != 1:
        names = shown(", ".join(map(str, table.columns)))
        raise InputError(
            f"{key} has the columns {names}, which leave t or s in doubt. {_NAME_THEM}"
        )
    return table.to_numpy()[:, times + values]


def _places(table: Any, wanted: Wanted) -> list[int]:
    """Find the columns of a table that have one of the wanted column's usual names."""
    return [place for place, name in enumerate(table.columns) if wanted.is_called(str(name))]


def _only_labels_rows(index: Any) -> bool:
    """Tell whether an index holds the rows' numbers or names, and says nothing of the times."""
    if index.inferred_type in ("string", "categorical", "empty"):
        return not index.isin(_T.usual_names).any()  # as it would in a transposed table
    return index.inferred_type == "integer" and bool(INDEX_NAME.fullmatch(str(index.name or "")))


def is_one_shock(given: Any) -> bool:
    """Tell one shock, which may be a list of pairs, from a list of shocks."""
    if not is_list(given) or not len(given):
        return True
    first = given[0][0] if is_list(given[0]) and len(given[0]) else given[0]
    try:
        REAL.convert("", first)
    except InputError:
        return is_list(given[0]) and not is_list(first)
    return True


def _from_file(key: str, values: Mapping[str, Any], folder: Path) -> Shock:
    """Read a shock by a file's checked keys. It is named by the path, sheet and column."""
    path, columns = read_file(key, values, folder, [_T, _S])
    name = " ".join([values["path"], *(values[k] for k in ("sheet", "column") if k in values)])
    with located(f"{key}: {path} "):
        return Shock.through(columns, name)


_PAIR = {"type": "array", "minItems": 2, "maxItems": 2, "items": REAL.schema}
SHOCK = ValueType(
    make_shock,
    {"anyOf": [{"type": "string"}, {"type": "array", "items": _PAIR}, object_schema(_FILE_KEYS)]},
)
