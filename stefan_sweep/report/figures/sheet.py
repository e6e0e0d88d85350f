"""A chart laid out at the width of a paper's text: panels, then the legend, then a footer."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D

from stefan_sweep.report.charts.model import Chart, Panel
from stefan_sweep.report.figures.panel import characters_in, draw_panel, look, wrapped
from stefan_sweep.report.wording import distinct

# By the number of columns: the figure's width and a panel's height in inches, and the font's size.
SIZES = {1: (5.0, 2.9, 8.5), 2: (6.8, 2.5, 8.5), 3: (6.8, 1.5, 7.0), 4: (7.2, 1.2, 7.0)}
_EDGE, _AROUND_PANEL, _FOOTER_SIZE = 0.12, 0.55, 6.5


def draw_chart(chart: Chart, heading: str) -> Figure:
    width, height, size = SIZES[chart.columns]
    height *= 0.62 if chart.columns <= 2 < len(chart.rows) else 1
    named = {s.label: s.style for p in chart.panels for s in filter(p.shows, p.series) if s.label}
    widest = max(map(len, named), default=0) + 5
    across = max(min(characters_in(width, size) // widest, len(named)), 1)
    footer = wrapped(heading, width - 2 * _EDGE, _FOOTER_SIZE, most=3)
    footer += wrapped(" ".join(distinct(chart.notes)), width - 2 * _EDGE, _FOOTER_SIZE)
    below = (math.ceil(len(named) / across) * size + len(footer) * _FOOTER_SIZE) * 1.4 / 72
    total = len(chart.rows) * (height + _AROUND_PANEL) + below + 2 * _EDGE
    floor = (below + 2 * _EDGE) / total

    figure = Figure(figsize=(width, total))
    grid = figure.add_gridspec(len(chart.rows), chart.columns)
    for r, row in enumerate(chart.rows):
        for c, panel in enumerate(row):
            axes = figure.add_subplot(grid[r, c])
            draw_panel(axes, panel, width / chart.columns - _AROUND_PANEL, height, size)
            # A label that its neighbour below or to the left repeats is left out.
            under: Sequence[Panel] = chart.rows[r + 1][c:] if chart.rows[r + 1 :] else ()
            axes.set_xlabel("" if under and under[0].x.label == panel.x.label else panel.x.label)
            axes.set_ylabel("" if c and row[c - 1].y.label == panel.y.label else panel.y.label)
    samples = [Line2D([], [], label=label, **look(style)) for label, style in named.items()]
    figure.legend(handles=samples, loc="upper center", bbox_to_anchor=(0.5, floor), ncols=across)
    corner = _EDGE / width, _EDGE / 2 / total
    figure.text(*corner, "\n".join(footer), size=_FOOTER_SIZE, color="#555555", va="bottom")
    # Laid out once, here, and not again for each format.
    TightLayoutEngine(pad=0.7, rect=(0, floor, 1, 1)).execute(figure)
    return figure
