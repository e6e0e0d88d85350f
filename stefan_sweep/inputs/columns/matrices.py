"""A matrix in a file, with the names of its columns above it and those of its rows to the left."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import cells, read_grid
from stefan_sweep.inputs.columns.grid import BLANKS, LIMIT_BYTES, Grid
from stefan_sweep.inputs.columns.records import TOP_ROWS, with_decimal_point
from stefan_sweep.inputs.text import parse_once


class MatrixRow(NamedTuple):
    """One row: its place in messages, its name if it has one, and its unchecked entries."""

    place: str
    name: str | None
    entries: Sequence[Any]


class MatrixRows(NamedTuple):
    """A matrix as it was given. Without `columns`, which are their names, only the order counts."""

    columns: Sequence[str] | None
    rows: Sequence[MatrixRow]


def read_matrix(
    path: Path, names: Sequence[str], decimal: str | None = None, sheet: str | None = None
) -> MatrixRows:
    """Read a matrix whose rows and columns should have these `names`. Nothing is matched here.

    A file of nothing but numbers has no names, unless it has a row too many, which is then its
    header. `decimal` and `sheet` are the user's keys of those names.
    """
    return parse_once(path, LIMIT_BYTES, _parse, tuple(names), decimal, sheet)


def _parse(
    data: bytes, names: tuple[str, ...], decimal: str | None, sheet: str | None
) -> MatrixRows:
    words = [name.casefold() for name in names if not cells.is_number(name)]
    grid = read_grid(data, decimal, sheet, len(names) == 1, words)
    if not len(grid):
        raise InputError("is empty. Write a row for each group.")
    if (start := _find_start(grid, names)) is None:
        header, rows = None, {index: grid.row(index) for index in range(len(grid))}
    else:
        header = grid.row_above(start)
        rows = {index: grid.row(index) for index in range(start, len(grid))}
    width = max(map(len, rows.values()), default=0)
    has_names = any(not cells.is_numeric(row[0]) for row in rows.values() if row and row[0])
    has_names |= bool(header) and width > len(names)
    # R and a table between blanks have no cell above the rows' names. Others may have any text.
    if header and has_names and (header[0] not in names or header[0] in header[1:]):
        header = header[1:] if len(header) > len(names) or not header[0] else header
    reader = cells.NumberReader(grid, rows, range(has_names, width))
    found = []
    for index, row in rows.items():
        if len(row) < width and grid.separator == BLANKS:
            raise grid.error(index, "lacks an entry. Write 0 where there is no exposure.")
        place = grid.place(index)
        entries = [with_decimal_point(cell, place, reader) for cell in row[has_names:]]
        found.append(MatrixRow(place, row[0] if has_names else None, entries))
    return MatrixRows(header, found)


def _find_start(grid: Grid, names: Sequence[str]) -> int | None:
    """Find the index below the header, which is the first row with the most names, if any."""
    known, top = set(names), range(min(len(grid), TOP_ROWS) + 1)
    if len(grid) == len(names) and all(all(map(cells.is_numeric, grid.row(k))) for k in top[:-1]):
        return 0 if set(grid.comment) & known else None
    counts = [len(known.intersection(grid.row_above(start))) for start in top]
    if max(counts) > 1 or (max(counts) and len(names) == 1):
        return counts.index(max(counts))
    # With the names unknown or misspelt, it is the row above the first that ends in a number.
    numeric = (k for k in top[:-1] if (row := grid.row(k)) and cells.is_numeric(row[-1]))
    return next(numeric, 1) or None
