"""A shock s(t), which moves all particles alike: linear between knots, and constant after them."""

import hashlib
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from stefan_sweep.basics.errors import InputError, StefanSweepWarning, located
from stefan_sweep.inputs.columns import read_columns
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.lists import is_list
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.inputs.values import (
    NON_NEGATIVE,
    REAL,
    Key,
    ValueType,
    label,
    object_schema,
    read_keys,
    shown,
)
from stefan_sweep.model.densities import Floats, describe_density
from stefan_sweep.model.densities.from_files import DECIMAL, NAME_OR_NUMBER, PATH, SHEET

NONE = "none"
_LONGEST_NAME = 48
_FILE_KEYS = {
    "path": PATH,
    "t_column": Key(NAME_OR_NUMBER, "The name or number of the column of t, if it is in doubt."),
    "column": Key(NAME_OR_NUMBER, "The name or number of the shock's column, if it is in doubt."),
    "decimal": DECIMAL,
    "sheet": SHEET,
}
_TIME = Wanted("t", ("t", "time"), "t_column")
_MOVE = Wanted("the shock", ("s", "shock"), "column", is_signed=True)
_FORMS = "Give [t, s] pairs, as in [[0, 0], [0.3, -0.4]], or the path of a file with t and s."


@dataclass(frozen=True)
class Shock:
    """It holds its knots, so a worker needs no file, and it compares by their digest."""

    digest: str
    times: Floats = field(compare=False, repr=False)
    values: Floats = field(compare=False, repr=False)
    name: str = field(compare=False)

    @classmethod
    def through(cls, rows: Floats, places: Any, name: str = "") -> Self:
        """`places(row)` says where the user has written that row of t and s."""
        t, s = rows.T
        times, first, knot_of_row = np.unique(t, return_index=True, return_inverse=True)
        if (clashes := np.flatnonzero(s != s[first][knot_of_row])).size:
            row = clashes[0]
            raise InputError(
                f"{places(row)}: t = {label(t[row])} has another shock on "
                f"{places(first[knot_of_row[row]])}. For a sudden move, make one t a little later."
            )
        if times[0] == 0 and s[first[0]] != 0:
            raise InputError(
                f"{places(first[0])}: the shock is {label(s[first[0]])} at t = 0, where it must "
                "be 0. Subtract that from every value, or move the density instead."
            )
        knots = np.array([times, s[first]], dtype="<f8")
        knots = np.insert(knots, 0, 0.0, axis=1) if times[0] > 0 else knots
        knots.flags.writeable = False
        digest = hashlib.sha256(knots.tobytes()).hexdigest()
        typed = " ".join(f"{label(t)}:{label(s)}" for t, s in knots.T[:_LONGEST_NAME].tolist())
        short = typed if len(typed) <= _LONGEST_NAME else f"{knots.shape[1]} knots {digest[:6]}"
        return cls(digest, knots[0], knots[1], name or short)

    def __str__(self) -> str:
        return self.name

    def at(self, t: Any) -> Any:
        return np.interp(t, self.times, self.values)

    def identity(self) -> dict[str, Any]:
        return {"knots": len(self.times), "digest": self.digest}


def make_shock(key: str, given: Any, folder: Path = Path()) -> Shock:
    """From pairs, a path relative to `folder`, or the keys of a file."""
    if isinstance(given, Shock):
        return given
    if isinstance(given, str) and given == NONE:
        return Shock.through(np.zeros((1, 2)), str, NONE)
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
    pairs = _in_order(given) if hasattr(given, "to_numpy") else given
    pairs = list(pairs) if is_list(pairs) else []
    if not pairs or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
        raise InputError(f"{key} = {shown(given)} is not a shock. {_FORMS}")
    with located(f"{key}: "):
        rows = [
            (NON_NEGATIVE.convert(f"t of pair {k}", t), REAL.convert(f"s of pair {k}", s))
            for k, (t, s) in enumerate(pairs, 1)
        ]
        return Shock.through(np.array(rows), lambda row: f"pair {row + 1}")


def _in_order(frame: Any) -> Any:
    """As in a file, t comes first unless the columns' names say otherwise."""
    names = [str(name) for name in getattr(frame, "columns", ())]
    is_reversed = len(names) == 2 and (_TIME.is_called(names[1]) or _MOVE.is_called(names[0]))
    return frame.to_numpy()[:, ::-1] if is_reversed else frame.to_numpy()


def is_one_shock(given: Any) -> bool:
    """Otherwise it is a list of them."""
    if not is_list(given) or not len(given):
        return True
    first = given[0][0] if is_list(given[0]) and len(given[0]) else given[0]
    try:
        REAL.convert("", first)
    except InputError:
        return is_list(given[0]) and not is_list(first)
    return True


def _from_file(key: str, values: Mapping[str, Any], folder: Path) -> Shock:
    path = expanded_path(key, values["path"], folder)
    wanted = [replace(each, choice=values.get(each.key)) for each in (_TIME, _MOVE)]
    with located(f"{key}: "):
        columns = read_columns(path, wanted, values.get("decimal"), values.get("sheet"))
    for notice in columns.notices:
        warnings.warn(f"{path} {notice}", StefanSweepWarning, stacklevel=2)
    name = " ".join([values["path"], *(values[k] for k in ("sheet", "column") if k in values)])
    with located(f"{key}: {path} "):
        return Shock.through(columns.values, columns.place, name)


_PAIR = {"type": "array", "minItems": 2, "maxItems": 2, "items": REAL.schema}
SHOCK = ValueType(
    make_shock,
    {"anyOf": [{"type": "string"}, {"type": "array", "items": _PAIR}, object_schema(_FILE_KEYS)]},
)
