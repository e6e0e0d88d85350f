"""Where a grid's values begin: below its titles, its header, and any count of its rows.

Rows of words are simply passed over. The work is in first rows that hold numbers but no values,
such as `name,2024`, `200` or pandas's `0`. docs/densities.md lists them under "Numbers that are
no values".
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.cells import is_missing, is_number, is_numeric, rough_value
from stefan_sweep.inputs.columns.grid import BLANKS, Grid, Row, cell_at
from stefan_sweep.inputs.columns.summaries import is_summary_name
from stefan_sweep.inputs.columns.wanted import INDEX_NAME, Wanted, count_cells, is_index

YEAR = r"(19|20)\d\d"
# A year, a quarter, a month or a date, as a column may be called.
PERIOD = re.compile(
    rf"{YEAR}((0[1-9]|1[0-2])([0-3]\d)?|[-/]\d\d?([-/]\d\d?)?|[-_ ]?[QH][1-4])?"
    rf"|\d\d?[./]\d\d?[./]{YEAR}"
)
# The headers of a column of names: those that no bank is called, and those that one might be.
SURE_HEADER = re.compile(r"(.*[_ ])?(names?|label|ticker)|nom|nombre|nome", re.I)
LIKELY_HEADER = re.compile(r"banks?|firms?|company|institution|entity|country|year|date|id", re.I)
MISTYPED_NUMBER = re.compile(r"[-+.,]?\d\S*|\S?[.,]\d+")
APPROXIMATE_NUMBER = re.compile(r"([a-z.]{1,7} |[<>~≈] ?)\d+[.,]\d+")
WIDEST_ROW = 2**16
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
NO_VALUE = "was left out, since it has no number. Write one there, or remove it."
IN_DOUBT = (
    "was read as a value, but may be a header or a count of the rows. If so, remove it. "
    "If not, move it among the others."
)


def stated_shape(row: Row) -> list[int]:
    """Return the counts of rows and columns that a row such as `200` or `200 2` may state."""
    values = [rough_value(word) for word in " ".join(row[:8]).split()]
    is_shape = len(values) <= 2 and all(value > 0 and value.is_integer() for value in values)
    return list(map(int, values)) if is_shape and not row[8:] else []


def repeats(header: Row, row: Row) -> bool:
    """Tell whether a row is the header again, perhaps for another year, as in joined files."""
    pairs = list(zip(header, row, strict=False))
    shares_a_name = any(name and name == cell and not is_number(name) for name, cell in pairs)
    return len(row) == len(header) and all(
        name == cell or (PERIOD.fullmatch(cell) and (shares_a_name or PERIOD.fullmatch(name)))
        for name, cell in pairs
    )


class GridLayout:
    """The layout of a grid, as a sample of its rows shows it.

    Attributes:
        width: The usual number of cells in a row.
        numeric: The columns that hold mostly numbers.
        header: The row above the values, which may be a title, or be empty.
        counts: The indices of the rows that count the rows below them.
        start, first: The index and the cells of the first row of values.
        below: The sampled rows after that one, by their indices.
    """

    def __init__(self, grid: Grid, wanted: Sequence[Wanted]) -> None:
        self.grid, self._sample = grid, {index: grid.row(index) for index in grid.sampled()}
        self._find_shape()
        self._start_at(self._first_row_of_numbers())
        self.header = grid.row_above(self.start)
        self.counts: list[int] = []
        self._has_header = self.start > 0 and self.fits_columns(self.header)
        self._skip_names_without_values()
        if not self._has_header:
            self._skip_preamble()
        self._skip_count()
        if self._is_pandas_header():
            self._take_as_header(AS_PANDAS_HEADER if self._pandas_header_may_be_values() else "")
        elif self._is_numeric_header(wanted):
            self._take_as_header(AS_HEADER)
        self._skip_count()

    def fits_columns(self, row: Row) -> bool:
        """Tell whether a row has a cell for each column. Blanks would also split a title."""
        return len(row) == self.width or (len(row) > self.width and self.grid.separator != BLANKS)

    def first_row_is_in_doubt(self, columns: Sequence[int]) -> bool:
        """Tell whether the first row, which is read in these columns, may yet hold no values."""
        if (self.width == 1 or not self._has_header) and self._exact_counts() == [self.start]:
            return True
        if self._pandas_names():
            whole = {cell for row in self.below.values() for cell in row if cell.isdigit()}
            is_joined = whole == {"0"} and self.width == 1 and self._second != self.first
            if is_joined or not self.grid.tells_2_from_2_point_0:
                return True
        cells = [cell_at(self.first, column) for column in columns]
        if not self.below or not all(cell.isdecimal() and rough_value(cell) for cell in cells):
            return False
        are_years = all(map(PERIOD.fullmatch, cells))
        are_only_whole = all(map(self._is_only_whole, columns))
        are_large = all(self._exceeds(column, 3) for column in columns)
        if self._has_header:
            return are_large and (are_years or (are_only_whole and self.width == 1))
        is_odd_year = are_years and (are_large or not self._has_whole_below(columns[0]))
        return are_only_whole or is_odd_year or any(map(LIKELY_HEADER.fullmatch, self.first))

    def _find_shape(self) -> None:
        for index, row in self._sample.items():
            if len(row) > WIDEST_ROW:
                raise InputError(
                    f"{self.grid.place(index)}: it has {len(row):,} cells, and it is ambiguous "
                    "which rows to read. Keep only the rows that are needed, or start each with a "
                    "name and set column."
                )
        if not (rows := [row for row in self._sample.values() if any(map(is_number, row))]):
            raise InputError("has no rows of numbers. Write one point or position in each row.")
        [(self.width, _)] = Counter(map(len, reversed(rows))).most_common(1)
        columns = range(self.width)
        self.numeric = [c for c in columns if 2 * count_cells(rows, c, is_numeric) >= len(rows)]

    def _first_row_of_numbers(self) -> int:
        """Find the first row with all its numbers, and go back over any damaged ones above it.

        Those must be reported, and not skipped as if they were the header.
        """

        def cells(index: int) -> Row:
            row = self.grid.row(index)
            return [cell_at(row, column) for column in self.numeric]

        def is_damaged(index: int) -> bool:
            has_number = any(is_numeric(c) or MISTYPED_NUMBER.fullmatch(c) for c in cells(index))
            return has_number and len(self.grid.row(index)) <= self.width

        end = len(self.grid)
        start = next((index for index in range(end) if all(map(is_number, cells(index)))), end)
        while start and is_damaged(start - 1):
            start -= 1
        if start > 1 and all(map(APPROXIMATE_NUMBER.fullmatch, cells(start - 1))):
            start -= 1
        return min(start, end - 1)

    def _start_at(self, start: int) -> None:
        self.start, self.first = start, self.grid.row(start)
        self.below = {index: row for index, row in self._sample.items() if index > start}
        self._second = next(iter(self.below.values()), [])

    def _take_as_header(self, notice: str) -> None:
        if notice:
            self.grid.notify([self.start], notice)
        # A second header with an empty corner, as in `,2024`, leaves the first its names.
        if not self._has_header or self.first[0] or not self.header[0]:
            self.header = self.first
        self._has_header = True
        self._start_at(self.start + 1)

    def _skip_names_without_values(self) -> None:
        """Look for the header above any first rows that have a name and no number."""
        top = self.start
        while top and len(self.grid.row(top - 1)) <= min(self.numeric, default=0):
            top -= 1
        # Where blanks separate the cells, a title above R's short header would look the same.
        if top and len(self.grid.row(top - 1)) == self.width and self.grid.separator != BLANKS:
            self.header = self.grid.row(top - 1)
            self.grid.notify(range(top, self.start), NO_VALUE)

    def _skip_preamble(self) -> None:
        """Pass over totals, counts and years that stand above a header of words."""
        last = min(self.start + MOST_PREAMBLE_ROWS, len(self.grid) - 1)
        rows = [self.grid.row(index) for index in range(self.start, last)]
        size = next((k for k, row in enumerate(rows) if not any(map(is_numeric, row))), 0)
        if not size or len(rows[size]) < self.width:
            return
        count = str(len(self.grid) - self.start - size - 1)
        if all(
            is_summary_name(row[0])
            or count in row[:2]
            or (PERIOD.fullmatch(row[-1]) and self._exceeds(len(row) - 1, 20))
            for row in rows[:size]
        ):
            self.grid.notify(range(self.start, self.start + size), AS_PREAMBLE)
            self.header, self._has_header = rows[size], True
            self._start_at(self.start + size + 1)

    def _skip_count(self) -> None:
        """Pass over a first row that counts the rows, and is also unlike a row of values."""
        if self.counts or not self.below:
            return
        if not (counts := self._exact_counts() or self._rough_count()):
            return
        column = next(column for column, cell in enumerate(self.first) if cell)
        is_misshapen = len(self.first) != self.width or " " in self.first[column]
        if (
            (is_misshapen and len(counts) == 1)
            or column not in self.numeric
            or self._exceeds(column, 2 if len(self.below) >= SOME_VALUES else 5, counts)
            or self._is_only_whole(self.numeric[0], counts)
        ):
            self.counts = counts
            self.grid.notify(counts, AS_COUNT)
            self._start_at(self.start + 1)

    def _stated_count(self, index: int) -> int:
        """Return the number of rows that a row states, or 0. It may also state the columns."""
        shape = stated_shape(self.grid.row(index))
        return shape[0] if shape and shape[1:] in ([], [1], [len(self.numeric)]) else 0

    def _exact_counts(self) -> list[int]:
        """Find the rows, from the first on, that each count the rows up to the next or the end."""
        index, end = self.start, len(self.grid)
        while end > index + 1 and is_summary_name(cell_at(self.grid.row(end - 1), 0)):
            end -= 1
        counts: list[int] = []
        while index < end and len(counts) < MOST_JOINED_FILES:
            if (count := self._stated_count(index)) < 2:
                return []
            counts.append(index)
            index += count + 1
        return counts if index == end else []

    def _rough_count(self) -> list[int]:
        """Find a count that is a little off, since a long file also has a header or a sum."""
        rows = len(self.grid) - self.start - 1
        is_near = -1 <= rows - self._stated_count(self.start) <= MOST_PREAMBLE_ROWS
        return [self.start] if rows >= MANY_VALUES and is_near and self._exceeds(0, 3) else []

    def _pandas_names(self) -> Row:
        """Return the first row's 0, 1, …, if pandas may have put them above unnamed columns."""
        row = self.first
        names = row[1:] if row[:1] == [""] else row
        is_below_header = self.start and len(self.grid.row_above(self.start)) == len(row)
        if not self.below or (is_below_header and not self.counts):
            return []
        # In a transposed grid they would be pandas's index, above which the corner is empty.
        if self.grid.places.file_rows and names == row:
            return []
        return names if names == [str(place) for place in range(len(names))] else []

    def _is_pandas_header(self) -> bool:
        row, below = self.first, list(self.below.values())
        if not (names := self._pandas_names()):
            return False
        if len(names) < len(row):
            return bool(cell_at(self._second, 0))
        if len(row) < len(self._second):  # with blanks between the cells, the corner is lost
            return is_index(below, 0)
        if not self.grid.tells_2_from_2_point_0 and len(row) > 1:
            return any(other[0] == "0" and other != row for other in below)
        # pandas writes every float with a decimal mark, even a whole one.
        cells = [cell_at(other, column) for other in below for column in self.numeric]
        has_whole_float = any(re.fullmatch(r"\d+[.,]0", cell) for cell in cells)
        return not any(map(str.isdigit, cells)) and (len(row) == 1 or has_whole_float)

    def _pandas_header_may_be_values(self) -> bool:
        """Tell whether `0` or `0,1` would do as values. No table has x = 0 twice."""
        has_zero = any(row and rough_value(row[0]) == 0 for row in self.below.values())
        is_full = len(self.first) == self.width and bool(self.first[0])
        return is_full and (self.width == 1 or not has_zero)

    def _is_numeric_header(self, wanted: Sequence[Wanted]) -> bool:
        """Tell whether the first row is a header in which some names are numbers or periods."""
        row, below = self.first, list(self.below.values())
        cells = {column: cell_at(row, column) for column in self.numeric}
        numbers = {
            c: cell for c, cell in cells.items() if is_number(cell) or PERIOD.fullmatch(cell)
        }
        others = [cell for column, cell in cells.items() if column not in numbers]
        if not below or not numbers or any(is_missing(c) or re.match(r"\W?\d", c) for c in others):
            return False
        # The user may choose a column by such a name, if that is too large to be its number.
        names = [cell for cell in numbers.values() if rough_value(cell) > len(row)]
        for want in wanted:
            if any(map(want.is_chosen_as, names)) and not any(map(want.is_chosen_as, self.header)):
                return True

        def is_rare(column: int, test: Callable[[str], object]) -> bool:
            return 3 * count_cells(below, column, test) <= len(below)

        # A word that many rows share is a category, and no header.
        words = [w for c, w in enumerate(row) if c not in numbers and is_rare(c, w.__eq__)]
        heads_names = any(not word or LIKELY_HEADER.fullmatch(word) for word in words)
        is_period = PERIOD.fullmatch
        are_periods = all(is_period(row[c]) and is_rare(c, is_period) for c in numbers)
        stands_out = any(
            not is_number(cell) or self._exceeds(column, 20 if self._has_whole_below(column) else 3)
            for column, cell in numbers.items()
        )
        if self._has_header:
            return are_periods and stands_out and heads_names and not others
        return (
            any(map(SURE_HEADER.fullmatch, words))
            or any(map(INDEX_NAME.fullmatch, filter(None, others)))
            or any(want.is_called(name) for want in wanted for name in others)
            or (are_periods and (stands_out or heads_names or any(others)))
        )

    def _values_below(self, column: int, without: Collection[int]) -> list[float]:
        """Return a column's sampled values, but for years, summaries and the rows `without`."""
        return [
            math.inf if math.isnan(value := rough_value(cell)) else value
            for index, row in self.below.items()
            if is_number(cell := cell_at(row, column))
            and not (index in without or PERIOD.fullmatch(cell) or is_summary_name(row[0]))
        ]

    def _exceeds(self, column: int, factor: float, without: Collection[int] = ()) -> bool:
        """Tell whether the first row's number is more than `factor` times any below it."""
        values = sorted(self._values_below(column, without))
        if len(values) > 2 * SOME_VALUES:
            values.pop()  # it may be their sum
        first = rough_value((cell_at(self.first, column).split() or [""])[0])
        return len(values) > 1 and first > factor * values[-1]

    def _has_whole_below(self, column: int, without: Collection[int] = ()) -> bool:
        values = self._values_below(column, without)
        return not values or any(value.is_integer() for value in values)

    def _is_only_whole(self, column: int, without: Collection[int] = ()) -> bool:
        """Tell whether a whole number in the first row would be the only one among enough rows."""
        return len(self.below) >= SOME_VALUES and not self._has_whole_below(column, without)
