"""Columns of numbers, from files as NumPy, pandas, R, MATLAB and spreadsheets save them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import array_grid, sheet_grid
from stefan_sweep.inputs.columns.body import Body
from stefan_sweep.inputs.columns.grid import LIMIT_BYTES, Grid, Places
from stefan_sweep.inputs.columns.orientation import upright
from stefan_sweep.inputs.columns.parse_cache import parse_once
from stefan_sweep.inputs.columns.region import find_region
from stefan_sweep.inputs.columns.summaries import find_summaries
from stefan_sweep.inputs.columns.text_grid import TextGrid
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.text import decode
from stefan_sweep.inputs.values import shown

REPEATED_HEADER = "was left out as a repeated header. If it is a value, write it with decimals."
LABELLED = "was left out as a summary of other rows. If it is a value, give it another name."
UNLABELLED = (
    "was left out as the sum, mean or count of the other rows. "
    "If it is a value, move it among the others."
)
LABELLED_IN_DOUBT = (
    "was read as a value, but may be a summary of other rows. If so, remove it. "
    "If not, give it another name."
)
UNLABELLED_IN_DOUBT = (
    "was read as a value, but is also the sum, mean or count of the other rows. "
    "If it is a summary, remove it. If not, move it among the others."
)
POSSIBLE_RANGE = (
    "was read with an exponent, as Fortran writes 1.5e-100. If it is a range, write one number. "
    "If not, add the e."
)


@dataclass(frozen=True, eq=False)
class Columns:
    """Finite numbers, with a row for each place in `numbers`. `notices` are for the user."""

    values: NDArray[np.float64]
    numbers: NDArray[np.int64]
    places: Places
    notices: tuple[str, ...]

    def place(self, row: int) -> str:
        """Where a row is in the file, such as `line 7`."""
        return self.places.name(self.numbers[row])


def read_columns(
    path: Path, wanted: Sequence[Wanted], decimal: str | None = None, sheet: str | None = None
) -> Columns:
    """The wanted columns of a file. One content gives one and the same object."""
    return parse_once(path, LIMIT_BYTES, _parse, tuple(wanted), decimal, sheet)


def read_grid(
    data: bytes,
    wanted: int,
    decimal: str | None,
    sheet: str | None,
    header_of: Collection[str] = (),
) -> Grid:
    """The cells of a file with `wanted` columns of numbers, or with a `header_of` known names.

    Its content tells its format.
    """
    if data.startswith(sheet_grid.SIGNATURE):
        return sheet_grid.sheet_grid(data, sheet)
    if data.startswith(array_grid.SIGNATURE):
        grid = array_grid.array_grid(data)
    else:
        grid = TextGrid(decode(data), wanted, decimal, header_of)
    if sheet is not None:
        raise InputError(f"is no workbook, and has no sheet {shown(sheet)}. Remove the key sheet.")
    return grid


def _parse(
    data: bytes, wanted: Sequence[Wanted], decimal: str | None, sheet: str | None
) -> Columns:
    grid, notices = upright(read_grid(data, len(wanted), decimal, sheet), wanted)
    region = find_region(grid, wanted)
    body = Body(grid, region, wanted, decimal)
    found = find_summaries(body.values, body.labels)
    remarks = {
        REPEATED_HEADER: body.headers,
        LABELLED: [*body.summaries, *body.indices[found.labelled]],
        UNLABELLED: [*body.indices[found.unlabelled]],
        LABELLED_IN_DOUBT: [*body.indices[found.labelled_in_doubt]],
        UNLABELLED_IN_DOUBT: [*body.indices[found.unlabelled_in_doubt]],
        POSSIBLE_RANGE: body.possible_ranges(),
    }
    notices += region.notices
    notices += [grid.remark(sorted(set(rows)), words) for words, rows in remarks.items() if rows]
    left_out = found.labelled + found.unlabelled
    numbers = np.asarray(grid.numbers)[np.delete(body.indices, left_out)]
    return Columns(np.delete(body.values, left_out, axis=0), numbers, grid.places, tuple(notices))
