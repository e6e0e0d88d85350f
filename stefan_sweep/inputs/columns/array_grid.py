"""A NumPy .npy file as a grid."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.grid import (
    MOST_CELLS,
    MOST_ROWS,
    MOST_TURNED_ROWS,
    Grid,
    Places,
    Row,
    Stored,
    too_many,
    without_empty_end,
)

SIGNATURE = npy.MAGIC_PREFIX
MOST_COLUMNS = 1000
NUMBERS = "fiu"
TEXT = "SU"
OTHER_KINDS = {
    "O": "Python objects, which are not safe to load",
    "c": "complex numbers",
    "b": "true and false",
    "M": "dates",
    "m": "durations",
}
DAMAGED = "is a NumPy file that is damaged or cut short. Save it again with numpy.save."


class ArrayGrid(Grid):
    """An array of two dimensions, or of one with named fields."""

    places = Places("index")

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.numbers = np.arange(len(array))

    def row(self, index: int) -> Row:
        return self.first_cells(index, MOST_ROWS)

    def first_cells(self, index: int, count: int) -> Row:
        row = self._array[index]
        return without_empty_end(list(map(_cell, row if row.dtype.names else row[:count])))

    def stored_values(self, start: int, columns: Sequence[int]) -> NDArray[np.float64] | None:
        array, names = self._array[start:], self._array.dtype.names
        if any(kind not in NUMBERS for kind in _kinds(array.dtype)):
            return None
        chosen = [array[names[column]] if names else array[:, column] for column in columns]
        with np.errstate(over="ignore", invalid="ignore"):
            return np.column_stack([column.astype(np.float64) for column in chosen])

    def comment_above(self, index: int) -> Row:
        return list(self._array.dtype.names or ())

    def turned(self, start: int, first_column: int, names: Row) -> Grid:
        if self._array.dtype.names or self._array.dtype.kind in TEXT:
            return super().turned(start, first_column, names)
        return ArrayGrid(self._array[start:, first_column:].T)


def array_grid(data: bytes) -> Grid:
    """The grid of a .npy file. Its header is checked first, since loading would believe it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _check_header(io.BytesIO(data), len(data))
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except Exception:  # the header is Python's syntax, and fails in as many ways
        raise InputError(DAMAGED) from None
    if array.dtype.names:
        return ArrayGrid(array.reshape(-1))
    array = array.squeeze()
    return ArrayGrid(array if array.ndim == 2 else array.reshape(-1, 1))


def _check_header(file: io.BytesIO, size: int) -> None:
    first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    kinds = _kinds(dtype)
    if "O" in kinds or "V" in kinds or not set(kinds) & set(NUMBERS + TEXT):
        what = OTHER_KINDS.get("O" if dtype.hasobject else kinds[0], "records within records")
        raise InputError(f"holds {what}. Save an array of real numbers, such as a.astype(float).")
    lengths = [length for length in shape if length != 1] + ([len(kinds)] if dtype.names else [])
    if 0 in lengths:
        raise InputError(f"holds an empty array, of shape {shape}. Save one with values.")
    if max(lengths, default=1) > MOST_ROWS:
        raise too_many("rows or columns", MOST_ROWS)
    if math.prod(lengths) > MOST_CELLS:
        raise too_many("cells", MOST_CELLS)
    wide = len(lengths) == 2 and lengths[0] > MOST_TURNED_ROWS and lengths[1] > MOST_COLUMNS
    if len(lengths) > 2 or wide:
        raise InputError(
            f"holds an array of shape {shape}, which is no list or table. "
            "Save only the rows or columns to read."
        )
    spare = size - file.tell() - math.prod(shape) * dtype.itemsize
    if spare < 0:
        raise InputError(DAMAGED)
    if spare > 0:
        raise InputError("has more after its first array. Save one array in a file of its own.")


def _kinds(dtype: np.dtype[Any]) -> list[str]:
    return [dtype[name].kind for name in dtype.names] if dtype.names else [dtype.kind]


def _cell(value: Any) -> str:
    match value.dtype.kind:
        case "f":
            return Stored(float(value))
        case "i" | "u":
            return Stored(value)
        case "S":
            return str(value.decode("utf-8", "replace")).strip()
    return str(value).strip()
