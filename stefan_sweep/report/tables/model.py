"""A table as plain text in rows and columns, ready for any markup."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.variables import with_case_keys
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import distinct, symbol

MOST_ROWS = 200


@dataclass(frozen=True)
class Column:
    """Neighbours with one `group` share its lines as a heading. A key column names the row."""

    head: str
    cells: list[str]
    group: tuple[str, ...] = ()
    is_key: bool = False
    is_text: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def groups(self) -> list[tuple[tuple[str, ...], list[Column]]]:
        """The runs of columns with one heading."""
        return [(group, list(run)) for group, run in groupby(self.columns, lambda c: c.group)]

    @property
    def has_groups(self) -> bool:
        return any(column.group for column in self.columns)

    @property
    def block_starts(self) -> set[int]:
        """The rows at which the first of several keys changes, where a gap guides the eye."""
        keys = [column.cells for column in self.columns if column.is_key]
        first = keys[0] if len(keys) > 1 and len(set(keys[0])) < len(keys[0]) else []
        return {row for row in range(1, len(first)) if first[row] != first[row - 1]}


class TableRows:
    """Points of a study over some of its axes, one for each row of a table."""

    def __init__(self, study: StudyView, axes: Sequence[str], all_in: str) -> None:
        self.study, self.axes, self.all_in = study, axes, all_in
        self.indices: list[Index] = study.spread_points(axes, MOST_ROWS)

    def table(
        self, title: str, caption: str, columns: list[Column], notes: Iterable[str] = ()
    ) -> Table:
        naming = self.study.naming
        names = with_case_keys(self.axes, naming.case_keys)
        keys = [
            Column(symbol(key), [naming.value(key, index) for index in self.indices], is_key=True)
            for key in names
        ]
        notes = distinct(notes)
        if (total := self.study.count(self.axes)) > MOST_ROWS:
            shown = f"{len(self.indices)} are shown, spread evenly"
            notes.append(f"Of the {total:,} rows, {shown}. See {self.all_in}.")
        return Table(title, f"{caption} {self.study.describe_fixed()}", keys + columns, notes)
