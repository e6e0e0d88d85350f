"""What the charts share: choosing and arranging panels, and the common kinds of series."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.naming import Item
from stefan_sweep.report.view import StudyView

_MOST_COLUMNS = 4


def some_points(
    study: StudyView, axes: Sequence[str], most: int, what: str = "cases"
) -> tuple[list[Index], str]:
    """The points over the axes that there is room for, and a note if some are left out."""
    points, total = study.spread_points(axes, most), study.count(axes)
    note = f"Of the {total:,} {what}, {len(points)} are shown, spread evenly."
    return points, note * (len(points) < total)


def columns_for(study: StudyView, axes: Sequence[str]) -> int:
    """The last of several axes runs across, if it fits. Else the grid is about square."""
    sizes = [size for axis in axes if (size := study.count([axis])) > 1]
    if len(sizes) > 1 and sizes[-1] <= _MOST_COLUMNS and study.count(axes) <= 5 * sizes[-1]:
        return sizes[-1]
    count = study.count(axes)
    return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else _MOST_COLUMNS


def in_rows(panels: list[Item], columns: int) -> list[list[Item]]:
    return [panels[first : first + columns] for first in range(0, len(panels), columns)]


def in_pairs(panels: list[Panel]) -> list[list[Panel]]:
    firsts, seconds = ({panel.y.label for panel in panels[start::2]} for start in (0, 1))
    if len(firsts) == len(seconds) == 1 and firsts != seconds and len(panels) % 2 == 0:
        return in_columns(in_rows(panels, 2))
    return in_rows(panels, 2 if len(panels) <= 8 else _MOST_COLUMNS)


def in_columns(cases: list[list[Panel]]) -> list[list[Panel]]:
    """Each case's panels below each other, so that a row compares the cases on one axis."""
    if len(cases) == 1:
        return in_rows(cases[0], 2)
    columns = math.ceil(len(cases) / math.ceil(len(cases) / _MOST_COLUMNS))
    return [list(row) for block in in_rows(cases, columns) for row in zip(*block, strict=True)]


def step_axis(study: StudyView) -> Axis:
    if study.mesh == "n":
        return Axis("steps n", log=True, ticks=sorted(study.pick("n", {}).tolist()))
    return Axis("steps", log=True)


def over_seeds(x: Floats, values: Floats, style: Style, label: str, **more: Any) -> Series:
    """The mean of each row, with the spread between its repeats."""
    values = values.reshape(len(values), -1)
    spread = (values.min(axis=1), values.max(axis=1)) if values.shape[1] > 1 else None
    return Series(x, values.mean(axis=1), style, label, spread=spread, **more)


def spread_note(study: StudyView) -> str:
    repeats = study.describe_repeats()
    return repeats and f"Lines are means, and bands span the {repeats}."


def jump_times(study: StudyView, case: Index) -> str:
    times = study.jump_times(case)
    if len(times) > 2:
        return f"{len(times)} jumps"
    return f"{'jumps' if times[1:] else 'jump'} at {', '.join(times)}" if times else ""


def level(x: Floats, height: float, style: Style, label: str = "", **more: Any) -> Series:
    return Series(np.array([min(x), max(x)]), np.full(2, height), style, label, **more)


def power_law(like: Series, rate: float, style: Style, label: str, **more: Any) -> list[Series]:
    """A line of slope −rate just above a series, or none if the series has no slope to compare."""
    known = np.isfinite(like.y) & (like.y > 0)
    if known.sum() < 2:
        return []
    x, y = like.x[known], like.y[known]
    clearance = (y.max() / y.min()) ** 0.08
    constant = np.exp(np.log(y * x**rate).mean()) * clearance
    ends = np.array([x.min(), x.max()])
    return [Series(ends, constant * ends**-rate, style, label, **more)]
