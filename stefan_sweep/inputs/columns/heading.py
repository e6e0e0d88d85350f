"""First rows that hold numbers but no values: a count of the rows, or names such as 2024."""

import math
import re
from collections.abc import Sequence

from stefan_sweep.inputs.columns.dialect import is_missing, is_number, rough_value
from stefan_sweep.inputs.columns.grid import Grid, Row, cell_at
from stefan_sweep.inputs.columns.labels import is_summary_name
from stefan_sweep.inputs.columns.wanted import INDEX_NAME, Wanted, is_index

YEAR = r"(19|20)\d\d"
PERIOD = re.compile(
    rf"{YEAR}((0[1-9]|1[0-2])([0-3]\d)?|[-/]\d\d?([-/]\d\d?)?|[-_ ]?[QH][1-4])?"
    rf"|\d\d?[./]\d\d?[./]{YEAR}"
)
NEVER_A_NAME = re.compile(r"(.*[_ ])?(names?|label|ticker)|nom|nombre|nome", re.I)
HEADS_NAMES = re.compile(r"banks?|firms?|company|institution|entity|country|year|date|id", re.I)
MOST_PREAMBLE_ROWS = 10
MOST_JOINED_FILES = 1000
# Among fewer values than this, being the only whole number says nothing.
SOME_VALUES = 5
MANY_VALUES = 50

IF_A_VALUE = "If it is a value, move it among the others."
AS_COUNT = f"was left out as a count of the rows. {IF_A_VALUE}"
AS_HEADER = f"was read as a header. {IF_A_VALUE}"
AS_PREAMBLE = "was left out, since a header follows it. If it is a value, move it below that."
AS_PANDAS_HEADER = (
    "was read as the header that pandas gives unnamed columns. "
    "If it is a value, put a header above it."
)
IN_DOUBT = (
    "was read as a value, but may be a header or a count of the rows. If so, remove it. "
    "If not, move it among the others."
)


def counted_shape(row: Row) -> list[int]:
    """The numbers of a row such as `200` or `200 2`, or none."""
    values = [rough_value(word) for word in " ".join(row[:8]).split()]
    whole = len(values) <= 2 and all(value > 0 and value.is_integer() for value in values)
    return list(map(int, values)) if whole and not row[8:] else []


def repeats(header: Row, row: Row) -> bool:
    """Whether a row is the header again, as where files were joined, if for another year."""
    if len(row) != len(header):
        return False
    pairs = [(ours, theirs) for ours, theirs in zip(header, row, strict=True) if ours or theirs]
    shares_a_name = any(ours == theirs and not is_number(ours) for ours, theirs in pairs)
    return all(
        ours == theirs or (PERIOD.fullmatch(theirs) and (shares_a_name or PERIOD.fullmatch(ours)))
        for ours, theirs in pairs
    )


