"""Rows of cells: what text, a sheet and an array all become before any number is looked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import shown

LIMIT_BYTES = 200_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 3 * MOST_ROWS
# More rows than this are never taken for columns that were saved as rows.
MOST_TURNED_ROWS = 20
SAMPLED_ROWS = 500
MOST_NAMED_ROWS = 8

# Spelled like a spreadsheet's errors, so that it counts as a missing number and never as a name.
UNCALCULATED = "#UNCALCULATED!"
UNCALCULATED_FAULT = (
    "a formula with no saved result. Open the workbook in a spreadsheet program, recalculate it "
    "and save it."
)

Row = list[str]


class Stored(str):
    """The text of a number that was saved as one, so that its decimal mark is not in doubt."""

    __slots__ = ()


@dataclass(frozen=True)
class Places:
    """How messages name a row. If the file was turned, `across` names the rows that it had."""

    unit: str
    sheet: str = ""
    across: tuple[str, ...] = ()

    def name(self, number: int, column: int | None = None) -> str:
        if len(self.across) == 1:
            column = 0
        across = "" if column is None or not self.across else f"{self.across[column]}, "
        return f"{self.sheet}{across}{self.unit} {number}"


class Grid(ABC):
    """The rows of a file that hold something. `numbers` are their places in it."""

    numbers: Sequence[int] | NDArray[np.int64]
    places: Places
    splits_words = False
    tells_2_from_2_point_0 = True

    def __len__(self) -> int:
        return len(self.numbers)

    @abstractmethod
    def row(self, index: int) -> Row:
        """The cells without their padding, up to the last one that holds something."""

    def first_cells(self, index: int, count: int) -> Row:
        return self.row(index)[:count]

    def rows_from(self, start: int) -> Iterator[Row]:
        """Each row in turn. For speed, its cells may keep their padding."""
        return map(self.row, range(start, len(self)))

    def stored_values(self, start: int, columns: Sequence[int]) -> NDArray[np.float64] | None:
        """These columns at once, if the file holds nothing but stored numbers."""
        return None

    def comment_above(self, index: int) -> Row:
        return []

    def text(self, index: int) -> str:
        return " | ".join(self.row(index))

    def place(self, index: int, column: int | None = None) -> str:
        return self.places.name(self.numbers[index], column)

    def sampled(self) -> list[int]:
        """The first rows, which hold the header, and others spread out in case they are sorted."""
        stride = max(1, len(self) // SAMPLED_ROWS)
        return [*range(len(self))[:SAMPLED_ROWS], *range(SAMPLED_ROWS, len(self), stride)]

    def remark(self, indices: Sequence[int], words: str) -> str:
        """A sentence about a row, with the places of any more that it holds for."""
        first, *others = indices
        sentence = f"{self.place(first)}: {shown(self.text(first).strip())} {words}"
        if not others:
            return sentence
        named = ", ".join(str(self.numbers[index]) for index in others[:MOST_NAMED_ROWS])
        more = f" and {len(others) - MOST_NAMED_ROWS:,} more" if others[MOST_NAMED_ROWS:] else ""
        return f"{sentence} The same goes for {self.places.unit} {named}{more}."

    def turned(self, start: int, first_column: int, names: Row) -> "Grid":
        """The rows from `start` on as columns, which a comment called `names`."""
        indices = range(start, len(self))
        columns = zip_longest(*map(self.row, indices), fillvalue="")
        numbers, rows = [], []
        for number, cells in islice(enumerate(columns, 1), first_column, None):
            if any(cells):
                numbers.append(number)
                rows.append(cells)
        if len(rows) > MOST_ROWS:
            raise too_many("values in a row", MOST_ROWS)
        across = tuple(f"{self.places.unit} {self.numbers[index]}" for index in indices)
        places = replace(self.places, unit="column", across=across)
        return Cells(numbers, rows, places, {numbers[0] - 1: names})


class Cells(Grid):
    """A grid whose cells are at hand. `comments` are by their place in the file."""

    def __init__(
        self,
        numbers: Sequence[int],
        rows: Sequence[Sequence[str]],
        places: Places,
        comments: dict[int, Row],
    ) -> None:
        self.numbers, self.places, self._rows, self._comments = numbers, places, rows, comments

    def row(self, index: int) -> Row:
        return without_empty_end(list(self._rows[index]))

    def comment_above(self, index: int) -> Row:
        return self._comments.get(self.numbers[index] - 1, [])


def cell_at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def without_empty_end(row: Row) -> Row:
    while row and not row[-1]:
        row.pop()
    return row


def too_many(what: str, limit: int) -> InputError:
    return InputError(f"has more {what} than the limit of {limit:,}. Thin it out.")
