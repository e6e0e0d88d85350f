"""The lines of a text file as a grid."""

import csv
import re
from array import array
from collections.abc import Collection, Iterator

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.dialect import COMMENT, MISSING, dialect_of_header, find_dialect
from stefan_sweep.inputs.columns.grid import (
    MOST_CELLS,
    MOST_ROWS,
    MOST_TURNED_ROWS,
    Grid,
    Places,
    Row,
    too_many,
)

LONG_LINE = csv.field_size_limit()

BLANK = ' \t,;|"\u00a0\u200b\f'
END_OF_LINE_COMMENT = re.compile(r'\s#[^"]*$')


class TextGrid(Grid):
    places = Places("line")

    def __init__(
        self, text: str, wanted: int, decimal: str | None, header_of: Collection[str] = ()
    ) -> None:
        self.numbers, self._lines, self._comments = _content(text)
        self._refuse_long_lines_among_many()
        sample = [(self.numbers[i], self._lines[i][:LONG_LINE]) for i in self.sampled()]
        if header_of:
            top = [line for _, line in sample[:MOST_TURNED_ROWS]]
            self._dialect = dialect_of_header([*top, *self._comments.values()], header_of)
        else:
            self._dialect = find_dialect(sample, wanted, decimal)
        self._decimal = decimal
        self.splits_words = self._dialect.separator is None
        if len(self) <= MOST_TURNED_ROWS:
            self._refuse_too_many_cells()

    def row(self, index: int) -> Row:
        return self._dialect.trimmed(self._lines[index])

    def first_cells(self, index: int, count: int) -> Row:
        line = self._lines[index]
        cells = self._dialect.trimmed(line[:LONG_LINE])
        return (cells[:-1] if len(line) > LONG_LINE else cells)[:count]

    def rows_from(self, start: int) -> Iterator[Row]:
        return map(self._dialect.cells, self._lines[start:])

    def comment_above(self, index: int) -> Row:
        return self._dialect.trimmed(self._comments.get(self.numbers[index] - 1, ""))

    def text(self, index: int) -> str:
        return self._lines[index]

    def turned(self, start: int, first_column: int, names: Row) -> Grid:
        if self._dialect.separator == "," and self._decimal != "point":
            for index in range(start, len(self)):
                line = self._lines[index][:LONG_LINE]
                if re.search(r"\d,\d", line) and ", " in line and not re.search('[."]', line):
                    raise InputError(
                        self.remark([index], "is ambiguous: some of its commas may mark decimals.")
                        + " Put semicolons between the numbers, or set decimal to point."
                    )
        return super().turned(start, first_column, names)

    def _refuse_long_lines_among_many(self) -> None:
        if len(self) > MOST_TURNED_ROWS and max(map(len, self._lines)) > LONG_LINE:
            index = next(i for i, line in enumerate(self._lines) if len(line) > LONG_LINE)
            raise InputError(f"{self.place(index)}: it is too long. Write one row on each line.")

    def _refuse_too_many_cells(self) -> None:
        separator, cells = self._dialect.separator, 0
        for line in self._lines:
            count = line.count(separator) if separator else len(line.split(None, MOST_ROWS)) - 1
            if count >= MOST_ROWS:
                raise too_many("values in a row", MOST_ROWS)
            if (cells := cells + count) > MOST_CELLS:
                raise too_many("cells", MOST_CELLS)


def _content(text: str) -> tuple["array[int]", list[str], dict[int, str]]:
    """The numbers and the texts of the lines with cells, and the comments above them all."""
    if text.count("\n") > MOST_ROWS:
        raise too_many("lines", MOST_ROWS)
    numbers, comments = array("q"), {}
    texts: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line or "%" in line or "//" in line:
            comment = COMMENT.match(line)
            # A spreadsheet's #N/A is a missing value, and must not vanish as a comment.
            if comment and not MISSING.fullmatch(_first_cell(line)):
                if not texts:
                    comments[number] = comment[2][:LONG_LINE]
                continue
            remark = END_OF_LINE_COMMENT.search(line, max(0, len(line) - LONG_LINE))
            if remark and _is_remark(line, remark):
                line = line[: remark.start()]
        if line.strip(BLANK):
            numbers.append(number)
            texts.append(line)
    return numbers, texts, comments


def _first_cell(line: str) -> str:
    return re.split("[\t,;]", line, maxsplit=1)[0].strip(BLANK)


def _is_remark(line: str, remark: re.Match[str]) -> bool:
    """Whether a # follows the numbers, unlike the one in `Bank #3, 0.5`."""
    after_number = line[: remark.start()].rstrip(BLANK)[-1:].isdigit()
    return after_number and not MISSING.fullmatch(remark[0].strip(BLANK))
