"""Columns of numbers, from files as NumPy, pandas, R and spreadsheets save them."""

import csv
import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.dialect import (
    DECIMAL_MARKS,
    MISSING,
    Dialect,
    Line,
    find_decimal_mark,
    find_dialect,
    is_number,
    number_reader,
)
from stefan_sweep.inputs.parse_cache import parse_once
from stefan_sweep.inputs.region import Region, Wanted, find_region
from stefan_sweep.inputs.values import shown

LIMIT_BYTES = 200_000_000
MOST_LINES = 5_000_000
LONGEST_LINE = csv.field_size_limit()
SAMPLED_LINES = 500

BLANK = ' \t,;|"\u00a0\u200b\f'
COMMENT = re.compile(r'\s*"?(#|%|//)(.*)')
END_OF_LINE_COMMENT = re.compile(r'\s#[^"]*$')


@dataclass(frozen=True, eq=False)
class Columns:
    """Finite numbers ≥ 0, with a row for each line in `lines`. `notice` is for the user."""

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    notice: str | None


def read_columns(path: Path, wanted: Sequence[Wanted], decimal: str | None = None) -> Columns:
    """The wanted columns of a file. One content gives one and the same object."""
    return parse_once(path, LIMIT_BYTES, _parse, tuple(wanted), decimal)


def _parse(text: str, wanted: Sequence[Wanted], decimal: str | None) -> Columns:
    numbers, texts, comments = _content(text)
    # The first lines hold the header. The others are spread out, in case the file is sorted.
    stride = max(1, len(texts) // SAMPLED_LINES)
    places = [*range(len(texts))[:SAMPLED_LINES], *range(SAMPLED_LINES, len(texts), stride)]
    sample = [(numbers[place], texts[place]) for place in places]
    dialect = find_dialect(sample, len(wanted), decimal)
    region = find_region(sample, comments, dialect, wanted)
    mark = DECIMAL_MARKS[decimal] if decimal else _decimal_mark(sample, dialect, region)
    read = number_reader(mark, stated=decimal is not None)

    start = numbers.index(region.first_line)
    values = array("d")
    for number, line in zip(numbers[start:], texts[start:], strict=True):
        cells = dialect.cells(line)
        if len(cells) > region.width and len(filled := dialect.trimmed(line)) > region.width:
            raise InputError(
                f"line {number}: {shown(line)} has {len(filled)} cells where other lines have "
                f"{region.width}. Remove the extra ones, and check the separators."
            )
        for column in region.columns:
            cell = cells[column] if column < len(cells) else ""
            try:
                value = read(cell)
            except ValueError:
                value = math.nan
            if not 0 <= value < math.inf:
                meaning = wanted[region.columns.index(column)].meaning
                raise InputError(f"line {number}: {_fault(line, cell, value, meaning, mark)}")
            values.append(value)
    table = np.array(values).reshape(-1, len(wanted)) + 0.0  # -0.0 and 0.0 are one value
    return Columns(table, np.array(numbers[start:]), region.notice)


def _content(text: str) -> tuple["array[int]", list[str], dict[int, str]]:
    """The numbers and the texts of the lines with cells, and the comments above them all."""
    if text.count("\n") > MOST_LINES:
        raise InputError(f"has more lines than the limit of {MOST_LINES:,}. Thin it out.")
    numbers, comments = array("q"), {}
    texts: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"line {number}: it is too long. Write one row on each line.")
        if "#" in line or "%" in line or "//" in line:
            comment = COMMENT.match(line)
            # A spreadsheet's #N/A is a missing value, and must not vanish as a comment.
            if comment and not MISSING.fullmatch(re.split("[\t,;]", line)[0].strip(BLANK)):
                if not texts:
                    comments[number] = comment[2]
                continue
            if (remark := END_OF_LINE_COMMENT.search(line)) and _is_remark(line, remark):
                line = line[: remark.start()]
        if line.strip(BLANK):
            numbers.append(number)
            texts.append(line)
    return numbers, texts, comments


def _is_remark(line: str, remark: re.Match[str]) -> bool:
    """Whether a # follows the numbers, unlike the one in `Bank #3, 0.5`."""
    after_number = line[: remark.start()].rstrip(BLANK)[-1:].isdigit()
    return after_number and not MISSING.fullmatch(remark[0].strip(BLANK))


def _decimal_mark(sample: Sequence[Line], dialect: Dialect, region: Region) -> str:
    return find_decimal_mark(
        [
            (number, cell)
            for number, line in sample
            if number >= region.first_line
            for column, cell in enumerate(dialect.trimmed(line))
            if column in region.columns
        ]
    )


def _fault(line: str, cell: str, value: float, meaning: str, mark: str) -> str:
    cell = cell.strip()
    remedy = "Write a number there, or remove the line."
    if not cell:
        return f"{meaning} is missing in {shown(line)}. {remedy}"
    if math.isinf(value) or MISSING.fullmatch(cell):
        return f"{meaning} is {shown(cell)}, which is not a finite number. {remedy}"
    if value < 0:
        return f"{meaning} is {shown(cell)}, which is negative. Use 0 or more, or remove the line."
    if is_number(cell) and re.search("[.,]", cell):
        return (
            f"{meaning} is {shown(cell)}, which is not a number where '{mark}' marks decimals. "
            "Use one decimal mark throughout. If the other one groups thousands, set decimal."
        )
    return (
        f"{meaning} is {shown(cell)}, which is not a number. "
        "Write a number there, or start the line with # to skip it."
    )
