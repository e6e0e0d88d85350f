"""The cells of a region, read strictly as numbers."""

import math
import re
import sys
from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns.dialect import (
    COULD_BE_A_RANGE,
    DECIMAL_MARKS,
    find_decimal_mark,
    is_missing,
    is_number,
    number_reader,
    rough_value,
)
from stefan_sweep.inputs.columns.grid import UNCALCULATED, UNCALCULATED_FAULT, Grid, Row, cell_at
from stefan_sweep.inputs.columns.heading import repeats
from stefan_sweep.inputs.columns.labels import ANY, Label, is_summary_name, may_be_label, read_label
from stefan_sweep.inputs.columns.region import Region
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.values import shown

FIRST_YEAR = 1900
FORTRAN_TINY = 1e-98
MOST_TINY_VALUES_TRIED = 1000


class Body:
    """`values` has a row for each of the grid's `indices`, and `labels` are by those rows.

    `headers` and `summaries` are the indices of rows that were plainly no values.
    """

    def __init__(
        self, grid: Grid, region: Region, wanted: Sequence[Wanted], decimal: str | None
    ) -> None:
        self._grid, self._region, self._wanted = grid, region, wanted
        self._least = [-sys.float_info.max if want.is_signed else 0.0 for want in wanted]
        self._sample = {i: grid.row(i) for i in grid.sampled() if i >= region.start}
        self._mark = DECIMAL_MARKS[decimal] if decimal else self._decimal_mark()
        self._read = number_reader(self._mark, stated=decimal is not None)
        self.headers: list[int] = []
        self.summaries: list[int] = []
        self._labels: dict[int, Label] = {}
        values = grid.stored_values(region.start, region.columns)
        if values is None:
            values = self._read_rows()
        elif (faults := np.argwhere(~((values >= self._least) & (values < math.inf)))).size:
            raise self._fault(region.start + faults[0, 0], region.columns[faults[0, 1]])
        self._find_numeric_headers(values)
        skipped = [*region.counts, *self.headers, *self.summaries]
        kept = np.ones(len(grid), bool)
        kept[skipped] = kept[: region.start] = False
        self.indices = np.flatnonzero(kept)
        if not len(self.indices):
            raise InputError("has only headers and summaries. Write the values themselves.")
        self.values = values[kept[region.start :]] + 0.0  # -0.0 and 0.0 are one value
        self._label_nameless_ends()
        labelled = [index for index in sorted(self._labels) if kept[index]]
        rows = np.searchsorted(self.indices, labelled).tolist()
        self.labels = {row: self._labels[i] for row, i in zip(rows, labelled, strict=True)}

    def possible_ranges(self) -> list[int]:
        """Rows with a number such as 1.5-100, in a file that shows no other sign of Fortran."""
        sizes = np.abs(self.values)
        tiny = self.indices[((sizes > 0) & (sizes < FORTRAN_TINY)).any(axis=1)]
        cells = (cell for row in self._sample.values() for cell in row)
        if not len(tiny) or any(re.search(r"\d[ED][-+]\d\d$", cell) for cell in cells):
            return []
        return [
            index
            for index in tiny[:MOST_TINY_VALUES_TRIED].tolist()
            if any(COULD_BE_A_RANGE.fullmatch(c) and c[0] != "0" for c in self._grid.row(index))
        ]

    def _decimal_mark(self) -> str:
        return find_decimal_mark(
            [
                (self._grid.place(index, column), row[column])
                for index, row in self._sample.items()
                for column in sorted(self._region.columns)
                if column < len(row)
            ]
        )

    def _read_rows(self) -> NDArray[np.float64]:
        region, read, values = self._region, self._read, array("d")
        width, columns, worded = region.width, region.columns, region.names + region.notes
        bounded = list(zip(columns, self._least, strict=True))
        for index, cells in enumerate(self._grid.rows_from(region.start), region.start):
            if len(cells) > width and len(self._grid.row(index)) > width:
                self._skip_or_refuse(index, None)
            for column, least in bounded:
                try:
                    value = read(cells[column])
                except (ValueError, IndexError):
                    value = math.nan
                if not least <= value < math.inf:
                    self._skip_or_refuse(index, column)
                values.append(value)
            for column in worded:
                if column < len(cells) and may_be_label(cells[column]):
                    self._label(index)
        return np.array(values).reshape(-1, len(columns))

    def _skip_or_refuse(self, index: int, column: int | None) -> None:
        if index in self._region.counts or index in self.headers[-1:] + self.summaries[-1:]:
            return
        row = self._grid.row(index)
        filled = list(filter(None, row))
        if filled and repeats(self._region.header, row):
            self.headers.append(index)
        elif len(filled) > 1 and is_summary_name(filled[0]):
            self.summaries.append(index)
        else:
            raise self._fault(index, column)

    def _find_numeric_headers(self, values: NDArray[np.float64]) -> None:
        """Add the headers of joined files that were read as numbers."""
        region, header = self._region, self._region.header
        # A 0 or a 0,1 below pandas's header may be a value, unless an empty corner marks it.
        if not any(header) or all(name == str(place) for place, name in enumerate(header)):
            return
        first = values[:, 0]
        own = rough_value(cell_at(header, region.columns[0]))
        if math.isnan(own) and all(column in region.columns for column in range(len(header))):
            return
        suspects = (first == own) | ((first >= FIRST_YEAR) & (np.floor(first) == first))
        for index in (region.start + np.flatnonzero(suspects)).tolist():
            if region.start and repeats(header, self._grid.row(index)):
                self.headers.append(index)

    def _words(self, row: Row, columns: Sequence[int]) -> str:
        return " ".join(cell for c in columns if not is_number(cell := cell_at(row, c)))

    def _label(self, index: int) -> None:
        row = self._grid.row(index)
        if label := read_label(self._words(row, self._region.names)):
            self._labels[index] = label
        elif (note := read_label(self._words(row, self._region.notes))) and note.statistic in (
            "sum",
            "count",
        ):
            # A note such as `max` or `the mean` may point at a true value.
            self._labels[index] = Label(note.statistic)

    def _label_nameless_ends(self) -> None:
        """A first or last row that alone has no name may be a summary."""

        def has_name(row: Row) -> bool:
            return any(cell_at(row, column) for column in self._region.names)

        ends = {int(self.indices[0]), int(self.indices[-1])}
        others = [row for i, row in self._sample.items() if i not in ends and i not in self.headers]
        if others and all(map(has_name, others)):
            for index in ends:
                if not has_name(self._grid.row(index)):
                    self._labels.setdefault(index, Label(ANY))

    def _fault(self, index: int, column: int | None) -> InputError:
        grid, region = self._grid, self._region
        row, text = grid.row(index), shown(grid.text(index))
        if column is None:
            return InputError(
                f"{grid.place(index)}: {text} has {len(row)} cells where others have "
                f"{region.width}. Remove the extra ones, and in text check the separators."
            )
        meaning = self._wanted[region.columns.index(column)].meaning
        fault = self._describe(cell_at(row, column), text)
        return InputError(f"{grid.place(index, column)}: {meaning} is {fault}")

    def _describe(self, cell: str, text: str) -> str:
        unit = self._grid.places.unit
        remove = f"remove the {'entry' if unit == 'index' else unit}"
        try:
            value = self._read(cell)
        except ValueError:
            value = math.nan
        if not cell:
            return f"missing in {text}. Write a number there, or {remove}."
        if cell == UNCALCULATED:
            return UNCALCULATED_FAULT
        if math.isinf(value) or is_missing(cell):
            cause, remedy = "not a finite number", f"Write a number there, or {remove}."
        elif value < 0:
            cause, remedy = "negative", f"Use 0 or more, or {remove}."
        elif is_number(cell) and re.search("[.,]", cell):
            cause = f"not a number where '{self._mark}' marks decimals"
            remedy = (
                "Use one decimal mark throughout. If the other one groups thousands, set decimal."
            )
        else:
            skip = "start the line with # to skip it" if unit == "line" else remove
            cause, remedy = "not a number", f"Write a number there, or {skip}."
        return f"{shown(cell)}, which is {cause}. {remedy}"
