"""Which points of a study get a panel, and how the panels are arranged in rows."""

import math
from collections.abc import Sequence

from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.charts.model import Panel
from stefan_sweep.report.naming import Item
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import when

_MOST_COLUMNS = 4


def shown_points(
    study: StudyView, axes: Sequence[str], most: int, what: str = "cases"
) -> tuple[list[Index], str]:
    """At most `most` points over the axes, and the caption's note if some are left out."""
    points, total = study.spread_points(axes, most), study.count(axes)
    return points, left_out_note(len(points), total, what)


def left_out_note(shown: int, total: int, what: str) -> str:
    """The caption's sentence if only some of a total are shown, and else an empty text."""
    return when(shown < total, f"Of the {total:,} {what}, {shown} are shown, spread evenly.")


def in_grid(panels: list[Panel], study: StudyView, axes: Sequence[str]) -> list[list[Panel]]:
    """Arrange the panels of the points over these axes.

    The last of several axes runs across, if it fits. Otherwise the grid is about square.
    """
    sizes, count = [size for axis in axes if (size := study.count([axis])) > 1], study.count(axes)
    if len(sizes) > 1 and sizes[-1] <= _MOST_COLUMNS and count <= 5 * sizes[-1]:
        return in_rows(panels, sizes[-1])
    return in_rows(panels, count if count <= 3 else min(math.ceil(count**0.5), _MOST_COLUMNS))


def in_rows(panels: list[Item], columns: int) -> list[list[Item]]:
    """Fill rows of this length, from left to right."""
    return [panels[first : first + columns] for first in range(0, len(panels), columns)]


def in_pairs(panels: list[Panel]) -> list[list[Panel]]:
    """Arrange panels two to a row, or four if there are many.

    If they alternate between two quantities, each quantity gets rows of its own.
    """
    firsts, seconds = ({panel.y.label for panel in panels[start::2]} for start in (0, 1))
    if len(firsts) == len(seconds) == 1 and firsts != seconds and len(panels) % 2 == 0:
        return in_columns(in_rows(panels, 2))
    return in_rows(panels, 2 if len(panels) <= 8 else _MOST_COLUMNS)


def in_columns(cases: list[list[Panel]]) -> list[list[Panel]]:
    """Put each case's panels in a column, so that a row compares the cases on one y axis.

    A single case has its panels two to a row.
    """
    if len(cases) == 1:
        return in_rows(cases[0], 2)
    columns = math.ceil(len(cases) / math.ceil(len(cases) / _MOST_COLUMNS))
    return [list(row) for block in in_rows(cases, columns) for row in zip(*block, strict=True)]
