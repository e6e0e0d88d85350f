"""Records: the rows below a header of known keys, as a file of a study's cases or groups has them.

The values stay text, since each key checks its own. Only the spelling of numbers is settled here.
"""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.inputs.columns import cells, read_grid
from stefan_sweep.inputs.columns.delimited import count_keys
from stefan_sweep.inputs.columns.grid import BLANKS, LIMIT_BYTES, Grid, Row, cell_at
from stefan_sweep.inputs.columns.summaries import LEFT_OUT, read_label
from stefan_sweep.inputs.columns.wanted import INDEX_NAME
from stefan_sweep.inputs.text import parse_once
from stefan_sweep.inputs.values import shown, suggestion

MOST_RECORDS = 1_000_000
# The header is looked for among so many first rows.
TOP_ROWS = 20
NAMES_OF_NOTES = ("note", "remark", "comment", "description")
EMPTY_CELLS = ("", "NA", "<NA>")


class Record(NamedTuple):
    """One row: its place in the file, and the text of each key whose cell is not empty."""

    place: str
    values: dict[str, str]


def read_records(
    path: Path,
    keys: Mapping[str, str],
    texts: Collection[str],
    decimal: str | None = None,
    sheet: str | None = None,
    skips_others: bool = False,
) -> list[Record]:
    """Read a file's records, whose numbers come with decimal points.

    `keys` gives the key for each known header, in lower case. The keys in `texts` are never read
    as numbers. `decimal` and `sheet` are the user's keys of those names. A column with no known
    header is refused, unless it `skips_others`, with a notice.
    """
    options = tuple(keys.items()), tuple(texts), decimal, sheet, skips_others
    records, notices = parse_once(path, LIMIT_BYTES, _parse, *options)
    for notice in notices:
        warn(f"{path} {notice}")
    return records


def _parse(
    data: bytes,
    headers: tuple[tuple[str, str], ...],
    texts: tuple[str, ...],
    decimal: str | None,
    sheet: str | None,
    skips_others: bool,
) -> tuple[list[Record], list[str]]:
    keys = dict(headers)
    grid = _in_columns(read_grid(data, decimal, sheet, keys=keys), keys)
    start = _find_start(grid, keys)
    if len(grid) - start > MOST_RECORDS:
        raise InputError(f"has more than {MOST_RECORDS:,} rows. Split it over several configs.")
    header = grid.row_above(start)
    rows = {index: row for index in range(start, len(grid)) if (row := grid.row(index)) != header}
    if not rows:
        raise InputError("has a header and no rows. Write one on each line below it.")
    if all(len(r) == len(header) + 1 and r[0] == str(k) for k, r in enumerate(rows.values(), 1)):
        header = ["", *header]  # R writes no cell above its row numbers
    for index, row in rows.items():
        _check_row(grid, index, row, len(header))
    columns = keys_of_columns(header, rows.values(), keys, grid.notices, skips_others)
    label = read_label(next(filter(None, rows.get(last := len(grid) - 1, [])), ""))
    if label and label.is_sure and label.statistic == "sum":
        grid.notify([last], LEFT_OUT)
        del rows[last]
    reader = cells.NumberReader(grid, rows, [c for c, key in columns.items() if key not in texts])
    records = [Record(grid.place(index), {}) for index in rows]
    for (place, values), row in zip(records, rows.values(), strict=True):
        for column, key in columns.items():
            if (cell := cell_at(row, column)) not in EMPTY_CELLS:
                values[key] = cell if key in texts else with_decimal_point(cell, place, reader)
    return records, grid.notices


def _in_columns(grid: Grid, keys: Collection[str]) -> Grid:
    """Transpose a grid that has a row for each key, which starts with the key's name."""
    top = dict(enumerate(map(grid.row, range(len(grid))[:TOP_ROWS])))
    named = {i: r for i, r in top.items() if count_keys(r[:1], keys) == count_keys(r, keys) == 1}
    if len({row[0] for row in named.values()}) > 1 and min(map(len, named.values())) > 1:
        return grid.transposed(min(named), 0, [])
    return grid


