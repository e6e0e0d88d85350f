"""Rows under a header of known keys, from any file that holds columns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import read_grid
from stefan_sweep.inputs.columns.dialect import find_decimal_mark, is_number, number_reader
from stefan_sweep.inputs.columns.grid import LIMIT_BYTES, UNCALCULATED, Grid, Row, cell_at
from stefan_sweep.inputs.columns.parse_cache import parse_once
from stefan_sweep.inputs.columns.wanted import INDEX_NAME
from stefan_sweep.inputs.values import shown, suggestion

MOST_RECORDS = 1_000_000
_MOST_ROWS_ABOVE = 20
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
    return parse_once(path, LIMIT_BYTES, _parse, *options)


def _parse(
    data: bytes,
    headers: tuple[tuple[str, str], ...],
    texts: tuple[str, ...],
    decimal: str | None,
    sheet: str | None,
) -> list[Record]:
    keys = dict(headers)
    grid = _upright(read_grid(data, 0, decimal, sheet, header_of=keys), keys)
    start, header = _find_header(grid, keys)
    if len(grid) - start > MOST_RECORDS:
        raise InputError(f"has more than {MOST_RECORDS:,} rows. Split it over several configs.")
    rows = {k: row for k in range(start, len(grid)) if (row := grid.row(k)) != header}
    if not rows:
        raise InputError("has a header and no rows. Write a case on each line below it.")
    if all(len(row) == len(header) + 1 for row in rows.values()) and _are_numbered(rows, (1,)):
        header = ["", *header]  # R gives its row names no header
    for index, row in rows.items():
        if len(row) > len(header):
            raise InputError(
                grid.remark([index], f"has {len(row)} cells, and the header has {len(header)}.")
                + " Put quotes around a cell that holds a comma, or name each column."
            )
    columns = _columns(header, rows, keys)
    numeric = [place for place, key in columns.items() if key not in texts]
    cells = [(grid.place(k), cell_at(row, place)) for k, row in rows.items() for place in numeric]
    mark = {"point": ".", "comma": ","}[decimal] if decimal else find_decimal_mark(cells)
    read = number_reader(mark, stated=bool(decimal))

    def record(index: int, row: Row) -> Record:
        given = {k: cell for p, k in columns.items() if (cell := cell_at(row, p)) not in _LEFT_OUT}
        place = grid.place(index)
        return Record(
            place, {k: v if k in texts else _number(place, v, read) for k, v in given.items()}
        )

    return [record(index, row) for index, row in rows.items()]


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


def _are_numbered(rows: Mapping[int, Row], firsts: Collection[int]) -> bool:
    numbers = [row[0] for row in rows.values()]
    return any(numbers == [str(k) for k in range(n, n + len(rows))] for n in firsts)


def _columns(header: Row, rows: Mapping[int, Row], keys: Mapping[str, str]) -> dict[int, str]:
    """The key of each column that is neither empty nor an index."""
    columns: dict[int, str] = {}
    for place, name in enumerate(header):
        cells = [cell_at(row, place) for row in rows.values()]
        if key := keys.get(name.casefold()):
            if key in columns.values():
                raise InputError(f"has two columns for {key}. Keep one.")
            columns[place] = key
        elif not name and not any(cells):
            continue
        elif not (INDEX_NAME.fullmatch(name) and all(map(str.isdecimal, cells))):
            what = f"the column {shown(name)}" if name else f"no header for column {place + 1}"
            raise InputError(
                f"has {what}, which is not a known key.{suggestion(name, keys.values())} "
                f"The keys here are: {', '.join(dict.fromkeys(keys.values()))}."
            )
    return columns


def _number(place: str, cell: str, read: Callable[[str], float]) -> str:
    """What is no number stays as it is, for its key to refuse."""
    if cell == UNCALCULATED:
        raise InputError(f"{place}: a formula has no saved result. Recalculate and save it.")
    if cell.isdecimal() or not is_number(cell):  # a double would round a large seed
        return str(cell)
    try:
        return repr(read(cell))
    except ValueError:
        raise InputError(
            f"{place}: {shown(cell)} is not a number as the others are written. "
            "Use one decimal mark, and no other, in the whole file."
        ) from None
