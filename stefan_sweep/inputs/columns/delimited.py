"""Delimited text as a grid: its comments are dropped, and its separator is found."""

import csv
import re
from array import array
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.cells import COMMENT, is_missing, is_number
from stefan_sweep.inputs.columns.grid import (
    BLANKS,
    MOST_CELLS,
    MOST_ROWS,
    MOST_TRANSPOSED_ROWS,
    Grid,
    Places,
    Row,
    check_limit,
    without_empty_end,
)
from stefan_sweep.inputs.values import shown

LONG_LINE = csv.field_size_limit()
# A line with nothing but these is empty.
PADDING = ' \t,;|"\u00a0\u200b\f'
END_OF_LINE_COMMENT = re.compile(r'\s#[^"]*$')
QUOTED_OR_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
PLAIN_NUMBER = r"[-+]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?"
# A line whose only comma, if it has one, may be a decimal mark.
ONE_NUMBER = r"^([^,]*\s)?-?\d+(,\d+)?([eE][-+]?\d+)?\s*$"
# Where a file mixes encodings, UTF-8's spaces and signs become such runs, as − becomes âˆ’.
GARBLED = r"([Ââãï][^\0-\x7f]{1,2}|\ufffd)"
GARBLED_NUMBER = re.compile(rf"\d\.?{GARBLED}|{GARBLED}\.?\d|âˆ’")
# A variable as Octave saves it: its name, its type, further comments, and its first line of values.
OCTAVE_VARIABLE = re.compile(r"^# name: (.*)\n# type: (?!.*string)(.*)\n(?:#.*\n)*(.*)", re.M)


def read_grid(text: str, decimal: str | None, one_column: bool, keys: Collection[str]) -> Grid:
    """Turn text into a grid with a row for each line that holds cells.

    If the header holds known `keys`, in lower case, they tell the separator. Otherwise the
    lines of numbers do. Only if `one_column` is wanted can a line such as `3,25` be one number.
    """
    check_limit(text.count("\n"), MOST_ROWS, "lines")
    text = _with_octave_names(text, one_column) if "# type: " in text else text
    numbers, lines, comments = array("q"), [], {}
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line or "%" in line or "//" in line:  # quicker than the patterns
            if (comment := _comment(line)) is not None and not numbers:
                comments[number] = comment
            line = _without_end_comment(line) if comment is None else ""
        if not line.isascii() and GARBLED_NUMBER.search(line):
            # It would look like a word, and might be skipped as a header or a name.
            raise InputError(
                f"line {number}: {shown(line)} has a garbled number, since the file mixes "
                "encodings. Type it again, and save the file as UTF-8."
            )
        if line.strip(PADDING):
            numbers.append(number)
            lines.append(line)
    grid = Grid(numbers, lines, Places("line"), separator=BLANKS)
    if len(lines) > MOST_TRANSPOSED_ROWS and len(longest := max(lines, key=len)) > LONG_LINE:
        place = grid.place(lines.index(longest))
        raise InputError(f"{place}: it is too long. Write one row on each line.")
    sample = {index: lines[index][:LONG_LINE] for index in grid.sampled()}
    top = [*sample.values()][:MOST_TRANSPOSED_ROWS]
    separator = _separator_of_header([*top, *comments.values()], keys) if keys else ""
    separator = separator or _separator_of_numbers(grid, sample, decimal, one_column)
    if len(lines) <= MOST_TRANSPOSED_ROWS:
        _check_cell_count(lines, separator)
    grid.separator, grid.split = separator, partial(_split, separator)
    grid.comment = _split(separator, comments.get(numbers[0] - 1, "")) if numbers else []
    return grid


def _with_octave_names(text: str, one_column: bool) -> str:
    """Refuse an Octave file whose lines, without their comments, would not be one list or table.

    Two variables do make a table if each is one row, too long to pass for a point. Each row then
    starts with its variable's name.
    """
    variables = list(islice(OCTAVE_VARIABLE.finditer(text), MOST_TRANSPOSED_ROWS))
    for name, kind, _ in (variable.groups() for variable in variables):
        if "range" in kind or "sparse" in kind:
            raise InputError(
                f"holds {shown(name)} as Octave's {shown(kind)}, which lists no plain values. "
                "Save it with save -ascii."
            )
    if len(variables) < 2:
        return text
    lengths = [len(each[3].split()) for each in variables if "\n# rows: 1\n" in each[0]]
    if one_column or not len(variables) == len(lengths) == 2 or not lengths[0] == lengths[1] > 2:
        names = shown(", ".join(variable[1] for variable in variables))
        raise InputError(f"holds several of Octave's variables: {names}. Save one by itself.")
    return OCTAVE_VARIABLE.sub(lambda row: f"{row[0].removesuffix(row[3])}{row[1]} {row[3]}", text)


def _comment(line: str) -> str | None:
    """Return the text of a line that is a comment. A spreadsheet's #N/A is none."""
    comment = COMMENT.match(line)
    if not comment or is_missing(re.split("[\t,;]", line, maxsplit=1)[0].strip(PADDING)):
        return None
    return comment[2][:LONG_LINE]


