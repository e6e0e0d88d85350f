"""A sheet of an Excel workbook as a grid. A formula counts by its saved result."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import cells
from stefan_sweep.inputs.columns.grid import LIMIT_BYTES, MOST_CELLS, Grid, Places, Row, check_limit
from stefan_sweep.inputs.values import shown, suggestion

Sheet: TypeAlias = Any  # openpyxl's read-only worksheet, whose class is not public

SIGNATURE = b"PK\x03\x04"
MOST_SHEET_ROWS = 2**20  # as in Excel
WORKBOOK_PART = "xl/workbook.xml"
# Other zip archives, by how the name of one of their parts ends.
OTHER_ARCHIVES = {
    ".npy": "a NumPy .npz archive. Save the one array with numpy.save",
    "content.xml": "an OpenDocument file. Save it as .xlsx or CSV",
    "workbook.bin": "a binary Excel workbook. Save it as .xlsx or CSV",
}
ASKS_TO_BE_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


def read_grid(data: bytes, choice: str | None) -> Grid:
    """Read the sheet of this name or number, or else the only visible one with numbers."""
    try:
        # openpyxl warns of each style and extension that it does not know.
        with warnings.catch_warnings(action="ignore"):
            title, rows = _read_sheet(data, choice)
    except InputError:
        raise
    except Exception:  # zipfile, the XML parser and openpyxl each have many kinds
        raise InputError(
            "is a workbook or a zip archive that is damaged or cut short. "
            "Save it again as .xlsx or CSV."
        ) from None
    places = Places("row", f"sheet {shown(title)}, ")
    content = {number: row for number, row in rows.items() if any(row) and not _comment(row)}
    if not any(cells.is_number(cell) for row in content.values() for cell in row):
        for number, row in content.items():
            if cells.UNCALCULATED in row:
                raise InputError(f"{places.name(number)}: it has {cells.UNCALCULATED_FAULT}")
    above = _comment(rows.get(min(content, default=0) - 1, [""]))
    return Grid(
        [*content], [*content.values()], places, comment=above, tells_2_from_2_point_0=False
    )


def _text(value: object) -> str:
    """Turn a value into a cell. Text loses the apostrophe that marks it as text in Excel."""
    text = cells.cell_of(value)
    return text.strip("'\u200b\ufeff") if isinstance(value, str) else text


def _comment(row: Row) -> Row:
    """Return the cells of a row that is a comment, or none. `#1` is a name, and #N/A a value."""
    comment = cells.COMMENT.match(row[0])
    if not comment or comment[2][:1].isdigit() or cells.is_missing(row[0]):
        return []
    return [comment[2].strip(), *row[1:]]


def _read_sheet(data: bytes, choice: str | None) -> tuple[str, dict[int, Row]]:
    """Return the chosen sheet's title, and its rows by their numbers.

    A program that writes formulas but cannot calculate them saves no result, or saves 0 and asks
    Excel to calculate. openpyxl gives either results or formulas, so a sheet with such cells is
    read a second time, to see which of them are formulas.
    """
    from openpyxl import load_workbook  # slow to import, and seldom needed
    from openpyxl.cell.read_only import EMPTY_CELL

    load = partial(load_workbook, read_only=True, keep_links=False)
    no_results = (None, 0) if ASKS_TO_BE_CALCULATED.search(_workbook_part(data)) else (None,)
    rows: dict[int, Row] = {}
    suspects: dict[int, list[int]] = {}
    with closing(load(io.BytesIO(data), data_only=True)) as book:
        sheet = _choose_sheet(book.worksheets, choice)
        for number, row in _numbered_rows(sheet):
            for column, cell in enumerate(row):
                # The type `str` marks a formula whose result is an empty text.
                if cell.value in no_results and cell is not EMPTY_CELL and cell.data_type != "str":
                    suspects.setdefault(number, []).append(column)
            if any(texts := [_text(cell.value) for cell in row]) or number in suspects:
                rows[number] = texts
    if suspects:
        with closing(load(io.BytesIO(data))) as book:
            for number, row in islice(_numbered_rows(book[sheet.title]), max(suspects)):
                for column in suspects.get(number, ()):
                    if row[column].data_type == "f":
                        rows[number][column] = cells.UNCALCULATED
    return sheet.title, rows


def _workbook_part(data: bytes) -> bytes:
    """Return the XML of the workbook's settings. Refuse any other archive, or a huge one."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if WORKBOOK_PART not in (names := archive.namelist()):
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


def _numbered_rows(sheet: Sheet) -> Iterator[tuple[int, Any]]:
    """Yield each row's number and openpyxl's cells, within the limits."""
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        check_limit(number, MOST_SHEET_ROWS, "rows")
        check_limit(count := count + len(row), MOST_CELLS, "cells")
        yield number, row


def _choose_sheet(sheets: list[Sheet], choice: str | None) -> Sheet:
    if choice is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == choice.strip().casefold():
                return sheet
        if choice.isdecimal() and 1 <= int(choice) <= len(sheets):
            return sheets[int(choice) - 1]
        titles = [sheet.title for sheet in sheets]
        raise InputError(
            f"has no sheet {shown(choice)}.{suggestion(choice, titles)} Set sheet to a number "
            f"from 1 to {len(sheets)} or one of: {shown(', '.join(titles))}."
        )
    candidates = sheets if len(sheets) == 1 else list(filter(_shows_numbers, sheets))
    if len(candidates) == 1:
        return candidates[0]
    cause = "numbers on several sheets" if candidates else "no numbers on any visible sheet"
    listed = ", ".join(sheet.title for sheet in candidates or sheets)
    raise InputError(f"has {cause}. Set sheet to one of: {shown(listed)}.")


def _shows_numbers(sheet: Sheet) -> bool:
    texts = (_text(cell.value) for _, row in _numbered_rows(sheet) for cell in row)
    return sheet.sheet_state == "visible" and any(map(cells.is_number, texts))
