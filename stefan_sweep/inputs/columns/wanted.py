"""The columns that a caller asks for, and which of a file's columns they are."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.cells import FORTRAN_NUMBER_OR_RANGE
from stefan_sweep.inputs.columns.grid import Row, cell_at
from stefan_sweep.inputs.values import shown, suggestion

INDEX_NAME = re.compile(
    r"|#|i|index|no\.?|nr\.?|obs|rows?|row\.?names?|unnamed: ?\d+|\.\.\.1|(.*[_ ])?id|bank|firm",
    re.I,
)
# A number as a ledger shows it: 25%, $1.50, (0.25) or 0.25-. None is ever read as a value.
FORMATTED_NUMBER = re.compile(r"[-+−($€£ ]*[.,]?\d[\d.,]*[-−)%$€£ ]*")


@dataclass(frozen=True)
class Wanted:
    """A column that the caller wants to read.

    Attributes:
        meaning: What messages call it, such as "the density".
        usual_names: The headers, in lower case, by which it is known.
        key: The key by which the user can choose it.
        choice: The value of that key, if given: a header, or a column's number from 1.
        is_density: Whether it should have unit mass over the first wanted column.
        is_signed: Whether it may hold negative numbers.
        unit: For a column in a fixed unit: its words, and a pattern for headers that name another.
    """

    meaning: str
    usual_names: tuple[str, ...]
    key: str
    choice: str | None = None
    is_density: bool = False
    is_signed: bool = False
    unit: tuple[str, str] | None = None

    def is_called(self, name: str) -> bool:
        """Tell whether a header starts with one of the usual names, as `x [m]` does."""
        return re.split(r"[\W_]", name.casefold())[0] in self.usual_names

    def check_unit(self, name: str) -> None:
        """Refuse a header such as `x (mm)`, if the column must be in metres."""
        if self.unit and re.search(self.unit[1], name.replace("_", " "), re.I):
            raise InputError(
                f"the column {shown(name)} must be in {self.unit[0]}. Convert it, and rename it."
            )

    def is_chosen_as(self, name: str) -> bool:
        return bool(self.choice) and str(self.choice).strip().casefold() == name.casefold()


def is_index(rows: Sequence[Row], column: int, header: Sequence[str] = ()) -> bool:
    """Tell whether a column only numbers the rows: by its header, or if none, by having no repeat.

    The numbers need not be in order, since the rows may have been shuffled or filtered.
    """
    cells = [cell_at(row, column) for row in rows]
    if not all(map(str.isdecimal, cells)):
        return False
    return bool(INDEX_NAME.fullmatch(header[column])) if header else len(set(cells)) == len(cells)


def count_cells(rows: Sequence[Row], column: int, test: Callable[[str], object]) -> int:
    """Count the cells of a column that pass a test."""
    return sum(bool(test(cell_at(row, column))) for row in rows)


def choose_columns(
    header: Row, rows: list[Row], numeric: list[int], width: int, wanted: Sequence[Wanted]
) -> tuple[list[int], str]:
    """Find the place of each wanted column, and return them with a notice, which may be empty.

    A column of formatted numbers must not be skipped as text while its neighbour is read in its
    place. Where it may be the one that is meant, it competes with the `numeric` columns, and its
    cells are refused if it wins. Otherwise the notice says that it was skipped.
    """
    is_formatted = FORMATTED_NUMBER.fullmatch
    others = [column for column in range(width) if column not in numeric]
    formatted = [c for c in others if 2 * count_cells(rows, c, is_formatted) > len(rows)]
    indexes = sum(is_index(rows, column, header) for column in numeric if header)
    may_be_meant = [
        column
        for column in formatted
        if len(numeric) - indexes < len(wanted)
        or any(want.is_signed or want.is_called(cell_at(header, column)) for want in wanted)
    ]
    columns = _choose_among(sorted(numeric + may_be_meant), header, rows, wanted)
    skipped = [column for column in formatted if column not in columns]
    for want, column in zip(wanted, columns, strict=True):
        want.check_unit(cell_at(header, column))
    for want, column in zip(wanted, columns, strict=True):
        if skipped and not want.choice and not want.is_called(cell_at(header, column)):
            read, other = (shown(cell_at(header, c) or c + 1) for c in (column, skipped[0]))
            example = next(filter(is_formatted, (cell_at(row, skipped[0]) for row in rows)))
            return columns, (
                f"the column {read} was read as {want.meaning}, and {other} was skipped, since "
                f"{shown(example)} is no plain number. If that is right, set {want.key} to {read}. "
                "If not, write plain numbers."
            )
    return columns, ""


def _choose_among(
    candidates: list[int], header: Row, rows: list[Row], wanted: Sequence[Wanted]
) -> list[int]:
    """Place the columns that the user chose, then those with a usual name, then the rest in order.

    The rest are placed only if, without ranges and an index, just enough candidates are left.
    """
    chosen = {want: _users_choice(header, rows, want) for want in wanted if want.choice}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(want.key for want in chosen)} agree. Change one.")
    free = [column for column in candidates if column not in chosen.values()]
    for want in wanted:
        called = [column for column in free if want.is_called(cell_at(header, column))]
        if want not in chosen and len(called) == 1:
            chosen[want] = called[0]
            free.remove(called[0])
    rest = [want for want in wanted if want not in chosen]
    is_range = FORTRAN_NUMBER_OR_RANGE.fullmatch
    no_ranges = [column for column in free if 2 * count_cells(rows, column, is_range) < len(rows)]
    free = no_ranges if len(no_ranges) >= len(rest) else free
    while len(free) > len(rest) > 0 and is_index(rows, free[0], header):
        free.pop(0)
    if not rest or len(free) == len(rest):
        return [chosen[want] if want in chosen else free.pop(0) for want in wanted]
    meanings = " and ".join(want.meaning for want in wanted)
    if len(free) < len(rest):
        raise InputError(
            f"{shown(' | '.join(rows[0]))} has too few numbers. Write {meanings} in each row. "
            "In text, separate them by a comma, a semicolon, a tab or spaces."
        )
    names = ", ".join(cell_at(header, column) or str(column + 1) for column in candidates)
    raise InputError(
        f"it is ambiguous which of {len(candidates)} columns of numbers to read "
        f"({shown(names)}). Set {' and '.join(want.key for want in rest)} to a column's name "
        f"or number, or keep only {meanings}."
    )


def _users_choice(header: Row, rows: list[Row], want: Wanted) -> int:
    """Find the column that the user's key names. A header goes before a column's number."""
    choice, width = str(want.choice).strip(), max(map(len, rows))
    named = [column for column, name in enumerate(header) if want.is_chosen_as(name)]
    if len(named) == 1:
        return named[0]
    if choice.isdecimal() and 1 <= int(choice) <= width:
        return int(choice) - 1
    names = f" or one of: {shown(', '.join(filter(None, header)))}" if any(header) else ""
    raise InputError(
        f"{want.key} = {shown(choice)} does not name one column."
        f"{suggestion(choice, header) if not named else ''} Use a number from 1 to {width}{names}."
    )