def _find_start(grid: Grid, keys: Collection[str]) -> int:
    """Find the index below the header, which is the shortest of the rows with the most keys."""

    def score(start: int) -> tuple[int, int]:
        return count_keys(header := grid.row_above(start), keys), -len(header)

    # Last comes the comment above row 0, where NumPy writes a header.
    start = max([*range(1, min(len(grid), TOP_ROWS) + 1), 0], key=score)
    if not count_keys(grid.row_above(start), keys):
        raise InputError(
            f"has no header of keys. Start it with a line such as {','.join([*keys][:2])}."
        )
    for index in range(start - 1):
        if any(row := grid.row(index)) and all(map(cells.is_number, filter(None, row))):
            raise grid.error(index, "stands above the header. Move it below.")
    return start


def _check_row(grid: Grid, index: int, row: Row, width: int) -> None:
    """Refuse a row whose cells cannot be matched with the header's beyond doubt."""
    if len(row) > width:
        remedy = "Put quotes around a cell that holds a comma, or name each column."
        raise grid.error(index, f"has {len(row)} cells, and the header has {width}. {remedy}")
    if len(row) < width and grid.separator == BLANKS:
        remedy = "Write NA in its place."
        raise grid.error(index, f"lacks a cell, and spaces do not tell which. {remedy}")
    if grid.separator and (grid.raw_rows[index].count('"') % 2 or "```" in cell_at(row, 0)):
        raise grid.error(index, "is no whole row. Write each row on one line, and nothing else.")


def keys_of_columns(
    header: Row,
    rows: Collection[Row],
    keys: Mapping[str, str],
    notices: list[str],
    skips_others: bool = False,
) -> dict[int, str]:
    """Find each column's key. A column with none must be empty, an index, notes, or a copy.

    Errors, and the notices that are added to the list, are worded to follow the table's name.
    """
    columns: dict[int, str] = {}
    for column, name in enumerate(header):
        filled = [cell for row in rows if (cell := cell_at(row, column))]
        if key := keys.get(name.casefold()):
            first = next((place for place, each in columns.items() if each == key), column)
            if any(cell_at(row, first) != cell_at(row, column) for row in rows):
                raise InputError(f"has two columns for {key}, which differ. Keep one.")
            if name == "N":
                notices.append("has the column N, which was read as n. Call it n, or particles.")
            columns[first] = key
        elif filled and name.casefold().removesuffix("s") in NAMES_OF_NOTES:
            notices.append(f"has the column {shown(name)}, which was left out.")
        elif filled and not (INDEX_NAME.fullmatch(name) and all(map(str.isdecimal, filled))):
            what = f"the column {shown(name)}" if name else f"no header for column {column + 1}"
            if skips_others and name:
                notices.append(f"has {what}, which was left out.{suggestion(name, keys.values())}")
                continue
            raise InputError(
                f"has {what}, which is not a known key.{suggestion(name, keys.values())} Call a "
                f"column of your own notes. The keys here are: "
                f"{', '.join(dict.fromkeys(keys.values()))}."
            )
    return columns


def with_decimal_point(cell: str, place: str, reader: cells.NumberReader) -> str:
    """Respell a number as Python writes it. Any other text stays, for its key to refuse."""
    if cell == cells.UNCALCULATED:
        raise InputError(f"{place}: it has {cells.UNCALCULATED_FAULT}")
    if cell.isdecimal() or not cells.is_number(cell):  # a float would round a large seed
        return str(cell)
    if math.isnan(number := reader.read(cell)):
        raise InputError(
            f"{place}: {shown(cell)} is not a number as the others are written. "
            "Use one decimal mark in the whole file, and leave thousands unmarked."
        )
    # 1.000 stays as it was typed, so that a key of whole numbers can ask whether 1000 is meant.
    return str(cell) if re.fullmatch(r"\d+\.000", cell) and number < 1000 else repr(number)
