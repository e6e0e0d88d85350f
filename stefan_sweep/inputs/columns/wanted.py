"""The columns that a caller asks for, and which of a file's columns they are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.dialect import COULD_BE_A_RANGE
from stefan_sweep.inputs.columns.grid import Row, cell_at
from stefan_sweep.inputs.values import shown, suggestion

INDEX_NAME = re.compile(
    r"|#|i|index|no\.?|nr\.?|obs|rows?|row\.?names?|unnamed: ?\d+|\.\.\.1|(.*[_ ])?id|bank|firm",
    re.I,
)


@dataclass(frozen=True)
class Wanted:
    """A column to read. `choice` is the user's value of `key`: a header or a place from 1.

    A column that `is_density` over the first one should have unit mass, which can settle a doubt.
    Only one that `is_signed` may hold negative numbers.
    """

    meaning: str
    usual_names: tuple[str, ...]
    key: str
    choice: str | None = None
    is_density: bool = False
    is_signed: bool = False

    def is_called(self, name: str) -> bool:
        return re.split(r"[\W_]", name.casefold())[0] in self.usual_names

    def is_chosen_as(self, name: str) -> bool:
        return bool(self.choice) and str(self.choice).strip().casefold() == name.casefold()


def is_index(body: list[Row], column: int, name: str | None) -> bool:
    """Whether a column only numbers the rows. It may have been shuffled or filtered."""
    cells = [cell_at(row, column) for row in body]
    if not all(cell.isdecimal() for cell in cells):
        return False
    return len(set(cells)) == len(cells) if name is None else bool(INDEX_NAME.fullmatch(name))


def choose_columns(
    header: Row, body: list[Row], numeric: list[int], wanted: Sequence[Wanted]
) -> tuple[int, ...]:
    """The place of each wanted column, among the `numeric` ones unless the user chose it."""
    chosen = {want: _find_choice(header, body, want) for want in wanted if want.choice}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(want.key for want in chosen)} agree. Change one.")
    free = [column for column in numeric if column not in chosen.values()]
    for want in wanted:
        called = [column for column in free if want.is_called(cell_at(header, column))]
        if want not in chosen and len(called) == 1:
            chosen[want] = called[0]
            free.remove(called[0])
    unplaced = [want for want in wanted if want not in chosen]
    if len(surely_numbers := [c for c in free if not _holds_ranges(body, c)]) >= len(unplaced):
        free = surely_numbers
    while unplaced and len(free) > len(unplaced):
        if not is_index(body, free[0], header[free[0]] if header else None):
            break
        free.pop(0)
    if not unplaced or len(free) == len(unplaced):
        chosen |= dict(zip(unplaced, free, strict=False))
        return tuple(chosen[want] for want in wanted)
    meanings = " and ".join(want.meaning for want in wanted)
    if len(free) < len(unplaced):
        raise InputError(
            f"{shown(' | '.join(body[0]))} has too few numbers. Write {meanings} in each row. "
            "In text, separate them by a comma, a semicolon, a tab or spaces."
        )
    names = ", ".join(cell_at(header, column) or str(column + 1) for column in numeric)
    raise InputError(
        f"it is ambiguous which of {len(numeric)} columns of numbers to read "
        f"({shown(names)}). Set {' and '.join(want.key for want in unplaced)} to a column's name "
        f"or number, or keep only {meanings}."
    )


def _holds_ranges(body: list[Row], column: int) -> bool:
    return 2 * sum(bool(COULD_BE_A_RANGE.fullmatch(cell_at(r, column))) for r in body) >= len(body)


def _find_choice(header: Row, body: list[Row], want: Wanted) -> int:
    choice = str(want.choice).strip()
    width = max(map(len, body))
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
