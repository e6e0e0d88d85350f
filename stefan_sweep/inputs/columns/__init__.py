"""Columns of numbers, from files as NumPy, pandas, R, MATLAB and spreadsheets save them.

The readers know a fixed set of layouts, which docs/densities.md lists under "Files". They learn
no new guess: any other file that is in doubt is refused, with the cause and the key that settles
it. A row that may hold a value is never left out without a notice.

Start at `_parse` below, which takes a file through these steps:

1. `delimited`, `workbooks` or `arrays` turns its bytes into a `grid.Grid`: rows of text cells.
2. `orientation` transposes the grid if the numbers were saved along rows.
3. `header` finds the row where the values begin.
4. `wanted` finds the columns that the caller asked for.
5. `body` reads their cells strictly, and leaves out the totals that `summaries` finds.

`cells` says what a single cell holds. `records` reads the same grids as a study's cases or
groups, and `matrices` as exposures.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import arrays, delimited, workbooks
from stefan_sweep.inputs.columns.body import Body
from stefan_sweep.inputs.columns.grid import LIMIT_BYTES, Grid, Places
from stefan_sweep.inputs.columns.header import GridLayout
from stefan_sweep.inputs.columns.orientation import in_columns
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.text import decode, parse_once
from stefan_sweep.inputs.values import label, shown


@dataclass(frozen=True, eq=False)
class Columns:
    """The finite numbers that were read from a file, and the notices for its user.

    `values` has the shape (rows, wanted columns). `numbers` has each row's line number, or its
    like in a sheet or an array, and `places` puts that into words.
    """

    values: NDArray[np.float64]
    numbers: NDArray[np.int64]
    places: Places
    notices: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """Say where a row of `values` is in the file, such as `line 7`."""
        return self.places.name(self.numbers[row])

    def as_function(self, x_name: str, y_name: str, remedy: str) -> "Columns":
        """Sort two columns by the first, without repeated rows. Refuse two y for one x."""
        x, y = self.values.T
        _, firsts, place_of_row = np.unique(x, return_index=True, return_inverse=True)
        for row in np.flatnonzero(y != y[firsts[place_of_row]])[:1].tolist():
            raise InputError(
                f"{self.place(row)}: {x_name} = {label(x[row])} has another {y_name} on "
                f"{self.place(firsts[place_of_row[row]])}, which is ambiguous. {remedy}"
            )
        return Columns(self.values[firsts], self.numbers[firsts], self.places)


def read_columns(
    path: Path, wanted: Sequence[Wanted], decimal: str | None = None, sheet: str | None = None
) -> Columns:
    """Read the wanted columns of a file. The same content gives the same, cached object.

    `decimal` (`point` or `comma`) and `sheet` are the user's keys of those names, if given.
    """
    return parse_once(path, LIMIT_BYTES, _parse, tuple(wanted), decimal, sheet)


def _parse(
    data: bytes, wanted: Sequence[Wanted], decimal: str | None, sheet: str | None
) -> Columns:
    grid = in_columns(read_grid(data, decimal, sheet, len(wanted) == 1), wanted)
    values, indices = Body(GridLayout(grid, wanted), wanted).read()
    return Columns(values, np.asarray(grid.numbers)[indices], grid.places, tuple(grid.notices))


def read_grid(
    data: bytes,
    decimal: str | None,
    sheet: str | None,
    one_column: bool = False,
    keys: Collection[str] = (),
) -> Grid:
    """Turn a file's bytes into a grid. The content tells the format, and the name does not.

    `one_column` and `keys` help to find the separator of text: see `delimited.read_grid`.
    """
    if data.startswith(workbooks.SIGNATURE):
        grid = workbooks.read_grid(data, sheet)
    elif data.startswith(arrays.SIGNATURE):
        grid = arrays.read_grid(data)
    else:
        grid = delimited.read_grid(decode(data), decimal, one_column, keys)
    if sheet is not None and not grid.places.sheet:
        raise InputError(f"is no workbook, and has no sheet {shown(sheet)}. Remove the key sheet.")
    grid.decimal = decimal
    return grid
