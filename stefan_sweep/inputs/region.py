"""Where in a file the numbers are: below which header, and in which columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.dialect import MISSING, Dialect, Line, is_number
from stefan_sweep.inputs.values import shown, suggestion

INDEX_NAME = re.compile(
    r"|#|i|index|no\.?|nr\.?|obs|rows?|row\.?names?|unnamed: ?\d+|\.\.\.1|(.*[_ ])?id|bank|firm",
    re.I,
)
MISTYPED_NUMBER = re.compile(r"[-+.,]?\d\S*|\S?[.,]\d+")
QUALIFIED_NUMBER = re.compile(r"([a-z.]{1,7} |[<>~≈] ?)\d+[.,]\d+")


@dataclass(frozen=True)
class Wanted:
    """A column to read. `choice` is the user's value of `key`: a header or a place from 1."""

    meaning: str
    usual_names: tuple[str, ...]
    key: str
    choice: str | None = None

    def is_called(self, name: str) -> bool:
        return re.split(r"[\W_]", name.casefold())[0] in self.usual_names


@dataclass(frozen=True)
class Region:
    """The rows of numbers start at `first_line`, and have at most `width` cells."""

    first_line: int
    width: int
    columns: tuple[int, ...]
    notice: str | None


def find_region(
    lines: Sequence[Line], comments: dict[int, str], dialect: Dialect, wanted: Sequence[Wanted]
) -> Region:
    """The region of numbers in a file, from a sample of its lines that includes the first ones."""
    rows = [dialect.trimmed(text) for _, text in lines]
    width, numeric = _shape(rows)
    start = _first_row_of_numbers(rows, width, numeric)
    notice = None
    if _is_pandas_header(rows, start, numeric):
        if width == 1:
            notice = (
                f"line {lines[start][0]}: the 0 was read as the header that pandas gives an "
                "unnamed column. If it is a value, put a header above it."
            )
        start += 1
    first_line = lines[start][0]
    header = rows[start - 1] if start else dialect.trimmed(comments.get(first_line - 1, ""))
    body = rows[start:]
    if len(header) == width - 1 and (0 not in numeric or _is_index(body, 0, None)):
        header = ["", *header]  # R writes no cell above its row names
    elif len(header) < width or (len(header) > width and dialect.separator is None):
        header = []
    columns = _choose_columns(first_line, header, body, numeric, wanted)
    return Region(first_line, max(width, len(header)), columns, notice)


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells in a row, and the columns that hold numbers."""
    body = [row for row in rows if any(map(is_number, row))]
    if not body:
        raise InputError("has no rows of numbers. Write one point or position on each line.")
    [(width, _)] = Counter(map(len, reversed(body))).most_common(1)

    def holds_numbers(column: int) -> bool:
        cells = [_cell(row, column) for row in body]
        return 2 * sum(is_number(c) or bool(MISSING.fullmatch(c)) for c in cells) >= len(cells)

    return width, list(filter(holds_numbers, range(width)))


def _first_row_of_numbers(rows: list[list[str]], width: int, numeric: list[int]) -> int:
    def is_whole(row: list[str]) -> bool:
        return all(is_number(_cell(row, column)) for column in numeric)

    def is_damaged(row: list[str]) -> bool:
        cells = [_cell(row, column) for column in numeric]
        return len(row) <= width and any(
            is_number(cell) or MISSING.fullmatch(cell) or MISTYPED_NUMBER.fullmatch(cell)
            for cell in cells
        )

    start = next((i for i, row in enumerate(rows) if is_whole(row)), len(rows))
    # A damaged first row must be reported, and not skipped as if it were the header.
    while start and is_damaged(rows[start - 1]):
        start -= 1
    if start > 1 and all(QUALIFIED_NUMBER.fullmatch(_cell(rows[start - 1], c)) for c in numeric):
        start -= 1
    return min(start, len(rows) - 1)


def _is_pandas_header(rows: list[list[str]], start: int, numeric: list[int]) -> bool:
    """Whether the first row of numbers is the 0, 1, … that pandas puts above unnamed columns."""
    row, below = rows[start], rows[start + 1 :]
    names = row[1:] if row[:1] == [""] else row
    if not below or names != [str(place) for place in range(len(names))]:
        return False
    if start and len(rows[start - 1]) == len(row):
        return False
    if len(names) < len(row):
        return bool(_cell(below[0], 0))
    if len(row) < len(below[0]):  # with blanks between the cells, the empty one is lost
        return _is_index(below, 0, None)
    # pandas writes every float with a decimal mark, even a whole one.
    cells = [_cell(other, column) for other in below for column in numeric]
    if any(cell.isdigit() for cell in cells):
        return False
    return len(row) == 1 or any(re.fullmatch(r"\d+[.,]0", cell) for cell in cells)


def _is_index(body: list[list[str]], column: int, name: str | None) -> bool:
    """Whether a column only numbers the rows. It may have been shuffled or filtered."""
    cells = [_cell(row, column) for row in body]
    if not all(cell.isdecimal() for cell in cells):
        return False
    return len(set(cells)) == len(cells) if name is None else bool(INDEX_NAME.fullmatch(name))


def _choose_columns(
    line: int,
    header: list[str],
    body: list[list[str]],
    numeric: list[int],
    wanted: Sequence[Wanted],
) -> tuple[int, ...]:
    chosen = {want: _find_choice(line, header, body, want) for want in wanted if want.choice}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"line {line}: {' and '.join(w.key for w in chosen)} agree. Change one.")
    free = [column for column in numeric if column not in chosen.values()]
    for want in wanted:
        called = [column for column in free if want.is_called(_cell(header, column))]
        if want not in chosen and len(called) == 1:
            chosen[want] = called[0]
            free.remove(called[0])
    unplaced = [want for want in wanted if want not in chosen]
    while unplaced and len(free) > len(unplaced):
        if not _is_index(body, free[0], header[free[0]] if header else None):
            break
        free.pop(0)
    if not unplaced or len(free) == len(unplaced):
        chosen |= dict(zip(unplaced, free, strict=False))
        return tuple(chosen[want] for want in wanted)
    meanings = " and ".join(want.meaning for want in wanted)
    if len(free) < len(unplaced):
        raise InputError(
            f"line {line}: {shown(' | '.join(body[0]))} has too few numbers. Write {meanings} "
            "on each line, separated by a comma, a semicolon, a tab or spaces."
        )
    names = ", ".join(_cell(header, column) or str(column + 1) for column in numeric)
    raise InputError(
        f"line {line}: it is ambiguous which of {len(numeric)} columns of numbers to read "
        f"({shown(names)}). Set {' and '.join(want.key for want in unplaced)} to a column's name "
        f"or number, or keep only {meanings} on each line."
    )


def _find_choice(line: int, header: list[str], body: list[list[str]], want: Wanted) -> int:
    choice = str(want.choice).strip()
    width = max(map(len, body))
    named = [column for column, name in enumerate(header) if name.casefold() == choice.casefold()]
    if len(named) == 1:
        return named[0]
    if choice.isdecimal() and 1 <= int(choice) <= width:
        return int(choice) - 1
    names = f" or one of: {shown(', '.join(filter(None, header)))}" if any(header) else ""
    raise InputError(
        f"line {line}: {want.key} = {shown(choice)} does not name one column."
        f"{suggestion(choice, header) if not named else ''} Use a number from 1 to {width}{names}."
    )
