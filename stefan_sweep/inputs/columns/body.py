"""The rows below the header, read strictly: each is values, a header again, or a summary.

Any other row is refused, with its place and its fault.
"""

import math
import re
from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.columns import cells, summaries
from stefan_sweep.inputs.columns.grid import Row, cell_at
from stefan_sweep.inputs.columns.header import IN_DOUBT, GridLayout, repeats
from stefan_sweep.inputs.columns.summaries import Label, may_be_label, read_label
from stefan_sweep.inputs.columns.wanted import Wanted, choose_columns, count_cells, is_index
from stefan_sweep.inputs.values import shown

FIRST_YEAR = 1900
# An exponent that Fortran writes without its E is -100 or less.
FORTRAN_TINY = 1e-98
MOST_TINY_VALUES_TRIED = 1000

REPEATED_HEADER = "was left out as a repeated header. If it is a value, write it with decimals."
POSSIBLE_RANGE = (
    "was read with an exponent, as Fortran writes 1.5e-100. If it is a range, write one number. "
    "If not, add the e."
)


class Body:
    """The rows from the layout's start on. Making it chooses the columns, and `read` reads them."""

    def __init__(self, layout: GridLayout, wanted: Sequence[Wanted]) -> None:
        self._grid, self._layout, self._wanted = layout.grid, layout, wanted
        self._sample = {layout.start: layout.first} | layout.below
        rows, header, place = self._ordinary_rows(), layout.header, layout.grid.place(layout.start)
        if len(header) == layout.width - 1 and (0 not in layout.numeric or is_index(rows, 0)):
            header = ["", *header]  # R writes no cell above its row names
        header = header if layout.fits_columns(header) else []
        with located(f"{place}: "):
            columns, notice = choose_columns(header, rows, layout.numeric, layout.width, wanted)
        if notice:
            self._grid.notices.append(f"{place}: {notice}")
        if layout.first_row_is_in_doubt(columns):
            self._grid.notify([layout.start], IN_DOUBT)
        self._reader = cells.NumberReader(self._grid, self._sample, columns)
        self._columns, self._width = columns, max(layout.width, len(header))
        # Any other column may hold a label, even an index, which has `Total` in its last row.
        others = sorted(set(range(self._width)) - {*columns, *layout.numeric[1:]})
        # One that follows the numbers and is mostly empty holds notes, and the rest hold names.
        sparse = [column for column in others if 2 * count_cells(rows, column, bool) <= len(rows)]
        self._notes = [column for column in sparse if column > columns[0]]
        self._names = [column for column in others if column not in self._notes]

    def read(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Return the values, of shape (rows, wanted columns), and their rows' indices."""
        grid, start = self._grid, self._layout.start
        values, labels = self._read_cells()
        headers, unreadable_summaries = self._rows_without_values(values)
        skipped = [*self._layout.counts, *headers, *unreadable_summaries]
        indices = np.setdiff1d(np.arange(start, len(grid)), skipped, assume_unique=True).astype(int)
        if not len(indices):
            raise InputError("has only headers and summaries. Write the values themselves.")
        values = values[indices - start] + 0.0  # -0.0 and 0.0 are one value
        labels = self._nameless_ends(indices, headers) | labels
        labelled = np.flatnonzero(np.isin(indices, list(labels))).tolist()
        found = summaries.find_summaries(values, {row: labels[indices[row]] for row in labelled})
        grid.notify(headers, REPEATED_HEADER)
        grid.notify([*indices[found.left_out], *unreadable_summaries], summaries.LEFT_OUT)
        grid.notify(indices[found.in_doubt], summaries.IN_DOUBT)
        grid.notify(self._possible_ranges(values, indices), POSSIBLE_RANGE)
        return np.delete(values, found.left_out, axis=0), np.delete(indices, found.left_out)

    def _ordinary_rows(self) -> list[Row]:
        """Return the sample without headers and summaries, which would hide an index column."""
        rows, header = list(self._sample.values()), self._layout.header
        column = min(self._layout.numeric, default=0)
        if len(rows) > 2 and not cell_at(rows[-1], column):
            rows.pop()
        ordinary = [r for r in rows if not (repeats(header, r) or may_be_label(cell_at(r, column)))]
        return ordinary or rows

    def _read_cells(self) -> tuple[NDArray[np.float64], dict[int, Label]]:
        """Read every row from the start on. Return their values, and their labels by index.

        A value is NaN if its cell is no number, or if its row has too many cells.
        """
        grid, start, columns = self._grid, self._layout.start, self._columns
        if grid.matrix is not None:
            return grid.matrix[start:, columns], {}
        read, width, others = self._reader.read, self._width, self._names + self._notes
        values, labels = array("d"), {}
        for index, row in enumerate(map(grid.split, grid.raw_rows[start:]), start):
            for column in columns:
                values.append(read(row[column]) if column < len(row) <= width else math.nan)
            for column in others:
                if may_be_label(cell_at(row, column)) and (label := self._label(row)):
                    labels[index] = label
        return np.array(values).reshape(-1, len(columns)), labels

    def _rows_without_values(self, values: NDArray[np.float64]) -> tuple[list[int], list[int]]:
        """Return the indices of repeated headers, and of summaries whose cells cannot be read.

        Any other row that cannot be read is refused.
        """
        layout, is_signed = self._layout, np.array([want.is_signed for want in self._wanted])
        is_faulty = ~np.isfinite(values) | ((values < 0) & ~is_signed)
        headers, unreadable_summaries = [], []
        is_suspect = is_faulty.any(axis=1) | self._may_be_header(values[:, 0])
        for index in (layout.start + np.flatnonzero(is_suspect)).tolist():
            row, faults = self._grid.row(index), is_faulty[index - layout.start]
            filled = list(filter(None, row))
            if filled and repeats(layout.header, row):
                headers.append(index)
            elif index in layout.counts or not faults.any():
                continue
            elif len(filled) > 1 and summaries.is_summary_name(filled[0]):
                unreadable_summaries.append(index)
            else:
                raise self._fault(index, int(faults.argmax()))
        return headers, unreadable_summaries

    def _may_be_header(self, values: NDArray[np.float64]) -> NDArray[np.bool_] | bool:
        """Mark the values of the first wanted column that equal its header, or may be years."""
        header = self._layout.header
        own = cells.rough_value(cell_at(header, self._columns[0]))
        # A 0 or a 0,1 below pandas's header may be values, unless an empty corner marks it.
        is_of_pandas = all(name == str(place) for place, name in enumerate(header))
        is_only_words = math.isnan(own) and set(range(len(header))) <= set(self._columns)
        if not self._layout.start or is_of_pandas or is_only_words:
            return False
        return (values == own) | ((values >= FIRST_YEAR) & (np.floor(values) == values))

    def _label(self, row: Row) -> Label | None:
        """Read what a row's names, or else its notes, say that it summarises."""
        by_name, by_note = (
            read_label(" ".join(w for c in columns if not cells.is_number(w := cell_at(row, c))))
            for columns in (self._names, self._notes)
        )
        # A note such as `max` or `the mean` may point at a true value.
        if not by_name and by_note and by_note.statistic in ("sum", "count"):
            return Label(by_note.statistic)
        return by_name

    def _nameless_ends(self, indices: NDArray[np.intp], headers: list[int]) -> dict[int, Label]:
        """Label a first or last row as a possible summary, if all rows but the ends have names."""

        def has_name(index: int) -> bool:
            row = self._grid.row(index)
            return any(cell_at(row, column) for column in self._names)

        ends = {int(indices[0]), int(indices[-1])}
        others = self._sample.keys() - ends - set(headers)
        if not others or not all(map(has_name, others)):
            return {}
        return {index: Label(summaries.ANY) for index in ends if not has_name(index)}

    def _possible_ranges(self, values: NDArray[np.float64], indices: NDArray[np.intp]) -> list[int]:
        """Find the rows with a number such as 1.5-100, if nothing else looks like Fortran's."""
        if any(re.search(r"\d[ED][-+]\d\d$", c) for row in self._sample.values() for c in row):
            return []
        is_tiny = ((values != 0) & (np.abs(values) < FORTRAN_TINY)).any(axis=1)
        is_range = cells.FORTRAN_NUMBER_OR_RANGE.fullmatch
        tried = indices[is_tiny][:MOST_TINY_VALUES_TRIED].tolist()
        return [i for i in tried if any(is_range(c) and c[0] != "0" for c in self._grid.row(i))]

    def _fault(self, index: int, wanted: int) -> InputError:
        """Say what is wrong with a row, in which the wanted column of this number has no value."""
        grid, column, unit = self._grid, self._columns[wanted], self._grid.places.unit
        if len(row := grid.row(index)) > self._width:
            fault = f"has {len(row)} cells where others have {self._width}. Remove the extra ones"
            return grid.error(index, f"{fault}, and in text check the separators.")
        value = self._reader.read(cell := cell_at(row, column))
        remove = f"remove the {'entry' if unit == 'index' else unit}"
        which = f"{shown(cell)}, which is"
        if not cell:
            fault = f"missing in {grid.text(index)}. Write a number there, or {remove}."
        elif cell == cells.UNCALCULATED:
            fault = cells.UNCALCULATED_FAULT
        elif cells.OVERFLOW.fullmatch(cell):
            fault = f"{which} how Fortran writes an overflow. Write the number there, or {remove}."
        elif math.isinf(value) or cells.is_missing(cell):
            fault = f"{which} not a finite number. Write a number there, or {remove}."
        elif value < 0:
            fault = f"{which} negative. Use 0 or more, or {remove}."
        elif cells.is_number(cell) and re.search("[.,]", cell):
            fault = (
                f"{which} not a number where '{self._reader.mark}' marks decimals. "
                "Use one decimal mark throughout. If the other one groups thousands, set decimal."
            )
        else:
            skip = "start the line with # to skip it" if unit == "line" else remove
            fault = f"{which} not a number. Write a number there, or {skip}."
        return InputError(f"{grid.place(index, column)}: {self._wanted[wanted].meaning} is {fault}")
