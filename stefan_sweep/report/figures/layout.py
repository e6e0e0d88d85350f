"""Lays a chart out for a journal: a grid of lettered panels, with one legend below them.

Lengths are in inches. docs/figures.md, "In a paper", gives the widths.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from stefan_sweep.report.charts.model import Chart, Panel
from stefan_sweep.report.figures.panel import (
    FONT_SIZE,
    LEGEND_HANDLE,
    Size,
    draw_panel,
    fitted_label,
    line_options,
    span_with_insets,
    text_width,
    title_lines,
    wrapped,
)

# In inches: one of two columns, the text of a one-column journal, and both columns. Each is
# 1/√2 of the next, so a figure that is shrunk to the narrower one keeps 6 pt.
COLUMN, TEXT, PAGE = 3.4, 4.8, 6.8
_LINE_HEIGHT = 1.35 * FONT_SIZE / 72
# The space that is expected for these parts, before Matplotlib's layout measures them.
_Y_AXIS, _COLOUR_BAR, _BETWEEN_PANELS, _BELOW_PANEL, _EDGE = 0.55, 0.75, 0.15, 0.38, 0.06
# The limits of a panel's height, and the tallest figure that leaves a page space for its caption.
_LEAST_HEIGHT, _MOST_HEIGHT, _MOST_FIGURE_HEIGHT = 0.8, 2.0, 6.6
_CAPTION_SIZE = 6.5


def width_of(chart: Chart) -> float:
    """The figure's width, which follows from its number of columns and its colour bars."""
    has_bars = any(panel.colour_scale for panel in chart.panels)
    return COLUMN if chart.columns == 1 else TEXT if chart.columns == 2 and not has_bars else PAGE


def draw_chart(chart: Chart) -> Figure:
    """The chart as a Matplotlib figure, without its caption."""
    rows = [[_without_inset(chart.panels[0])]] if len(chart.panels) == 1 else chart.rows
    width = width_of(chart)
    margins = max(map(_margins, rows))
    guess = (width - margins) / chart.columns - _BETWEEN_PANELS
    figure, found = _laid_out(rows, width, guess)
    # Titles and ticks were fitted to the guess, and long labels may have left less.
    return figure if found > 0.95 * guess else _laid_out(rows, width, found)[0]


def _laid_out(rows: list[list[Panel]], width: float, panel_width: float) -> tuple[Figure, float]:
    """Draw the figure for panels of about `panel_width`.

    Returns it with the least width that Matplotlib's layout has then left to a panel.
    """
    handles, labels, columns = _legend(rows, width)
    legend = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns) * _LINE_HEIGHT
    legend += 2 * _EDGE * bool(labels)
    title_rows = sum(max(1, *(len(title_lines(p, panel_width)) for p in row)) for row in rows)
    around = len(rows) * _BELOW_PANEL + title_rows * _LINE_HEIGHT + legend
    aspect, space = 1.15 if len(rows) == 1 else 0.85, (_MOST_FIGURE_HEIGHT - around) / len(rows)
    size = Size(panel_width, max(min(aspect * panel_width, _MOST_HEIGHT, space), _LEAST_HEIGHT))

    figure = Figure(figsize=(width, len(rows) * size.height + around - legend))
    grid = figure.add_gridspec(len(rows), max(map(len, rows)))
    drawn: list[Axes] = []
    has_letters = sum(map(len, rows)) > 1
    for r, (row, under) in enumerate(zip(rows, [*rows[1:], []], strict=True)):
        for group in _y_axis_groups(row):
            span = span_with_insets(list(group.values()), size)
            for c, panel in group.items():
                axes = figure.add_subplot(grid[r, c])
                draw_panel(axes, panel, size, span, _letter(len(drawn)) if has_letters else "")
                drawn.append(axes)
                is_repeated = under[c:] and under[c].x.label == panel.x.label
                _set_label(axes.xaxis, "" if is_repeated else panel.x.label, size.width)
                _set_label(axes.yaxis, panel.y.label if c == min(group) else "", size.height)
                axes.tick_params(labelleft=c == min(group))
    # The engine is not attached to the figure, which would run it again for each file.
    # A colour bar moves within its panel's share as that shrinks, so it needs a second pass.
    for _ in range(1 + any(panel.colour_scale for row in rows for panel in row)):
        TightLayoutEngine(pad=0.4, h_pad=0.8, w_pad=0.8).execute(figure)
    if labels:
        _extend_below(figure, legend)
        figure.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 0), ncols=columns)
    return figure, min(axes.get_position().width for axes in drawn) * width


