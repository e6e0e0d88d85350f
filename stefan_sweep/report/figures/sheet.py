"""A chart laid out for a journal: lettered panels, and below them the legend."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from string import ascii_lowercase

from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from stefan_sweep.report.charts.model import Chart, Panel
from stefan_sweep.report.figures.panel import (
    FONT_SIZE,
    SAMPLE,
    Box,
    draw_panel,
    fitted_label,
    look,
    span_with_keys,
    text_width,
    title_lines,
    wrapped,
)

# In inches: one of two columns, the text of a one-column journal, and both columns. Each is
# 1/√2 of the next, so a figure that is shrunk to the narrower one keeps 6 pt.
COLUMN, TEXT, PAGE = 3.4, 4.8, 6.8
_LINE = 1.35 * FONT_SIZE / 72
_Y_AXIS, _COLOUR_BAR, _BETWEEN_PANELS, _BELOW_PANEL, _EDGE = 0.55, 0.75, 0.15, 0.38, 0.06
# The heights of a panel, and of a figure that leaves a page room for its caption.
_LOWEST, _ALONE, _TALLEST = 0.8, 2.0, 6.6
_CAPTION_SIZE = 6.5


def width_of(chart: Chart) -> float:
    has_bars = any(panel.colours for panel in chart.panels)
    return COLUMN if chart.columns == 1 else TEXT if chart.columns == 2 and not has_bars else PAGE


def draw_chart(chart: Chart) -> Figure:
    rows = [[_without_key(chart.panels[0])]] if len(chart.panels) == 1 else chart.rows
    width = width_of(chart)
    margins = max(
        _Y_AXIS * len(_sharing(row)) + _COLOUR_BAR * sum(bool(panel.colours) for panel in row)
        for row in rows
    )
    guess = (width - margins) / chart.columns - _BETWEEN_PANELS
    figure, found = _laid_out(rows, width, guess)
    # Titles and ticks were fitted to the guess, and long labels may have left less.
    return figure if found > 0.95 * guess else _laid_out(rows, width, found)[0]


def _laid_out(rows: list[list[Panel]], width: float, each: float) -> tuple[Figure, float]:
    """For panels that are about `each` wide. Also returns how wide they have become."""
    samples, labels, across = _legend(rows, width)
    legend = math.ceil(sum(label.count("\n") + 1 for label in labels) / across) * _LINE
    legend += 2 * _EDGE * bool(labels)
    titles = [max(len(title_lines(panel, each)) for panel in row) for row in rows]
    around = len(rows) * _BELOW_PANEL + sum(max(lines, 1) for lines in titles) * _LINE + legend
    tallest = min(_ALONE, 1.15 * each) if len(rows) == 1 else min(_ALONE, 0.85 * each)
    box = Box(each, max(min(tallest, (_TALLEST - around) / len(rows)), _LOWEST))
    total = len(rows) * box.height + around

    figure, drawn = Figure(figsize=(width, total)), []
    grid = figure.add_gridspec(len(rows), max(map(len, rows)))
    letters = _letters(sum(map(len, rows)))
    for r, (row, under) in enumerate(zip(rows, [*rows[1:], []], strict=True)):
        for sharing in _sharing(row):
            span, first = span_with_keys(list(sharing.values()), box), None
            for c, panel in sharing.items():
                drawn.append(axes := figure.add_subplot(grid[r, c], sharey=first))
                draw_panel(axes, panel, box, span, letters.pop(0))
                is_repeated = under[c:] and under[c].x.label == panel.x.label
                axes.set(xlabel="" if is_repeated else fitted_label(panel.x.label, each))
                axes.set(ylabel="" if first else fitted_label(panel.y.label, box.height))
                axes.tick_params(labelleft=not first)
                first = first or axes
    if labels:
        figure.legend(samples, labels, loc="lower center", bbox_to_anchor=(0.5, 0), ncols=across)
    # Laid out once, here, and not again for each format.
    TightLayoutEngine(pad=0.4, h_pad=0.8, w_pad=0.8, rect=(0, legend / total, 1, 1)).execute(figure)
    return figure, min(axes.get_position().width for axes in drawn) * width


def _sharing(row: list[Panel]) -> list[dict[int, Panel]]:
    """Neighbours that show one quantity share its axis. Each panel is under its column."""
    runs = groupby(enumerate(row), lambda pair: (pair[1].y.label, pair[1].y.log))
    return [dict(alike) for _, alike in runs]


def add_caption(figure: Figure, paragraphs: Sequence[str]) -> Bbox:
    """Write below the figure's own area. Returns the area that holds both, in inches."""
    width, height = figure.get_size_inches()
    lines = [line for text in paragraphs for line in wrapped(text, width - 0.2, _CAPTION_SIZE)]
    figure.text(_EDGE / width, 0, "\n".join(lines), size=_CAPTION_SIZE, color="#555555", va="top")
    below = len(lines) * 1.3 * _CAPTION_SIZE / 72 + _EDGE
    return Bbox([[0, -below * bool(lines)], [width, height]])


def _without_key(panel: Panel) -> Panel:
    """A lone panel's remarks have room in the legend, where they hide no line."""
    series = [replace(one, label=one.full_label, remark="") for one in panel.series]
    return replace(panel, series=series)


def _legend(rows: list[list[Panel]], width: float) -> tuple[list[Line2D], list[str], int]:
    """Its samples of lines, their labels, and its number of columns."""
    shown = (one for row in rows for panel in row for one in filter(panel.shows, panel.series))
    named = {one.label: one.style for one in shown if one.label}
    labels = ["\n".join(wrapped(label, width - SAMPLE, most=4)) for label in named]
    across = 1 if any("\n" in label for label in labels) else _legend_columns(labels, width)
    return [Line2D([], [], **look(style)) for style in named.values()], labels, across


def _legend_columns(labels: list[str], width: float) -> int:
    """The most that fit. Matplotlib fills each column before the next."""
    lengths = list(map(text_width, labels))
    for columns in range(len(labels), 1, -1):
        short, longer = divmod(len(labels), columns)
        ends = [k * short + min(k, longer) for k in range(columns + 1)]
        widest = (max(lengths[start:end]) for start, end in pairwise(ends))
        if sum(widest) + SAMPLE * columns <= width - _EDGE:
            return math.ceil(len(labels) / math.ceil(len(labels) / columns))
    return 1


def _letters(count: int) -> list[str]:
    names = (letter * times for times in range(1, count + 1) for letter in ascii_lowercase)
    return [f"({next(names)})" for _ in range(count)] if count > 1 else [""]