class Heading:
    """Moves `start` past such rows. `rows` are a sample of the grid that begins with its top."""

    def __init__(
        self, grid: Grid, rows: list[Row], start: int, width: int, numeric: list[int]
    ) -> None:
        self._grid, self._rows, self._width, self._numeric = grid, rows, width, numeric
        self._indices = grid.sampled()
        self.start = start
        self.header = rows[start - 1] if start else grid.comment_above(0)
        self.counts: list[int] = []
        self.notices: list[str] = []
        spans = len(self.header) == width or (len(self.header) > width and not grid.splits_words)
        self._headed = bool(start) and spans

    def find(self, wanted: Sequence[Wanted]) -> None:
        self._skip_preamble()
        self._skip_count()
        if self._is_pandas_header():
            self._take_as_header(AS_PANDAS_HEADER if self._could_be_a_value() else None)
        elif self._names_columns(wanted):
            self._take_as_header(AS_HEADER)
        self._skip_count()

    def doubt_first_row(self, columns: Sequence[int]) -> None:
        """Add a notice if the first row that is read as a value may be none."""
        cells = [cell_at(self._row, column) for column in columns]
        may_count = (self._width == 1 or not self._headed) and self._count_rows() == [self._index]
        if may_count or self._may_be_pandas_header():
            self._note(IN_DOUBT)
        elif all(map(str.isdecimal, cells)) and all(map(rough_value, cells)):
            years = all(map(PERIOD.fullmatch, cells))
            only_whole = all(self._is_only_whole(column) for column in columns)
            far = all(self._exceeds(column, 3) for column in columns)
            named = any(map(HEADS_NAMES.fullmatch, self._row))
            if self._headed:
                odd = (years and far) or (only_whole and far and self._width == 1)
            else:
                odd = only_whole or named or (years and (far or not self._whole_below(columns[0])))
            if odd and self._below:
                self._note(IN_DOUBT)

    @property
    def _row(self) -> Row:
        return self._rows[self.start]

    @property
    def _below(self) -> list[Row]:
        return self._rows[self.start + 1 :]

    @property
    def _index(self) -> int:
        return self._indices[self.start]

    def _note(self, words: str) -> None:
        self.notices.append(self._grid.remark([self._index], words))

    def _take_as_header(self, notice: str | None) -> None:
        if notice:
            self._note(notice)
        if not self._headed or self._row[0] or not self.header[0]:
            self.header = self._row
        self._headed = True
        self.start += 1

    def _values_below(self, column: int, without: Sequence[int] = ()) -> list[float]:
        """A column's values, but for those of rows that may be headers or summaries."""
        return [
            math.inf if math.isnan(value := rough_value(cell)) else value
            for index, row in zip(self._indices[self.start + 1 :], self._below, strict=True)
            if is_number(cell := cell_at(row, column))
            and index not in without
            and not PERIOD.fullmatch(cell)
            and not is_summary_name(row[0])
        ]

    def _exceeds(self, column: int, factor: float, without: Sequence[int] = ()) -> bool:
        values = sorted(self._values_below(column, without))
        if len(values) > 2 * SOME_VALUES:
            values.pop()  # it may be their sum
        first = rough_value((cell_at(self._row, column).split() or [""])[0])
        return len(values) > 1 and first > factor * values[-1]

    def _whole_below(self, column: int, without: Sequence[int] = ()) -> bool:
        values = self._values_below(column, without)
        return not values or any(value.is_integer() for value in values)

    def _is_only_whole(self, column: int, without: Sequence[int] = ()) -> bool:
        return len(self._below) >= SOME_VALUES and not self._whole_below(column, without)

    def _skip_preamble(self) -> None:
        """Pass over lines such as `Total,5` and `2024` above a header."""
        if self._headed:
            return
        for end, row in enumerate(self._rows[self.start : -1][:MOST_PREAMBLE_ROWS], self.start):
            if not any(is_number(cell) or is_missing(cell) for cell in row):
                if end > self.start and len(row) >= self._width and self._is_preamble(end):
                    self.notices.append(self._grid.remark(range(self.start, end), AS_PREAMBLE))
                    self.start, self.header, self._headed = end + 1, row, True
                return

    def _is_preamble(self, end: int) -> bool:
        count = str(len(self._grid) - end - 1)
        return all(
            is_summary_name(row[0])
            or count in row[:2]
            or (PERIOD.fullmatch(row[-1]) and self._exceeds(len(row) - 1, 20))
            for row in self._rows[self.start : end]
        )

    def _count_rows(self) -> list[int]:
        """The rows from here on that each count those up to the next, or to the end."""
        grid, index = self._grid, self._index
        end = len(grid)
        while end > index + 1 and is_summary_name(cell_at(grid.row(end - 1), 0)):
            end -= 1
        counts: list[int] = []
        while index < end and len(counts) < MOST_JOINED_FILES:
            shape = counted_shape(grid.row(index))
            if not shape or shape[0] < 2 or shape[1:] not in ([], [1], [len(self._numeric)]):
                return []
            counts.append(index)
            index += shape[0] + 1
        return counts if index == end else []

    def _skip_count(self) -> None:
        if self.counts or not self._below:
            return
        counts = self._count_rows() or self._rough_count()
        if not counts:
            return
        column = next(column for column, cell in enumerate(self._row) if cell)
        misshapen = len(self._row) != self._width or " " in self._row[column]
        if (
            (misshapen and len(counts) == 1)
            or column not in self._numeric
            or self._exceeds(column, 2 if len(self._below) >= SOME_VALUES else 5, counts)
            or any(self._is_only_whole(other, counts) for other in self._numeric[:1])
        ):
            self.counts = counts
            self.notices.append(self._grid.remark(counts, AS_COUNT))
            self.start += 1

    def _rough_count(self) -> list[int]:
        """In a long file, a second header or a sum below does not spoil a count."""
        shape, below = counted_shape(self._row), len(self._grid) - self._index - 1
        if not shape or below < MANY_VALUES or shape[1:] not in ([], [1], [len(self._numeric)]):
            return []
        near = -1 <= below - shape[0] <= MOST_PREAMBLE_ROWS
        return [self._index] if near and self._exceeds(0, 3) else []

    def _pandas_names(self) -> Row:
        """The row's 0, 1, …, if it is what pandas puts above unnamed columns."""
        row = self._row
        names = row[1:] if row[:1] == [""] else row
        headed = self.start and len(self._rows[self.start - 1]) == len(row) and not self.counts
        if not self._below or headed or names != [str(place) for place in range(len(names))]:
            return []
        # pandas puts nothing but its index beside a row, and then leaves the corner empty.
        return [] if self._grid.places.across and names == row else names

    def _is_pandas_header(self) -> bool:
        row, below = self._row, self._below
        if not (names := self._pandas_names()):
            return False
        if len(names) < len(row):
            return bool(cell_at(below[0], 0))
        if len(row) < len(below[0]):  # with blanks between the cells, the empty one is lost
            return is_index(below, 0, None)
        if not self._grid.tells_2_from_2_point_0 and len(row) > 1:
            return any(other[0] == "0" and other != row for other in below)
        # pandas writes every float with a decimal mark, even a whole one.
        cells = [cell_at(other, column) for other in below for column in self._numeric]
        if any(cell.isdigit() for cell in cells):
            return False
        return len(row) == 1 or any(re.fullmatch(r"\d+[.,]0", cell) for cell in cells)

    def _could_be_a_value(self) -> bool:
        if len(self._row) != self._width or not self._row[0]:
            return False
        return self._width == 1 or all(rough_value(row[0]) != 0 for row in self._below if row)

    def _may_be_pandas_header(self) -> bool:
        if not self._pandas_names():
            return False
        whole = {cell for row in self._below for cell in row if cell.isdigit()}
        joined = whole == {"0"} and self._width == 1 and self._below[0] != self._row
        return joined or not self._grid.tells_2_from_2_point_0

    def _names_columns(self, wanted: Sequence[Wanted]) -> bool:
        """Whether the row is a header in which some names are numbers."""
        row, below = self._row, self._below
        named = {c for c in self._numeric if _is_numeric_name(cell_at(row, c))}
        unnamed = [cell_at(row, c) for c in self._numeric if c not in named]
        if not below or not named or any(is_missing(c) or re.match(r"\W?\d", c) for c in unnamed):
            return False
        for want in wanted:
            chosen = any(
                want.is_chosen_as(row[c]) and rough_value(row[c]) > len(row) for c in named
            )
            if chosen and not any(map(want.is_chosen_as, self.header)):
                return True
        # A word that many rows share is a category.
        words = [
            cell
            for column, cell in enumerate(row)
            if column not in named
            and 3 * sum(cell_at(r, column) == cell for r in below) <= len(below)
        ]
        years = all(PERIOD.fullmatch(row[c]) and self._is_rarely_a_period(c) for c in named)
        far = any(
            not is_number(row[c])
            or self._exceeds(c, 20)
            or (self._exceeds(c, 3) and not self._whole_below(c))
            for c in named
        )
        heads_names = any(not word or HEADS_NAMES.fullmatch(word) for word in words)
        if self._headed:
            return years and far and heads_names and not unnamed
        if any(map(NEVER_A_NAME.fullmatch, words)):
            return True
        if any(
            w and (INDEX_NAME.fullmatch(w) or any(c.is_called(w) for c in wanted)) for w in unnamed
        ):
            return True
        return years and (far or heads_names or any(unnamed))

    def _is_rarely_a_period(self, column: int) -> bool:
        periods = sum(bool(PERIOD.fullmatch(cell_at(row, column))) for row in self._below)
        return 3 * periods <= len(self._below)


def _is_numeric_name(cell: str) -> bool:
    return is_number(cell) or PERIOD.fullmatch(cell) is not None
