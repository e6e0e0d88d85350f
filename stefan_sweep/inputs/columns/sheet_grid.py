"""A sheet of an Excel workbook as a grid."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.dialect import COMMENT, MISSING, is_number
from stefan_sweep.inputs.columns.grid import (
    LIMIT_BYTES,
    MOST_CELLS,
    UNCALCULATED,
    UNCALCULATED_FAULT,
    Cells,
    Grid,
    Places,
    Row,
    Stored,
    too_many,
    without_empty_end,
)
from stefan_sweep.inputs.values import shown, suggestion

SIGNATURE = b"PK\x03\x04"
MOST_SHEET_ROWS = 2**20  # as in Excel
WORKBOOK_PART = "xl/workbook.xml"
OTHER_ARCHIVES = {
    ".npy": "a NumPy .npz archive. Save the one array with numpy.save",
    "content.xml": "an OpenDocument file. Save it as .xlsx or CSV",
    "workbook.bin": "a binary Excel workbook. Save it as .xlsx or CSV",
}
NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


class SheetGrid(Cells):
    tells_2_from_2_point_0 = False


def sheet_grid(data: bytes, sheet: str | None) -> Grid:
    """The grid of the sheet of that name or number, or else of the only one with numbers."""
    try:
        # openpyxl warns of each style and extension that it does not know.
        with warnings.catch_warnings(action="ignore"):
            zero_is_a_stand_in = bool(NEVER_CALCULATED.search(_workbook_part(data)))
            with closing(_open(data, results=True)) as book:
                sheets = book.worksheets
                chosen = _only_sheet(sheets) if sheet is None else _named_sheet(sheets, sheet)
                rows, unsure = _read(chosen, zero_is_a_stand_in)
            if unsure:
                with closing(_open(data, results=False)) as book:
                    _mark_formulas(book[chosen.title], rows, unsure)
    except InputError:
        raise
    except Exception:  # zipfile, the XML parser and openpyxl each have many kinds
        raise InputError(
            "is a workbook or a zip archive that is damaged or cut short. "
            "Save it again as .xlsx or CSV."
        ) from None
    return _grid(rows, Places("row", f"sheet {shown(chosen.title)}, "))


def _workbook_part(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if WORKBOOK_PART not in names:
            for ending, what in OTHER_ARCHIVES.items():
                if any(name.endswith(ending) for name in names):
                    raise InputError(f"is {what}.")
            raise InputError("is a zip archive, not a workbook. Unpack it, and name the file.")
        # zipfile unpacks no more than a part claims to hold.
        if sum(part.file_size for part in archive.infolist()) > LIMIT_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {LIMIT_BYTES / 1e6:g} MB. Save it as CSV."
            )
        with archive.open(WORKBOOK_PART) as part:
            return part.read(LIMIT_BYTES)


def _open(data: bytes, results: bool) -> Any:
    import openpyxl  # slow to import, and seldom needed

    file = io.BytesIO(data)
    return openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > MOST_SHEET_ROWS:
            raise too_many("rows", MOST_SHEET_ROWS)
        if (count := count + len(cells)) > MOST_CELLS:
            raise too_many("cells", MOST_CELLS)
        yield number, cells


def _named_sheet(sheets: list[Any], choice: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    for sheet in sheets:
        if sheet.title.strip().casefold() == choice.strip().casefold():
            return sheet
    if choice.isdecimal() and 1 <= int(choice) <= len(sheets):
        return sheets[int(choice) - 1]
    raise InputError(
        f"has no sheet {shown(choice)}.{suggestion(choice, titles)} Set sheet to a number from 1 "
        f"to {len(sheets)} or one of: {shown(', '.join(titles))}."
    )


def _only_sheet(sheets: list[Any]) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if len(sheets) == 1:
        return sheets[0]
    filled = list(filter(_has_numbers, visible))
    if len(filled) == 1:
        return filled[0]
    cause = "numbers on several sheets" if filled else "no numbers on any visible sheet"
    titles = ", ".join(sheet.title for sheet in filled or sheets)
    raise InputError(f"has {cause}. Set sheet to one of: {shown(titles)}.")


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(_text(cell.value)) for _, cells in _rows(sheet) for cell in cells)


def _read(sheet: Any, zero_is_a_stand_in: bool) -> tuple[dict[int, Row], dict[int, list[int]]]:
    """The rows by number, and in them the columns that may be formulas with no result.

    Programs that write formulas but cannot calculate them leave no result, or 0.
    """
    from openpyxl.cell.read_only import EMPTY_CELL

    rows: dict[int, Row] = {}
    unsure: dict[int, list[int]] = {}
    for number, cells in _rows(sheet):
        row = [_text(cell.value) for cell in cells]
        for column, cell in enumerate(cells):
            empty = cell.value is None and cell is not EMPTY_CELL and cell.data_type != "str"
            if empty or (zero_is_a_stand_in and cell.value == 0):
                unsure.setdefault(number, []).append(column)
        if any(row) or number in unsure:
            rows[number] = row
    return rows, unsure


def _mark_formulas(sheet: Any, rows: dict[int, Row], unsure: dict[int, list[int]]) -> None:
    last = max(unsure)
    for number, cells in _rows(sheet):
        for column in unsure.get(number, ()):
            if cells[column].data_type == "f":
                rows[number][column] = UNCALCULATED
        if number == last:
            return


def _text(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float():
            return Stored(value)
        case datetime.datetime():
            return str(value).removesuffix(" 00:00:00")
    return str(value).strip().strip("'\u200b\ufeff")


def _grid(rows: dict[int, Row], places: Places) -> Grid:
    content, comments = {}, {}
    for number, row in rows.items():
        if not without_empty_end(row):
            continue
        comment = COMMENT.match(row[0])
        # `#1` is a name, and #N/A a missing value.
        if comment and not comment[2][:1].isdigit() and not MISSING.fullmatch(row[0]):
            comments[number] = [comment[2].strip(), *row[1:]]
        else:
            content[number] = row
    if not any(is_number(cell) for row in content.values() for cell in row):
        for number, row in content.items():
            if UNCALCULATED in row:
                raise InputError(f"{places.name(number)}: it has {UNCALCULATED_FAULT}")
    return SheetGrid(list(content), list(content.values()), places, comments)