def _extend_below(figure: Figure, extra: float) -> None:
    """Add empty height below the panels. The layout's own `rect` would measure all texts twice."""
    height, grid = figure.get_figheight(), figure.subplotpars
    figure.set_figheight(height + extra)
    bottom, top = ((share * height + extra) / (height + extra) for share in (grid.bottom, grid.top))
    figure.subplots_adjust(bottom=bottom, top=top)


def _set_label(axis: Axis, label: str, length: float) -> None:
    axis.set_label_text(fitted_label(label, length))
    if not label:  # Matplotlib would measure all tick labels to place it, at every drawing
        axis.set_label_coords(0.5, 0.5)


def _margins(row: list[Panel]) -> float:
    """The width that a row's y axes and colour bars are expected to take."""
    bars = sum(bool(panel.colour_scale) for panel in row)
    return _Y_AXIS * len(_y_axis_groups(row)) + _COLOUR_BAR * bars


def _y_axis_groups(row: list[Panel]) -> list[dict[int, Panel]]:
    """Group the neighbours that show one quantity, to share a y axis. The keys are columns."""
    runs = groupby(enumerate(row), lambda pair: (pair[1].y.label, pair[1].y.logarithmic))
    return [dict(alike) for _, alike in runs]


def add_caption(figure: Figure, paragraphs: Sequence[str]) -> Bbox:
    """Write the paragraphs below the figure's own area, and return the area that holds both."""
    width, height = figure.get_size_inches()
    lines = [line for text in paragraphs for line in wrapped(text, width - 0.2, _CAPTION_SIZE)]
    figure.text(_EDGE / width, 0, "\n".join(lines), size=_CAPTION_SIZE, color="#555555", va="top")
    below = len(lines) * 1.3 * _CAPTION_SIZE / 72 + _EDGE
    return Bbox([[0, -below * bool(lines)], [width, height]])


def _without_inset(panel: Panel) -> Panel:
    """Move a lone panel's remarks to the figure's legend, where they hide no line."""
    series = [replace(one, label=one.full_label, remark="") for one in panel.series]
    return replace(panel, series=series)


def _legend(rows: list[list[Panel]], width: float) -> tuple[list[Line2D], list[str], int]:
    """A sample of each labelled line, the labels, and the legend's number of columns."""
    shown = (one for row in rows for panel in row for one in filter(panel.shows, panel.series))
    named = {one.label: one.style for one in shown if one.label}
    labels = ["\n".join(wrapped(label, width - LEGEND_HANDLE, most=4)) for label in named]
    columns = 1 if any("\n" in label for label in labels) else _legend_columns(labels, width)
    return [Line2D([], [], **line_options(style)) for style in named.values()], labels, columns


def _legend_columns(labels: list[str], width: float) -> int:
    """The most columns that fit the width. Matplotlib fills each column before the next."""
    lengths = list(map(text_width, labels))
    for columns in range(len(labels), 1, -1):
        widest = (column.max() for column in np.array_split(lengths, columns))
        if sum(widest) + LEGEND_HANDLE * columns <= width - _EDGE:
            return math.ceil(len(labels) / math.ceil(len(labels) / columns))
    return 1


def _letter(number: int) -> str:
    """A panel's letter: (a) to (z), then (aa), (bb) and so on."""
    rounds, place = divmod(number, len(ascii_lowercase))
    return f"({ascii_lowercase[place] * (rounds + 1)})"
