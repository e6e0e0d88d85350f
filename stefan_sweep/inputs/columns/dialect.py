"""How a file separates its cells and writes its numbers."""

import csv
import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.grid import Stored, without_empty_end
from stefan_sweep.inputs.values import shown

Line: TypeAlias = tuple[int, str]

DECIMAL_MARKS = {"point": ".", "comma": ","}
QUOTED = re.compile(r'"[^"]*"')
WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
COMMENT = re.compile(r'\s*"?(#|%|//)(.*)')
# Fortran drops the E only from an exponent of three digits, and always writes a point.
FORTRAN_NUMBER = re.compile(r"([-+]?\d?\.\d+)([-+][1-3]\d\d)")
COULD_BE_A_RANGE = re.compile(r"\d\.\d\d?-[1-3]\d\d")
# Loose on purpose: it finds the columns of numbers, whose cells are then read strictly.
NUMBER_LIKE = re.compile(rf"[-+−]?[.,]?\d[\d.,'’_\s]*([eEdD][-+−]?\d+)?|{FORTRAN_NUMBER.pattern}")
PLAIN_NUMBER = r"[-+]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?"
LONE_NUMBER = re.compile(r"^([^,]*\s)?-?\d+(,\d+)?([eE][-+]?\d+)?\s*$")
MISSING = re.compile(r"[-+]?(nan|inf|infinity)|na|n/a|<na>|null|none|#[A-Z/0]+[!?]|#N/A", re.I)
COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SPELLINGS = str.maketrans({"−": "-", "d": "e", "D": "e"})


@dataclass(frozen=True)
class Dialect:
    """`separator` is None for runs of blanks."""

    separator: str | None

    def cells(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.separator)
        if self.separator is None:
            return [quoted or bare for quoted, bare in WORD.findall(line)]
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:  # a quote is left open in a long line, and its cell will be refused
            return line.split(self.separator)

    def trimmed(self, line: str) -> list[str]:
        """The cells without their padding, up to the last one that holds something."""
        return without_empty_end([cell.strip().strip("'") for cell in self.cells(line)])


def is_number(cell: str) -> bool:
    return NUMBER_LIKE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return MISSING.fullmatch(cell) is not None


def rough_value(cell: str) -> float:
    """A cell's value before the decimal mark is known, or NaN. It serves only to compare rows."""
    try:
        return float(_as_python_writes(cell).replace(",", "."))
    except ValueError:
        return math.nan


def _as_python_writes(cell: str) -> str:
    cell = cell.strip().strip("'").translate(SPELLINGS)
    return "e".join(parts.groups()) if (parts := FORTRAN_NUMBER.fullmatch(cell)) else cell


def find_dialect(lines: Sequence[Line], wanted: int, decimal: str | None) -> Dialect:
    """The dialect of a file with `wanted` columns of numbers, from a sample of its lines."""
    bare = [_masked(text) for _, text in lines]
    # Titles and headers may hold any punctuation, so lines of words have no vote.
    voters = [text for text in bare if any(map(is_number, re.split(r"[\s;|,]+", text)))]
    voters = [text for text in voters if not re.search(r"[^\W\d_]{2}", text)] or voters

    def most_have(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, text) is not None for text in voters) > len(voters)

    for separator in ";|":
        if most_have(re.escape(separator)):
            return Dialect(separator)
    if most_have(r"(?<!,)\t"):
        # Tabs that only line the columns up come in varying numbers.
        by_tabs, by_blanks = ({len(Dialect(s).trimmed(t)) for t in voters} for s in ("\t", None))
        return Dialect(None if len(by_blanks) == 1 < len(by_tabs) else "\t")
    if most_have(rf"(^|\s){PLAIN_NUMBER} +{PLAIN_NUMBER}(\s|$)"):
        return Dialect(None)
    if any("," in text for text in voters):
        lone = most_have(LONE_NUMBER.pattern) and wanted == 1
        if not (lone and _commas_are_decimal(lines, voters, decimal)):
            return Dialect(",")
    # With no separator at all, any will do that leaves a header's words together.
    return Dialect(None if most_have(r"\S +\S") else ";")


def dialect_of_header(lines: Sequence[str], names: Collection[str]) -> Dialect:
    """The one that finds the most of the names, which are in lower case, on one of the lines."""

    def found(dialect: Dialect) -> tuple[int, int]:
        counts = [sum(cell.casefold() in names for cell in dialect.trimmed(t)) for t in lines]
        return max(counts, default=0), sum(counts)

    # For a single column the first wins, and leaves decimal commas whole.
    dialect = max(map(Dialect, [";", "|", ",", "\t", None]), key=found)
    is_padded = dialect.separator == "\t" and any(
        "\t\t" in text.strip() and sum(c.casefold() in names for c in text.split()) > 1
        for text in lines
    )
    return Dialect(None) if is_padded else dialect


def _commas_are_decimal(lines: Sequence[Line], voters: list[str], decimal: str | None) -> bool:
    """Whether `3,25` is one number, or the value 25 in row 3."""
    if decimal:
        return decimal == "comma"
    lone = [text for text in voters if LONE_NUMBER.match(text)]
    before_comma = [text.partition(",")[0] for text in lone]
    could_be_index = len(set(before_comma)) == len(lone) and all("," in text for text in lone)
    start = next(i for i, (_, text) in enumerate(lines) if _masked(text) == lone[0])
    header = Dialect(",").trimmed(lines[start - 1][1]) if start else []
    if len(header) == 2 and (could_be_index or not header[0]):
        return False
    if len(header) != 2 and (header or not could_be_index):
        return True
    raise InputError(
        f"line {lines[start][0]}: {shown(lines[start][1])} is ambiguous: it may be one number with "
        "a decimal comma, or two columns. Set decimal to comma or to point."
    )


def _masked(line: str) -> str:
    """The line with a neutral number in place of each quoted cell."""
    return QUOTED.sub("0.0", line)


def find_decimal_mark(cells: Sequence[tuple[str, str]]) -> str:
    """The decimal mark of cells, which come with the names of their places."""
    typed = [(place, cell) for place, cell in cells if not isinstance(cell, Stored)]
    marked = [(place, cell) for place, cell in typed if is_number(cell) and re.search("[.,]", cell)]
    votes = [
        last
        for _, cell in marked
        if cell.count(last := re.findall("[.,]", cell)[-1]) == 1
        and not COULD_BE_THOUSANDS.fullmatch(cell)
    ]
    if votes:
        return max(".,", key=votes.count)
    for place, cell in marked:
        if "," in cell:
            raise InputError(
                f"{place}: {shown(cell)} is ambiguous: its comma may mark decimals or "
                "thousands. Set decimal to comma or to point."
            )
    return "."


def number_reader(mark: str, stated: bool) -> Callable[[str], float]:
    """A function that reads one cell, or raises ValueError.

    The other mark may group thousands where that is beyond doubt: before the decimal mark, or
    if the user has `stated` which is which.
    """
    other = "," if mark == "." else "."
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'’\s]\d{{3}})+([{mark}]\d*)?")

    def read(cell: str) -> float:
        if type(cell) is Stored:
            return float(cell)
        if other not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        cell = _as_python_writes(cell)
        if grouped.fullmatch(cell) and (stated or mark in cell):
            cell = re.sub(rf"[{other}'’\s]", "", cell)
        if other in cell:
            raise ValueError(cell)
        return float(cell.replace(",", "."))

    return read
