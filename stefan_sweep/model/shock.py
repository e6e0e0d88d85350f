"""A shock s(t), which moves all particles alike, and the forms in which users give one."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.columns import Columns
from stefan_sweep.inputs.columns.grid import Places
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.lists import is_list
from stefan_sweep.inputs.values import (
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
_FORMS = "Give [t, s] pairs, as in [[0, 0], [0.3, -0.4]], or the path of a file with t and s."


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
        if first_t == 0 and first_s != 0:
            raise InputError(
                f"{rows.place(0)}: the shock is {label(first_s)} at t = 0, where it must "
                "be 0. Subtract that from every value, or move the density instead."
            )
        knots = np.array(rows.values.T, dtype="<f8", order="C")
        knots = np.insert(knots, 0, 0.0, axis=1) if first_t > 0 else knots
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
    """Make a shock from [t, s] pairs, a DataFrame, a file's path or a file's keys.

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
    pairs = _time_first(given) if hasattr(given, "to_numpy") else given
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


def _time_first(frame: Any) -> Any:
    """Return a DataFrame's rows as (t, s). As in a file, t is first unless the names say not."""
    names = [str(name) for name in getattr(frame, "columns", ())]
    is_reversed = len(names) == 2 and (_T.is_called(names[1]) or _S.is_called(names[0]))
    return frame.to_numpy()[:, ::-1] if is_reversed else frame.to_numpy()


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
