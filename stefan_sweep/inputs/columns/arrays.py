"""A NumPy .npy file as a grid. The names of an array's fields are its header."""

import io
import math
import warnings
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from numpy.lib import format as npy

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.cells import cell_of
from stefan_sweep.inputs.columns.grid import (
    MOST_CELLS,
    MOST_ROWS,
    MOST_TRANSPOSED_ROWS,
    Grid,
    Places,
    Row,
    check_limit,
    without_empty_end,
)

SIGNATURE = npy.MAGIC_PREFIX
MOST_COLUMNS = 1000
# NumPy's codes for the kinds of data type.
NUMBER_KINDS, TEXT_KINDS = set("fiu"), set("SU")
OTHER_KINDS = {
    "O": "Python objects, which are not safe to load",
    "c": "complex numbers",
    "b": "true and false",
    "M": "dates",
    "m": "durations",
}
DAMAGED = "is a NumPy file that is damaged or cut short. Save it again with numpy.save."


def read_grid(data: bytes) -> Grid:
    """Read an array of one or two dimensions, not counting those of length 1."""
    try:
        with warnings.catch_warnings(action="ignore"):
            kinds = _check_header(data)
            array = np.load(io.BytesIO(data), allow_pickle=False).squeeze()
    except InputError:
        raise
    except Exception:  # the header is in Python's syntax, and fails in as many ways
        raise InputError(DAMAGED) from None
    names = list(array.dtype.names or ())
    if array.ndim < 2:
        array = array.reshape(-1) if names else array.reshape(-1, 1)
    grid = Grid(np.arange(len(array)), array, Places("index"), _split_text, names)
    if NUMBER_KINDS.issuperset(kinds):
        grid.split = partial(map, cell_of)  # lazy, since one row may hold millions
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = [array[name].astype(float) for name in names]
            grid.matrix = np.column_stack(matrix) if names else array.astype(float)
    return grid


def _split_text(row: Iterable[object]) -> Row:
    return without_empty_end(map(cell_of, row))


def _check_header(data: bytes) -> Sequence[str]:
    """Check the type and shape that the file claims, and return the kind of each field.

    This comes before loading, which would allocate whatever is claimed.
    """
    is_first_version = npy.read_magic(file := io.BytesIO(data)) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    kinds = [dtype[name].kind for name in dtype.names] if dtype.names else [dtype.kind]
    if "O" in kinds or "V" in kinds or (NUMBER_KINDS | TEXT_KINDS).isdisjoint(kinds):
        what = OTHER_KINDS.get("O" if dtype.hasobject else kinds[0], "records within records")
        raise InputError(f"holds {what}. Save an array of real numbers, such as a.astype(float).")
    lengths = [length for length in shape if length != 1] + ([len(kinds)] if dtype.names else [])
    if 0 in lengths:
        raise InputError(f"holds an empty array, of shape {shape}. Save one with values.")
    check_limit(max(lengths, default=1), MOST_ROWS, "rows or columns")
    check_limit(math.prod(lengths), MOST_CELLS, "cells")
    is_wide = len(lengths) == 2 and lengths[0] > MOST_TRANSPOSED_ROWS and lengths[1] > MOST_COLUMNS
    if len(lengths) > 2 or is_wide:
        raise InputError(
            f"holds an array of shape {shape}, which is no list or table. "
            "Save only the rows or columns to read."
        )
    if surplus := len(data) - file.tell() - math.prod(shape) * dtype.itemsize:
        more = "has more after its first array. Save one array in a file of its own."
        raise InputError(more if surplus > 0 else DAMAGED)
    return kinds
