"""Where in a grid the numbers are: below which header, and in which columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.columns.dialect import is_missing, is_number
from stefan_sweep.inputs.columns.dressed import dressed_columns, may_be_meant, passed_over
from stefan_sweep.inputs.columns.grid import Grid, Row, cell_at
from stefan_sweep.inputs.columns.heading import Heading, repeats
from stefan_sweep.inputs.columns.labels import may_be_label
from stefan_sweep.inputs.columns.wanted import Wanted, choose_columns, is_index

MISTYPED_NUMBER = re.compile(r"[-+.,]?\d\S*|\S?[.,]\d+")
QUALIFIED_NUMBER = re.compile(r"([a-z.]{1,7} |[<>~≈] ?)\d+[.,]\d+")
WIDEST_ROW = 2**16
NO_VALUE = "was left out, since it has no number. Write one there, or remove it."


@dataclass(frozen=True)
class Region:
    """The rows from `start` on, which have at most `width` cells, but for those in `counts`.

    `header` is as the file has it. `names` are the other columns that can name a row, and `notes`
    are those after the numbers that are mostly empty.
    """

    start: int
    width: int
    columns: tuple[int, ...]
    header: Row
    names: tuple[int, ...]
    notes: tuple[int, ...]
    counts: frozenset[int]
    notices: tuple[str, ...]


def find_region(grid: Grid, wanted: Sequence[Wanted]) -> Region:
    """The region of numbers in a grid, from a sample of its rows."""
    indices = grid.sampled()
    rows = [_narrow_row(grid, index) for index in indices]
    width, numeric = _shape(rows)
    first = _first_row_of_numbers(rows, width, numeric)
    heading = Heading(grid, rows, first, width, numeric)
    # Where blanks separate the cells, a title above R's header would look the same.
    if not grid.splits_words and (valueless := _rows_without_values(rows[:first], width, numeric)):
        heading.header = rows[valueless[0] - 1]
        heading.notices.append(grid.remark([indices[row] for row in valueless], NO_VALUE))
    heading.find(wanted)
    start, header = indices[heading.start], heading.header
    body = _ordinary(rows[heading.start :], header, numeric)
    if len(header) == width - 1 and (0 not in numeric or is_index(body, 0, None)):
        header = ["", *header]  # R writes no cell above its row names
    elif len(header) < width or (len(header) > width and grid.splits_words):
        header = []
    dressed = [column for column in dressed_columns(body, width) if column not in numeric]
    candidates = sorted([*numeric, *may_be_meant(dressed, numeric, header, body, wanted)])
    with located(f"{grid.place(start)}: "):
        columns = choose_columns(header, body, candidates, wanted)
    if passed := passed_over(dressed, columns, header, body, wanted):
        heading.notices.append(f"{grid.place(start)}: {passed}")
    heading.doubt_first_row(columns)
    width = max(width, len(header))
    # An index is numeric, but has `Total` in the row of the totals.
    others = set(range(width)) - {*columns, *numeric[1:]}
    notes = {c for c in others if c > columns[0] and not _is_mostly_filled(body, c)}
    return Region(
        start,
        width,
        columns,
        heading.header,
        tuple(sorted(others - notes)),
        tuple(sorted(notes)),
        frozenset(heading.counts),
        tuple(heading.notices),
    )


def _narrow_row(grid: Grid, index: int) -> Row:
    if len(row := grid.row(index)) > WIDEST_ROW:
        raise InputError(
            f"{grid.place(index)}: it has {len(row):,} cells, and it is ambiguous which rows to "
            "read. Keep only the rows that are needed, or start each with a name and set column."
        )
    return row


def _shape(rows: list[Row]) -> tuple[int, list[int]]:
    """The usual number of cells in a row, and the columns that hold numbers."""
    body = [row for row in rows if any(map(is_number, row))]
    if not body:
        raise InputError("has no rows of numbers. Write one point or position in each row.")
    [(width, _)] = Counter(map(len, reversed(body))).most_common(1)

    def holds_numbers(column: int) -> bool:
        cells = [cell_at(row, column) for row in body]
        return 2 * sum(is_number(cell) or is_missing(cell) for cell in cells) >= len(cells)

    return width, list(filter(holds_numbers, range(width)))


def _first_row_of_numbers(rows: list[Row], width: int, numeric: list[int]) -> int:
    def is_whole(row: Row) -> bool:
        return all(is_number(cell_at(row, column)) for column in numeric)

    def is_damaged(row: Row) -> bool:
        cells = [cell_at(row, column) for column in numeric]
        return len(row) <= width and any(
            is_number(cell) or is_missing(cell) or MISTYPED_NUMBER.fullmatch(cell) for cell in cells
        )

    start = next((i for i, row in enumerate(rows) if is_whole(row)), len(rows))
    # A damaged first row must be reported, and not skipped as if it were the header.
    while start and is_damaged(rows[start - 1]):
        start -= 1
    if start > 1 and all(QUALIFIED_NUMBER.fullmatch(cell_at(rows[start - 1], c)) for c in numeric):
        start -= 1
    return min(start, len(rows) - 1)


def _rows_without_values(above: list[Row], width: int, numeric: list[int]) -> range:
    """The rows between a header and the first numbers that have a name and nothing else."""
    start = len(above)
    while start and len(above[start - 1]) <= min(numeric, default=0):
        start -= 1
    return range(start, len(above)) if start and len(above[start - 1]) == width else range(0)


def _ordinary(body: list[Row], header: Row, numeric: list[int]) -> list[Row]:
    """The rows without the headers and summaries that would hide that a column is an index."""
    first = numeric[0] if numeric else 0
    if len(body) > 2 and not cell_at(body[-1], first):
        body = body[:-1]
    return [
        row for row in body if not repeats(header, row) and not may_be_label(cell_at(row, first))
    ] or body


def _is_mostly_filled(body: list[Row], column: int) -> bool:
    return 2 * sum(bool(cell_at(row, column)) for row in body) > len(body)
