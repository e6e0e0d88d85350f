"""Columns of cells such as (0.25) or 25%. Skipped as text, they would let another be read."""

import re
from collections.abc import Sequence

from stefan_sweep.inputs.columns.grid import Row, cell_at
from stefan_sweep.inputs.columns.wanted import Wanted, is_index
from stefan_sweep.inputs.values import shown

_DRESSED = re.compile(r"[-+−($€£ ]*[.,]?\d[\d.,]*[-−)%$€£ ]*")


def dressed_columns(body: list[Row], width: int) -> list[int]:
    return [
        column
        for column in range(width)
        if 2 * sum(bool(_DRESSED.fullmatch(cell_at(row, column))) for row in body) > len(body)
    ]


def may_be_meant(
    dressed: list[int], numeric: list[int], header: Row, body: list[Row], wanted: Sequence[Wanted]
) -> list[int]:
    """These count as columns of numbers, so that their cells are refused if they are chosen."""
    values = [c for c in numeric if not (header and is_index(body, c, cell_at(header, c)))]
    return [
        column
        for column in dressed
        if len(values) < len(wanted)
        or any(want.is_signed or want.is_called(cell_at(header, column)) for want in wanted)
    ]


def passed_over(
    dressed: list[int], read: Sequence[int], header: Row, body: list[Row], wanted: Sequence[Wanted]
) -> str:
    """A notice, if a column is read only because one of these is none."""

    def name(column: int) -> str:
        return shown(cell_at(header, column) or column + 1)

    skipped = [column for column in dressed if column not in read]
    for want, column in zip(wanted, read, strict=True):
        if skipped and not want.choice and not want.is_called(cell_at(header, column)):
            return (
                f"the column {name(column)} was read as {want.meaning}, and {name(skipped[0])} was "
                f"skipped, since {shown(_example(body, skipped[0]))} is no plain number. If that "
                f"is right, set {want.key} to {name(column)}. If not, write plain numbers."
            )
    return ""


def _example(body: list[Row], column: int) -> str:
    return next(filter(_DRESSED.fullmatch, (cell_at(row, column) for row in body)))
