"""The grid: rows of text cells, which text, a sheet and an array all become before they are read.

A row's *index* counts the grid's rows from 0. Its *number* is its place in the file, such as its
line, which also counts empty rows and comments. Messages give the number.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import shown

LIMIT_BYTES = 200_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 3 * MOST_ROWS
# A file with more rows than this is never taken for columns that were saved as rows.
MOST_TRANSPOSED_ROWS = 20
SAMPLED_ROWS = 500
MOST_ROWS_IN_A_NOTICE = 8
# As a separator, this stands for any run of spaces and tabs.
BLANKS = " "

Row = list[str]


def cell_at(row: Row, column: int) -> str:
    """Return a row's cell, which is empty beyond the row's end."""
    return row[column] if column < len(row) else ""


def without_empty_end(cells: Iterable[str]) -> Row:
    """Return the cells up to the last one that holds something."""
    row = list(cells)
    while row and not row[-1]:
        row.pop()
    return row


@dataclass(frozen=True)
class Places:
    """How messages name a place in a file, as in `sheet Data, row 7`.

    In a transposed grid the `unit` is the file's column, and `file_rows` names the row of the
    file that each of the grid's columns came from.
    """

    unit: str
    sheet: str = ""
    file_rows: tuple[str, ...] = ()

    def name(self, number: int, column: int | None = None) -> str:
        column = 0 if len(self.file_rows) == 1 else column
        file_row = "" if column is None or not self.file_rows else f"{self.file_rows[column]}, "
        return f"{self.sheet}{file_row}{self.unit} {number}"


@dataclass
class Grid:
    """The rows of a file that hold something, and the notices that reading them has given.

    Attributes:
        numbers: Each row's place in the file.
        raw_rows: The rows as the file has them, such as lines. They are split only when asked
            for, since millions of lists of cells would fill the memory.
        split: The function from a raw row to its cells, without padding or an empty end. It
            returns a list, or for a grid with a `matrix` an iterator.
        comment: The cells of a comment just above the first row, where NumPy puts a header.
        separator: What stands between the cells, if the file is text.
        decimal: The user's key `decimal`: `point`, `comma` or None.
        matrix: All cells as floats, of shape (rows, columns), if the file is an array of numbers.
        tells_2_from_2_point_0: False for a sheet, which stores both alike.
    """

    numbers: Sequence[int] | NDArray[np.int64]
    raw_rows: Sequence[Any] | NDArray[Any]
    places: Places
    split: Callable[[Any], Any] = without_empty_end
    comment: Row = field(default_factory=list)
    separator: str | None = None
    decimal: str | None = None
    matrix: NDArray[np.float64] | None = None
    tells_2_from_2_point_0: bool = True
    notices: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.numbers)

    def row(self, index: int, most_cells: int | None = None) -> Row:
        """Return a row's cells, or its first few, up to the last one that holds something."""
        return list(islice(self.split(self.raw_rows[index]), most_cells))

    def row_above(self, index: int) -> Row:
        """Return the row that would be the header of values that begin at `index`."""
        return self.row(index - 1) if index else without_empty_end(self.comment)

    def sampled(self) -> list[int]:
        """Return the indices of the first rows, and of rows spread over the rest.

        The layout is judged from these alone. The first rows would not do if the file is sorted.
        """
        stride = max(1, len(self) // SAMPLED_ROWS)
        return [*range(len(self))[:SAMPLED_ROWS], *range(SAMPLED_ROWS, len(self), stride)]

    def place(self, index: int, column: int | None = None) -> str:
        return self.places.name(self.numbers[index], column)

    def text(self, index: int) -> str:
        """Return a row as a message quotes it."""
        raw = self.raw_rows[index]
        return shown((raw if self.separator else " | ".join(self.row(index))).strip())

    def error(self, index: int, words: str) -> InputError:
        """Make an error that names a row, quotes it, and goes on with `words`."""
        return InputError(f"{self.place(index)}: {self.text(index)} {words}")

    def notify(self, indices: Iterable[int], words: str) -> None:
        """Add one notice for these rows, if there are any. It is worded as `error` words it."""
        if not (rows := sorted(set(indices))):
            return
        notice = str(self.error(rows.pop(0), words))
        named = ", ".join(str(self.numbers[index]) for index in rows[:MOST_ROWS_IN_A_NOTICE])
        if (unnamed := len(rows) - MOST_ROWS_IN_A_NOTICE) > 0:
            named += f" and {unnamed:,} more"
        self.notices.append(notice + f" The same goes for {self.places.unit} {named}." * bool(rows))

    def transposed(self, start: int, first_column: int, names: Row) -> "Grid":
        """Return the cells from this row and column on, transposed, with `names` as its comment."""
        if self.matrix is not None and not self.comment:  # an array, and not of named fields
            array, matrix = np.transpose(self.raw_rows), self.matrix.T
            return replace(self, numbers=np.arange(len(array)), raw_rows=array, matrix=matrix)
        indices = range(start, len(self))
        for index in indices if self.separator == "," and self.decimal != "point" else ():
            line = self.raw_rows[index]
            if ", " in line and not re.search('[."]', line) and re.search(r"\d,\d", line):
                raise self.error(
                    index,
                    "is ambiguous: some of its commas may mark decimals. "
                    "Put semicolons between the numbers, or set decimal to point.",
                )
        columns = enumerate(zip_longest(*map(self.row, indices), fillvalue=""), 1)
        rows = {number: cells for number, cells in columns if number > first_column and any(cells)}
        check_limit(len(rows), MOST_ROWS, "values in a row")
        file_rows = tuple(f"{self.places.unit} {self.numbers[index]}" for index in indices)
        places = Places("column", self.places.sheet, file_rows)
        grid = Grid(list(rows), list(rows.values()), places, comment=names, decimal=self.decimal)
        return replace(grid, notices=self.notices)


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a file that has more than `limit` of `what`, such as lines."""
    if count > limit:
        raise InputError(f"has more {what} than the limit of {limit:,}. Thin it out.")
