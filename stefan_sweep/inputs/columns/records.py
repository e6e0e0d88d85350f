"""Rows under a header of known keys, from any file that holds columns."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.inputs.columns import LABELLED, read_grid
from stefan_sweep.inputs.columns.dialect import (
    DECIMAL_MARKS,
    find_decimal_mark,
    is_number,
    number_reader,
)
from stefan_sweep.inputs.columns.grid import (
    LIMIT_BYTES,
    UNCALCULATED,
    UNCALCULATED_FAULT,
    Grid,
    Row,
    cell_at,
)
from stefan_sweep.inputs.columns.labels import read_label
from stefan_sweep.inputs.columns.parse_cache import parse_once
from stefan_sweep.inputs.columns.text_grid import TextGrid
from stefan_sweep.inputs.columns.wanted import INDEX_NAME
from stefan_sweep.inputs.values import shown, suggestion

MOST_RECORDS = 1_000_000
_MOST_ROWS_ABOVE = 20
_REMARKS = ("note", "remark", "comment", "description")
_LEFT_OUT = ("", "NA", "<NA>")


@dataclass(frozen=True)
class Record:
    """An empty cell is left out of `values`. Numbers have decimal points."""

    place: str
    values: dict[str, str]


def read_records(
    path: Path,
    keys: Mapping[str, str],
    texts: Collection[str],
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[Record]:
    """`keys` has the key for each header, in lower case. Those in `texts` are never numbers."""
    options = tuple(keys.items()), tuple(texts), decimal, sheet
    records, notices = parse_once(path, LIMIT_BYTES, _parse, *options)
    for notice in notices:
        warnings.warn(f"{path} {notice}", StefanSweepWarning, stacklevel=2)
    return records


def _parse(
    data: bytes,
    headers: tuple[tuple[str, str], ...],
    texts: tuple[str, ...],
    decimal: str | None,
    sheet: str | None,
) -> tuple[list[Record], list[str]]:
    keys = dict(headers)
    grid = _upright(read_grid(data, 0, decimal, sheet, header_of=keys), keys)
    start, header = _find_header(grid, keys)
    if len(grid) - start > MOST_RECORDS:
        raise InputError(f"has more than {MOST_RECORDS:,} rows. Split it over several configs.")
    rows = {k: row for k in range(start, len(grid)) if (row := grid.row(k)) != header}
    if not rows:
        raise InputError("has a header and no rows. Write a case on each line below it.")
    if all(len(row) == len(header) + 1 for row in rows.values()) and _are_numbered(rows.values()):
        header = ["", *header]  # R gives its row names no header
    for index, row in rows.items():
        _check_row(grid, index, row, len(header))
    columns, notices = _columns(header, rows, keys)
    if (last := len(grid) - 1) in rows and _is_summary(rows[last]):
        notices.append(grid.remark([last], LABELLED))
        del rows[last]
    numeric = [place for place, key in columns.items() if key not in texts]
    cells = [(grid.place(k), cell_at(row, place)) for k, row in rows.items() for place in numeric]
    mark = DECIMAL_MARKS[decimal] if decimal else find_decimal_mark(cells)
    read = number_reader(mark, stated=bool(decimal))

    def record(index: int, row: Row) -> Record:
        given = {k: cell for p, k in columns.items() if (cell := cell_at(row, p)) not in _LEFT_OUT}
        place = grid.place(index)
        return Record(
            place, {k: v if k in texts else _number(place, v, read) for k, v in given.items()}
        )

    return [record(index, row) for index, row in rows.items()], notices


def _check_row(grid: Grid, index: int, row: Row, width: int) -> None:
    fault = ""
    if len(row) > width:
        fault = f"has {len(row)} cells, and the header has {width}. Put quotes around a cell that "
        fault += "holds a comma, or name each column."
    elif len(row) < width and grid.splits_words:
        fault = "lacks a cell, and spaces do not tell which. Write NA in its place."
    elif isinstance(grid, TextGrid) and (grid.text(index).count('"') % 2 or "```" in row[0]):
        fault = "is no whole row. Write each case on one line, and nothing else."
    if fault:
        raise InputError(grid.remark([index], fault))


def _is_summary(row: Row) -> bool:
    found = read_label(next(filter(None, row)))
    return bool(found and found.plain and found.statistic == "sum")


def _known(cells: Row, keys: Mapping[str, str]) -> int:
    return sum(cell.casefold() in keys for cell in cells)


def _upright(grid: Grid, keys: Mapping[str, str]) -> Grid:
    """A file may have a row for each key."""
    top = [grid.row(index) for index in range(min(len(grid), _MOST_ROWS_ABOVE))]
    down = [k for k, row in enumerate(top) if _known(row[:1], keys) and not _known(row[1:], keys)]
    is_turned = len({top[k][0] for k in down}) > 1 and all(len(top[k]) > 1 for k in down)
    return grid.turned(down[0], 0, []) if is_turned else grid


def _find_header(grid: Grid, keys: Mapping[str, str]) -> tuple[int, Row]:
    """The first row of values, and the header. NumPy writes that as a comment."""
    found = [(k + 1, grid.row(k)) for k in range(min(len(grid), _MOST_ROWS_ABOVE))]
    found += [(0, grid.comment_above(0))] if len(grid) else []
    start, header = max(
        found, key=lambda each: (_known(each[1], keys), -len(each[1])), default=(0, [])
    )
    if not _known(header, keys):
        raise InputError("has no header of keys. Start it with a line such as alpha,horizon.")
    for index in range(start - 1):
        if (cells := [cell for cell in grid.row(index) if cell]) and all(map(is_number, cells)):
            raise InputError(grid.remark([index], "stands above the header. Move it below."))
    return start, header


def _are_numbered(rows: Iterable[Row]) -> bool:
    return all(row[0] == str(number) for number, row in enumerate(rows, 1))


def _columns(
    header: Row, rows: Mapping[int, Row], keys: Mapping[str, str]
) -> tuple[dict[int, str], list[str]]:
    """The key of each column that is not empty, an index or remarks, and notices of the last."""
    columns: dict[int, str] = {}
    notices = []
    for place, name in enumerate(header):
        cells = [cell for row in rows.values() if (cell := cell_at(row, place))]
        hint = suggestion(name, keys.values())
        if key := keys.get(name.casefold()):
            if key in columns.values():
                raise InputError(f"has two columns for {key}. Keep one.")
            columns[place] = key
        elif not cells or (INDEX_NAME.fullmatch(name) and all(map(str.isdecimal, cells))):
            continue
        elif name.casefold().removesuffix("s") in _REMARKS:
            notices.append(f"has the column {shown(name)}, which was left out.")
        else:
            what = f"the column {shown(name)}" if name else f"no header for column {place + 1}"
            raise InputError(
                f"has {what}, which is not a known key.{hint} Call a column of your own notes. "
                f"The keys here are: {', '.join(dict.fromkeys(keys.values()))}."
            )
    return columns, notices


def _number(place: str, cell: str, read: Callable[[str], float]) -> str:
    """What is no number stays as it is, for its key to refuse."""
    if cell == UNCALCULATED:
        raise InputError(f"{place}: it has {UNCALCULATED_FAULT}")
    if cell.isdecimal() or not is_number(cell):  # a double would round a large seed
        return str(cell)
    try:
        number = read(cell)
        # As it was typed, 1.000 gets a notice where a whole number is due.
        return str(cell) if re.fullmatch(r"\d+\.000", cell) and number < 1000 else repr(number)
    except ValueError:
        raise InputError(
            f"{place}: {shown(cell)} is not a number as the others are written. "
            "Use one decimal mark in the whole file, and leave thousands unmarked."
        ) from None