def _without_end_comment(line: str) -> str:
    """Cut off a comment that follows a number. The # in `Bank #3, 0.5` starts none."""
    comment = END_OF_LINE_COMMENT.search(line, max(0, len(line) - LONG_LINE))
    if not comment or is_missing(comment[0].strip(PADDING)):
        return line
    before = line[: comment.start()]
    return before if before.rstrip(PADDING)[-1:].isdigit() else line


def _split(separator: str, line: str) -> Row:
    """Split a line into cells without padding and quotes, up to the last that holds something."""
    cells = line.split(None if separator == BLANKS else separator)
    if '"' in line and separator == BLANKS:
        cells = [quoted or word for quoted, word in QUOTED_OR_WORD.findall(line)]
    elif '"' in line:
        with suppress(csv.Error):  # a quote is left open in a long line, and its cell is refused
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    row = [cell.strip().strip("'") for cell in cells]
    return row if row and row[-1] else without_empty_end(row)


def _check_cell_count(lines: Sequence[str], separator: str) -> None:
    """Refuse a few very long lines before their cells fill the memory."""
    gaps = [
        len(line.split(None, MOST_ROWS)) - 1 if separator == BLANKS else line.count(separator)
        for line in lines
    ]
    check_limit(max(gaps, default=0) + 1, MOST_ROWS, "values in a row")
    check_limit(sum(gaps), MOST_CELLS, "cells")


def count_keys(row: Row, keys: Collection[str]) -> int:
    """Count the cells that are among the keys, which are in lower case."""
    return sum(cell.casefold() in keys for cell in row)


def _separator_of_header(lines: Sequence[str], keys: Collection[str]) -> str:
    """Find the separator that sets apart the most keys on one line. Without any it is empty."""

    def score(separator: str) -> tuple[int, int]:
        counts = [count_keys(_split(separator, line), keys) for line in lines]
        return max(counts, default=0), sum(counts)

    # For a single column the first wins, and leaves decimal commas whole.
    separator = max([";", "|", ",", "\t", BLANKS], key=score)
    if not any(score(separator)):
        return ""
    # Tabs that only align the header's names come in runs.
    is_aligned = any("\t\t" in t.strip() and count_keys(t.split(), keys) > 1 for t in lines)
    return BLANKS if separator == "\t" and is_aligned else separator


def _separator_of_numbers(
    grid: Grid, sample: dict[int, str], decimal: str | None, one_column: bool
) -> str:
    """Find the separator by a vote of the sampled lines, which are given by their index.

    The comma comes last, since beside any other separator it is a decimal mark.
    """
    # Quoted cells, titles and headers may hold any punctuation, so they have no vote.
    unquoted = {index: re.sub('"[^"]*"', "0.0", line) for index, line in sample.items()}
    voters = {i: v for i, v in unquoted.items() if any(map(is_number, re.split(r"[\s;|,]+", v)))}
    voters = {i: v for i, v in voters.items() if not re.search(r"[^\W\d_]{2}", v)} or voters

    def most_have(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in voters.values()) > len(voters)

    for separator in ";|":
        if most_have(re.escape(separator)):
            return separator
    if most_have(r"(?<!,)\t"):
        # Tabs that only align the columns come in varying numbers.
        by_tabs, by_blanks = ({len(_split(s, v)) for v in voters.values()} for s in ("\t", BLANKS))
        return BLANKS if len(by_blanks) == 1 < len(by_tabs) else "\t"
    if most_have(rf"(^|\s){PLAIN_NUMBER} +{PLAIN_NUMBER}(\s|$)"):
        return BLANKS
    if any("," in line for line in voters.values()):
        if not one_column or not most_have(ONE_NUMBER):
            return ","
        if (decimal or _meaning_of_lone_commas(grid, voters)) == "point":
            return ","
    # With no separator at all, any will do that leaves a header's words together.
    return BLANKS if most_have(r"\S +\S") else ";"


def _meaning_of_lone_commas(grid: Grid, lines: dict[int, str]) -> str:
    """Tell whether `3,25` is one number (`comma`), or the value 25 in row 3 (`point`).

    The header decides, together with whether the parts before the commas could number the rows.
    """
    lines = {index: line for index, line in lines.items() if re.match(ONE_NUMBER, line)}
    before_commas = {line.partition(",")[0] for line in lines.values() if "," in line}
    may_be_index = len(before_commas) == len(lines)
    start = min(lines)
    header = _split(",", grid.raw_rows[start - 1][:LONG_LINE]) if start else []
    if len(header) == 2 and (may_be_index or not header[0]):
        return "point"
    if len(header) != 2 and (header or not may_be_index):
        return "comma"
    raise grid.error(
        start,
        "is ambiguous: it may be one number with a decimal comma, or two columns. "
        "Set decimal to comma or to point.",
    )
