"""The matrices by which groups act on each other, and the forms in which users give one."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.columns.matrices import MatrixRow, MatrixRows, read_matrix
from stefan_sweep.inputs.lists import check_commas, is_list
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.inputs.values import (
    NON_NEGATIVE,
    REAL,
    ValueType,
    label,
    object_schema,
    read_keys,
    shown,
    suggestion,
)
from stefan_sweep.inputs.yaml_file import inline_yaml
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.densities.from_files import TABLE_FILE_KEYS
from stefan_sweep.model.densities.text_form import NUMBER, inline_file_keys

# The type of the entries of each key that is a matrix.
MATRIX_KEYS = {"exposures": REAL, "noise_exposures": NON_NEGATIVE}
_LONGEST_NAME = 48
_ROWS = {"type": "array", "items": {"type": "array", "items": REAL.schema}}
_BY_NAME = {"type": "object", "additionalProperties": {"type": "object"}}
# A matrix is read once its groups are known.
MATRIX = ValueType(
    lambda key, value: value,
    {"anyOf": [{"type": ["string", "number"]}, _ROWS, _BY_NAME, object_schema(TABLE_FILE_KEYS)]},
)


@dataclass(frozen=True)
class Matrix:
    """A square matrix. values[g, h] says how strongly group h acts on group g.

    `groups` are the names of its rows, if it was given by names. It compares by its digest.
    """

    digest: str
    values: Floats = field(compare=False, repr=False)
    groups: tuple[str, ...] | None = field(compare=False, repr=False)
    name: str = field(compare=False)

    @classmethod
    def of(cls, values: Floats, groups: tuple[str, ...] | None, name: str) -> Self:
        """Make the matrix. Without a name, it is called by its rows, or by its digest."""
        values.flags.writeable = False
        digest = hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
        typed = "; ".join(" ".join(map(label, row)) for row in values[:_LONGEST_NAME].tolist())
        short = typed if len(typed) <= _LONGEST_NAME else f"{len(values)} rows {digest[:6]}"
        return cls(digest, values, groups, name or short)

    def __str__(self) -> str:
        return self.name

    def identity(self) -> dict[str, Any]:
        """Return just what decides its entries, as plain data. A cell's id is made from it."""
        return {"rows": len(self.values), "digest": self.digest}


def is_one_number(given: Any) -> bool:
    """Tell whether a matrix is given as a bare number, which will do for one group."""
    if isinstance(given, str):
        return bool(re.fullmatch(NUMBER, given.strip()))
    return isinstance(given, int | float) or getattr(given, "ndim", None) == 0


def make_matrix(
    key: str, given: Any, groups: Sequence[str], entry: ValueType, folder: Path = Path()
) -> Matrix:
    """Make the matrix of these groups from rows, a dict of dicts, a DataFrame or a file.

    A problem without groups has the one name "". `entry` checks each number. A path is relative
    to `folder`, and errors call the matrix `key`.
    """
    is_ready = isinstance(given, Matrix) and given.groups in (None, tuple(groups))
    if is_ready and len(given.values) == len(groups):
        return given
    given, name, where = inline_yaml(key, given), "", f"{key}: "
    given = inline_file_keys(key, given)
    is_path = isinstance(given, str | os.PathLike) and not is_one_number(given)
    if is_path or (isinstance(given, Mapping) and isinstance(given.get("path"), str | os.PathLike)):
        with located(f"{key}."):
            file = read_keys({"path": given} if is_path else given, TABLE_FILE_KEYS)
        name = " ".join(file[each] for each in ("path", "sheet") if each in file)
        path = expanded_path(key, file.pop("path"), folder)
        with located(where):
            rows, where = read_matrix(path, groups, **file), f"{where}{path} "
    else:
        rows = _rows_of(key, given, groups)
    with located(where):
        values = _arranged(rows, groups, entry)
    return Matrix.of(values, tuple(groups) if rows.columns else None, name)


def as_named_rows(key: str, table: Any) -> Any:
    """A DataFrame or a DataArray as a config would give it: a dict of dicts, or a list of rows."""
    columns, rows = _rows_of(key, table)
    names = [row.name for row in rows]
    if columns is None and names[0] is None:
        return [row.entries for row in rows]
    if columns is None or len({*names} - {None}) < len(names) or len({*columns}) < len(columns):
        raise InputError(f"{key} needs each group's name once in its index and in its columns.")
    return {row.name: dict(zip(columns, row.entries, strict=True)) for row in rows}


