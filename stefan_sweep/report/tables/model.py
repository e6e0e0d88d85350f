"""A table as columns of plain text, which Markdown, LaTeX and the page each write in their way."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from stefan_sweep.datasets.coordinates import with_case_keys
from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.groups import GROUP
from stefan_sweep.report.captions import total_note
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import distinct, significant, with_unit

MOST_ROWS = 200
# A view has many groups in the order of their losses, so these are the hardest hit.
_MOST_GROUPS = 20


@dataclass(frozen=True)
class Column:
    """One column, with a cell for each row.

    Neighbours with the same `group` stand under one heading, of which `group` has the lines. A
    parameter's column says which row is which. Text is set flush left, and numbers flush right.
    """

    head: str
    cells: list[str]
    group: tuple[str, ...] = ()
    is_parameter: bool = False
    is_text: bool = False


@dataclass(frozen=True)
class Table:
    """A table, with its `caption` above it and its `notes` below. `source` has all its numbers."""

    title: str
    caption: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    source: str = ""

    @property
    def heads(self) -> list[str]:
        """Each column's whole heading, for a format that has only one row of those."""
        return [": ".join(filter(None, [", ".join(c.group), c.head])) for c in self.columns]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def groups(self) -> list[tuple[tuple[str, ...], list[Column]]]:
        """Each heading with the neighbouring columns under it."""
        runs = groupby(self.columns, lambda column: (column.group, column.is_parameter))
        return [(group, list(run)) for (group, _), run in runs]

    @property
    def has_groups(self) -> bool:
        return any(column.group for column in self.columns)

    @property
    def block_starts(self) -> set[int]:
        """The rows at which the first of several parameters changes. A gap goes above each."""
        names = [column.cells for column in self.columns if column.is_parameter]
        first = names[0] if len(names) > 1 and len(set(names[0])) < len(names[0]) else []
        return {row for row in range(1, len(first)) if first[row] != first[row - 1]}


class TableRows:
    """Builds a table that has a row for each point of a study over some of its axes.

    At most MOST_ROWS are kept. A note then refers to `full_source`, the place that has them all.
    """

    def __init__(self, study: StudyView, axes: Sequence[str], full_source: str) -> None:
        self.study, self.axes, self.full_source = study, axes, full_source
        self.indices: list[Index] = study.spread_points(axes, MOST_ROWS)
        self._choice = "spread evenly"
        if GROUP in axes and study.count(axes) > MOST_ROWS and len(study.groups) > _MOST_GROUPS:
            groups, others = range(_MOST_GROUPS + 1), [axis for axis in axes if axis != GROUP]
            points = study.spread_points(others, MOST_ROWS // len(groups))
            self.indices = [{**point, GROUP: k} for point in points for k in groups]
            self._choice = f"for the total and the first {_MOST_GROUPS} groups"

    def table(
        self, title: str, caption: str, columns: list[Column], notes: Iterable[str] = ()
    ) -> Table:
        """The finished table: the rows' parameters, and then these columns."""
        naming = self.study.naming
        names = with_case_keys(self.axes, naming.case_keys)
        parameters = [
            Column(naming.heading(key), [naming.value(key, at) for at in self.indices], (), True)
            for key in names
        ]
        notes = distinct([total_note(self.study), *notes])
        if (total := self.study.count(self.axes)) > MOST_ROWS:
            shown = f"{len(self.indices)} are shown, {self._choice}"
            notes.append(f"Of the {total:,} rows, {shown}. See {self.full_source}.")
        title, caption = self.study.worded(title), f"{caption} {self.study.describe_fixed()}"
        return Table(title, caption, parameters + columns, notes, self.full_source)

    def column(
        self,
        head: str,
        variable: str,
        text: Callable[[float], str] = significant,
        group: str = "",
        **fixed: int,
    ) -> Column:
        """A variable in each row, as its mean over any repeats.

        It is taken on the finest mesh, unless the rows have their own. `fixed` gives positions on
        the variable's further axes.
        """
        study = self.study
        values = (study.pick(variable, {**study.finest, **at, **fixed}) for at in self.indices)
        cells = [text(np.mean(each)) for each in values]
        if group and not head[:1].isalpha():  # the head is a label, such as 5%
            group = with_unit(group, study.unit(variable))
        else:
            head = with_unit(head, study.unit(variable))
        return Column(study.worded(head), cells, (study.worded(group),) if group else ())
