"""Whether a file's quantities run down its columns, or along its rows as MATLAB saves them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stefan_sweep.inputs.columns.cells import is_number, is_numeric, rough_value
from stefan_sweep.inputs.columns.grid import MOST_TRANSPOSED_ROWS, Grid, Row
from stefan_sweep.inputs.columns.header import stated_shape
from stefan_sweep.inputs.columns.wanted import Wanted

SAMPLED_CELLS = 500
# A row with so many numbers, in a file of few rows, is unlikely to be one record.
MANY_CELLS = 8
NEAR_UNIT_MASS = 0.05

READ_ALONG = (
    "was read as a row of values. If it is one record, name its columns in a header and set column."
)
READ_DOWN = (
    "was read as one record, and the values down the columns. If they run along the rows, "
    "start each row with a name, and set {keys} to those names."
)


class Direction(NamedTuple):
    """Whether each row is one quantity, and whether that answer is beyond doubt."""

    is_along_rows: bool
    is_sure: bool = True


def in_columns(grid: Grid, wanted: Sequence[Wanted]) -> Grid:
    """Return the grid with each quantity in a column. A doubtful direction gets a notice."""
    if len(grid) > MOST_TRANSPOSED_ROWS:
        return grid
    rows = [grid.row(index, SAMPLED_CELLS) for index in range(len(grid))]
    # The body is the last rows, as far as each holds about as many numbers as any row.
    counts, start = [len(_numbers(row)) for row in rows], len(rows)
    while start and counts[start - 1] >= 2 and 2 * counts[start - 1] > max(counts):
        start -= 1
    if not (body := rows[start:]) or not all(_is_title(row, grid, start) for row in rows[:start]):
        return grid
    # The row above has a name for each column of the body, or for each of its rows, or neither.
    above = grid.row_above(start)[: SAMPLED_CELLS if start else None]
    is_header = not stated_shape(above) and len(above) >= max(2, len(body[0]) - 1)
    header = above if is_header else []
    row_names = above if len(above) == len(body) and not is_header else []
    is_along_rows, is_sure = _direction(header, row_names, body, wanted)
    if not is_sure:
        keys = " and ".join(want.key for want in wanted)
        grid.notify([start], READ_ALONG if is_along_rows else READ_DOWN.format(keys=keys))
    if not is_along_rows:
        return grid
    # A full header names the values, so it is kept, as a column of labels.
    keeps_header = start > 0 and len(header) == len(body[0])
    return grid.transposed(start - keeps_header, _has_row_numbers(header, body), row_names)


def _numbers(row: Row) -> Row:
    return list(filter(is_numeric, row))


def _is_title(row: Row, grid: Grid, start: int) -> bool:
    """Tell whether a row above `start` holds no values, but words or the length of the rows."""
    if shape := stated_shape(row):
        return len(_numbers(grid.row(start))) in shape
    has_words = any(cell and not is_number(cell) for cell in row)
    return has_words and all(map(str.isdecimal, _numbers(row)))


def _has_row_numbers(header: Row, body: list[Row]) -> bool:
    """Tell whether the first column is the one that R or pandas adds, below no name."""
    if not header or not all(row[0].isdecimal() for row in body):
        return False
    return not header[0] or (len(header) < len(body[0]) and all(n[-1:].isdigit() for n in header))


def _direction(header: Row, row_names: Row, body: list[Row], wanted: Sequence[Wanted]) -> Direction:
    """Find the direction from the names of the wanted quantities, or else from the numbers."""

    def is_wanted(name: str) -> bool:
        return any(want.is_called(name) or want.is_chosen_as(name) for want in wanted)

    if any(map(is_wanted, header)):
        return Direction(False)
    length = len(_numbers(body[0]))
    first_cells = [next(filter(None, row)) for row in body]
    if length >= len(body) and not _numbers(first_cells):
        named = sum(map(is_wanted, set(first_cells)))
        if named >= len(wanted):
            return Direction(True)
        if named and len(body) == len(wanted) and not header:
            return Direction(length > len(body), is_sure=length > len(body))
    if any(want.choice for want in wanted):
        return Direction(False, is_sure=bool(header) or length < max(MANY_CELLS, 2 * len(body)))
    if len(row_names) == len(wanted) < length and all(map(is_wanted, row_names)):
        return Direction(True)
    return _direction_of_numbers(list(map(_numbers, body)), bool(header), wanted)


def _direction_of_numbers(rows: list[Row], has_header: bool, wanted: Sequence[Wanted]) -> Direction:
    """Take the rows for quantities if there is one for each, and they are longer than a record."""
    length = len(rows[0])
    if len(rows) == len(wanted) + 1 and length > 2 and _counts_up(rows[0]):
        rows = rows[1:]  # the 0, 1, 2, … that pandas puts above unnamed columns
    if len(rows) != len(wanted) or length <= len(wanted):
        return Direction(False)
    steps = [right - left for left, right in pairwise(map(rough_value, rows[0]))]
    is_unsorted = any(step > 0 for step in steps) and any(step < 0 for step in steps)
    if len(wanted) > 1 and length < MANY_CELLS and is_unsorted:
        return Direction(False)
    # With one number to spare, each row may as well be a record that starts with its index.
    index, *columns = map(list, zip(*rows, strict=False))
    if length == len(wanted) + 1 and all(map(str.isdecimal, index)) and len({*index}) == len(index):
        if has_header or _has_unit_mass(columns, wanted):
            return Direction(False, is_sure=has_header)
        is_along_rows = _has_unit_mass(rows, wanted) or not _counts_up(index) or len(index) == 1
        return Direction(is_along_rows, is_sure=False)
    return Direction(True, is_sure=not has_header)


def _counts_up(cells: Row) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _has_unit_mass(quantities: list[Row], wanted: Sequence[Wanted]) -> bool:
    """Tell whether a density is wanted, and these two quantities would be x and one of mass 1."""
    if not wanted[-1].is_density or len(quantities) != 2:
        return False
    points = sorted(zip(*(map(rough_value, cells) for cells in quantities), strict=False))
    mass = sum((x1 - x0) * (f0 + f1) / 2 for (x0, f0), (x1, f1) in pairwise(points))
    return abs(mass - 1) < NEAR_UNIT_MASS