def _rows_of(key: str, given: Any, groups: Sequence[str] = ()) -> MatrixRows:
    """The rows of a matrix that is no file."""
    columns: Sequence[Any] | None = None
    names: Sequence[Any] | None = None
    if getattr(given, "indexes", None) and given.ndim == 2:  # from xarray
        given = given.to_pandas()
    if isinstance(given, Matrix):
        columns, names, given = given.groups, given.groups, given.values
    elif hasattr(given, "columns"):
        sides = given.columns, getattr(given, "index", range(len(given)))
        columns, names = (_labels(list(side), groups) for side in sides)
        given = given.to_numpy()
    elif isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        columns, names = list({k: 0 for row in given.values() for k in row}), list(given)
        given = [[row.get(column) for column in columns] for row in given.values()]
    elif is_one_number(given):
        given = [[given]]
    if not is_list(given) or not all(map(is_list, given := _as_lists(given))):
        raise InputError(
            f"{key} = {shown(given)} is not a matrix. Give a row for each group, as in "
            "[[0.9, 0.2], [1, 0.1]], or the path of a file with the groups' names on both sides."
        )
    for row in given:
        check_commas(key, row, REAL)
    labels = [None] * len(given) if names is None else map(str, names)
    pairs = enumerate(zip(labels, given, strict=True), 1)
    rows = [MatrixRow(f"row {k if name is None else name}", name, row) for k, (name, row) in pairs]
    return MatrixRows(None if columns is None else list(map(str, columns)), rows)


def _as_lists(rows: Any) -> list[Any]:
    return rows.tolist() if isinstance(rows, np.ndarray) else list(rows)


def _arranged(given: MatrixRows, groups: Sequence[str], entry: ValueType) -> Floats:
    """Check a matrix's names, shape and entries, and put it in the order of the groups."""
    names = [row.name for row in given.rows if row.name is not None]
    if (given.columns or names) and groups[0] == "":
        raise InputError("has names of groups, and there are none. Add groups.")
    columns = _places("column", given.columns, groups) if given.columns else range(len(groups))
    places = _places("row", names, groups, given.rows) if names else range(len(groups))
    if list(columns) != list(places) and not (given.columns and names):
        raise InputError(
            "has names on one side only, and not in the order of the groups, which leaves the "
            "other side in doubt. Name both the rows and the columns."
        )
    if len(given.rows) != len(groups):
        count = f"are {len(groups)} groups" if len(groups) > 1 else "is one group"
        raise InputError(
            f"has {len(given.rows)} row{'s' * (len(given.rows) != 1)}, and there {count}. "
            "Give a row for each group, with an entry for each group."
        )
    values = np.empty((len(groups), len(groups)))
    for place, row in zip(places, given.rows, strict=True):
        if len(row.entries) > len(groups):
            raise InputError(
                f"{row.place} has {len(row.entries)} entries, and needs one for each group, "
                f"which makes {len(groups)}. Remove the others."
            )
        entries = [*row.entries, *[None] * (len(groups) - len(row.entries))]
        for column, value in zip(columns, entries, strict=True):
            at = f"{row.place}, column {shown(groups[column] or 1)}"
            if value is None or (isinstance(value, str) and not value) or value != value:
                raise InputError(f"{at} is missing. Write 0 where there is no exposure.")
            values[place, column] = entry.convert(at, value)
    return values


def _places(
    side: str, names: Sequence[str], groups: Sequence[str], rows: Sequence[MatrixRow] = ()
) -> list[int]:
    """The group of each name on one side of a matrix. Every group must be there once."""
    known, seen = {name: place for place, name in enumerate(groups)}, set()
    if len(by_spelling := {_spelling(name): name for name in groups}) == len(groups):
        names = [by_spelling.get(_spelling(name), name) for name in names]
    for k, name in enumerate(names):
        at = rows[k].place if rows else f"column {k + 1}"
        if name not in known:
            raise InputError(
                f"{at} is called {shown(name)}, which is no group.{suggestion(name, groups)} "
                f"The groups are: {shown(', '.join(groups))}."
            )
        if name in seen:
            raise InputError(f"{at} is the second {side} for {shown(name)}. Keep one.")
        seen.add(name)
    for name in (name for name in groups if name not in seen):
        raise InputError(f"has no {side} for the group {shown(name)}. Add one.")
    return [known[name] for name in names]


def _spelling(name: str) -> str:
    """A name without its case, and with its accents encoded in one way."""
    return unicodedata.normalize("NFC", name).casefold()


def _labels(side: list[Any], groups: Sequence[str]) -> list[Any] | None:
    """A DataFrame's labels on one side. Its default ones are none, unless they name the groups."""
    is_default = side == list(range(len(side))) and set(map(str, side)) != set(groups)
    return None if is_default else side
