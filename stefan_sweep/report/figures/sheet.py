"""A chart laid out at the width of a paper's text: panels, then the legend, then a footer."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from stefan_sweep.report.charts.model import Chart, Style
from stefan_sweep.report.figures.canvas import SWATCH, Box, Canvas, line_height, text_width
from stefan_sweep.report.figures.panel import PanelDrawing
from stefan_sweep.report.wording import distinct

# All in inches, by the number of columns.
_WIDTHS = {1: 5.0, 2: 6.8, 3: 6.8, 4: 7.2}
_PANEL_HEIGHTS = {1: 2.9, 2: 2.5, 3: 1.5, 4: 1.2}
_EDGE, _TICKS, _LABEL = 0.12, 0.22, 0.18
_FOOTER_SIZE = 6.5


def draw_chart(chart: Chart, heading: str) -> Figure:
    columns = max(map(len, chart.rows))
    width, size = _WIDTHS[columns], 8.5 if columns <= 2 else 7.0
    height = _PANEL_HEIGHTS[columns] * (0.62 if columns <= 2 < len(chart.rows) else 1)
    title_room = width / columns - 0.4
    rows = [[PanelDrawing(panel, height, size, title_room) for panel in row] for row in chart.rows]

    # A label that its neighbour below or to the left repeats is left out.
    x_labels = [[_x_label(rows, r, c) for c in range(len(row))] for r, row in enumerate(chart.rows)]
    y_labels = [[_y_label(row, c) for c in range(len(row))] for row in rows]
    tops, bottom = [], _EDGE / 2
    for row, labels in zip(rows, x_labels, strict=True):
        title_lines = max(len(drawing.title) for drawing in row)
        tops.append(bottom + _EDGE / 2 + title_lines * line_height(size) + 0.04)
        bottom = tops[-1] + height + _TICKS + _LABEL * any(labels)
    margins = [
        max(
            row[c].tick_width + 0.08 + _LABEL * bool(labels[c])
            for row, labels in zip(rows, y_labels, strict=True)
            if c < len(row)
        )
        for c in range(columns)
    ]
    gap = _EDGE + max(drawing.end_width for row in rows for drawing in row)
    panel_width = (width - _EDGE - sum(margins)) / columns - gap
    lefts = _EDGE / 2 + np.cumsum(margins) + np.arange(columns) * (panel_width + gap)

    legend = _legend_rows(chart, width - 2 * _EDGE, size - 0.5)
    footer = _footer(heading, chart.notes, width - 2 * _EDGE)
    footer_top = bottom + len(legend) * line_height(size) + _EDGE
    canvas = Canvas(width, footer_top + len(footer) * line_height(_FOOTER_SIZE) + _EDGE / 2)
    for r, row in enumerate(rows):
        for c, drawing in enumerate(row):
            box = Box(lefts[c], tops[r], panel_width, height)
            drawing.draw(canvas, box)
            if label := x_labels[r][c]:
                canvas.text(box.left + box.width / 2, box.bottom + 0.29, label, size, "center")
            if label := y_labels[r][c]:
                at = box.left - margins[c] + _LABEL / 2, box.top + height / 2
                canvas.text(*at, label, size, "center", rotation=90, rotation_mode="anchor")
    for number, entries in enumerate(legend):
        x = (width - sum(room for _, _, room in entries)) / 2
        for label, style, room in entries:
            canvas.entry(x, bottom + (number + 0.9) * line_height(size), style, label, size - 0.5)
            x += room
    for number, line in enumerate(footer):
        y = footer_top + (number + 0.5) * line_height(_FOOTER_SIZE)
        canvas.text(_EDGE, y, line, _FOOTER_SIZE, color="#555555")
    return canvas.figure


def _x_label(rows: list[list[PanelDrawing]], row: int, column: int) -> str:
    label = rows[row][column].panel.x.label
    below = [other[column].panel.x.label for other in rows[row + 1 :] if column < len(other)]
    return "" if below[:1] == [label] else label


def _y_label(row: list[PanelDrawing], column: int) -> str:
    label = row[column].panel.y.label
    return "" if column and row[column - 1].panel.y.label == label else label


def _legend_rows(chart: Chart, width: float, size: float) -> list[list[tuple[str, Style, float]]]:
    """Each label once, with its style and the room that it takes, in rows that fit."""
    styles = {
        series.label: series.style
        for panel in chart.panels
        for series in panel.series
        if series.label and panel.shows(series)
    }
    entries = [
        (label, style, SWATCH + text_width(label, size) + 0.14) for label, style in styles.items()
    ]
    rows: list[list[tuple[str, Style, float]]] = []
    for entry in entries:
        if not rows or sum(room for _, _, room in [*rows[-1], entry]) > width:
            rows.append([])
        rows[-1].append(entry)
    return rows


def _footer(heading: str, notes: list[str], width: float) -> list[str]:
    characters = int(width * 72 / (0.55 * _FOOTER_SIZE))
    # No-break spaces keep a setting such as α = 1 on one line.
    head, body = (text.replace(" = ", "\xa0=\xa0") for text in (heading, " ".join(distinct(notes))))
    lines = textwrap.wrap(head, characters, max_lines=3, placeholder=" …")
    return [line.replace("\xa0", " ") for line in lines + textwrap.wrap(body, characters)]
