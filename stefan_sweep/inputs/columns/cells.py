"""What a single cell holds, and how it is read as a number.

There are two standards. `is_number` and `rough_value` are loose, and serve to find the layout.
`NumberReader` is strict, and gives every value that is used. So a damaged number is reported,
and is not skipped as if it were a name.
"""

import datetime
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.grid import Grid, Row, cell_at
from stefan_sweep.inputs.values import shown

DECIMAL_MARKS = {"point": ".", "comma": ","}
COMMENT = re.compile(r'\s*"?(#|%|//)(.*)')
# Fortran drops the E only from an exponent of three digits, and always writes a point.
FORTRAN_NUMBER = re.compile(r"([-+]?\d?\.\d+)([-+][1-3]\d\d)")
FORTRAN_NUMBER_OR_RANGE = re.compile(r"\d\.\d\d?-[1-3]\d\d")
NUMBER_LIKE = re.compile(rf"[-+−]?[.,]?\d[\d.,'’_\s]*([eEdD][-+−]?\d+)?|{FORTRAN_NUMBER.pattern}")
# Fortran fills a field with stars if its number does not fit, and the next may follow with no gap.
# A longer run of stars is a line under a title.
OVERFLOW = re.compile(r"\*{3,32}([-\d.][-\d.*]*)?")
MISSING = re.compile(
    rf"[-+]?(nan(\(\w*\))?|inf|infinity)|na|n/a|<na>|null|none|#[A-Z/0]+[!?]|#N/A|{OVERFLOW.pattern}",
    re.I,
)
DECIMALS_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
PYTHON_SPELLING = str.maketrans({"−": "-", "d": "e", "D": "e"})

# Spelled like a spreadsheet's errors, so that it counts as a missing number and never as a name.
UNCALCULATED = "#UNCALCULATED!"
UNCALCULATED_FAULT = (
    "a formula with no saved result. Open the workbook in a spreadsheet program, recalculate it "
    "and save it."
)


class StoredNumber(str):
    """The text of a cell that a sheet or an array stores as a number. Its mark is the point."""

    __slots__ = ()


def cell_of(value: object) -> str:
    """Turn a value of a sheet or an array into a cell. A number keeps all of its bits."""
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | np.integer():
            return StoredNumber(value)
        case float() | np.floating():
            return StoredNumber(float(value))
        case bytes():
            value = value.decode("utf-8", "replace")
        case datetime.datetime():
            return str(value).removesuffix(" 00:00:00")
    return str(value).strip()


def is_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, whether or not it can be read as one."""
    return bool(NUMBER_LIKE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell stands for a number that is missing or not finite, as NaN does."""
    return bool(MISSING.fullmatch(cell))


def is_numeric(cell: str) -> bool:
    """Tell whether a cell belongs in a column of numbers."""
    return is_number(cell) or is_missing(cell)


def rough_value(cell: str) -> float:
    """Return a cell's value with either decimal mark, or NaN. It serves only to compare rows."""
    return _float_or_nan(_in_python_spelling(cell))


class NumberReader:
    """Reads cells strictly, with one decimal `mark` for the whole file.

    The mark is the user's, or else the one that most of these `columns` of `rows` have. The
    other mark may group thousands where that is beyond doubt: in a cell that also has the
    decimal mark, or if the user has said which is which.
    """

    def __init__(self, grid: Grid, rows: Mapping[int, Row], columns: Sequence[int]) -> None:
        self._is_stated = grid.decimal is not None
        self.mark = DECIMAL_MARKS.get(grid.decimal or "") or _find_mark(grid, rows, columns)
        self._other = "," if self.mark == "." else "."
        self._grouping = rf"[{self._other}'’\s]"
        groups = rf"[-+]?[1-9]\d{{0,2}}({self._grouping}\d{{3}})+"
        self._grouped = re.compile(rf"{groups}([{self.mark}]\d*)?")

    def read(self, cell: str) -> float:
        """Return a cell's value, or NaN if it is no number."""
        if self._other not in cell or type(cell) is StoredNumber:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        cell = _in_python_spelling(cell)
        if self._grouped.fullmatch(cell) and (self._is_stated or self.mark in cell):
            cell = re.sub(self._grouping, "", cell)
        return math.nan if self._other in cell else _float_or_nan(cell)


def _find_mark(grid: Grid, rows: Mapping[int, Row], columns: Sequence[int]) -> str:
    """Find the decimal mark by a vote of the cells, in which 1,250 and 1.234.567 have none."""
    votes, with_comma = [], []
    for index, row in rows.items():
        for column in sorted(columns):
            marks = re.findall("[.,]", cell := cell_at(row, column))
            if marks and is_number(cell) and not isinstance(cell, StoredNumber):
                if marks.count(marks[-1]) == 1 and not DECIMALS_OR_THOUSANDS.fullmatch(cell):
                    votes.append(marks[-1])
                elif "," in marks:
                    with_comma.append(f"{grid.place(index, column)}: {shown(cell)}")
    if with_comma and not votes:
        raise InputError(
            f"{with_comma[0]} is ambiguous: its comma may mark decimals or thousands. "
            "Set decimal to comma or to point."
        )
    return max(".,", key=votes.count)


def _in_python_spelling(cell: str) -> str:
    """Respell a Unicode minus, and Fortran's 1.5D-3 and 0.1-100."""
    cell = cell.strip().strip("'").translate(PYTHON_SPELLING)
    return "e".join(parts.groups()) if (parts := FORTRAN_NUMBER.fullmatch(cell)) else cell


def _float_or_nan(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
