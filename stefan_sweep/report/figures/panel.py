"""One panel of a figure: its frame, its series and its key."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import scales
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.figures.canvas import SWATCH, Box, Canvas, line_height, text_width
from stefan_sweep.report.wording import exact

_FRAME = Style("#444444", width=0.6)
_GRID = Style("#e8e8e8", width=0.5)
_TICK = 0.035
_PAD = 0.05


@dataclass(frozen=True)
class _Scale:
    """From an axis's values to inches."""

    axis: Axis
    span: scales.Span
    start: float
    end: float

    def __call__(self, values: Floats | list[float]) -> Floats:
        shown, (low, high) = self.axis.drawable(np.asarray(values)), self.span
        share = (
            np.log(shown / low) / math.log(high / low)
            if self.axis.log
            else (shown - low) / (high - low)
        )
        return self.start + share * (self.end - self.start)


def _title_lines(title: str, room: float, size: float) -> list[str]:
    """The title, broken between its settings where it is too wide."""
    lines: list[str] = []
    for part in title.split(", ") if title else []:
        if lines and text_width(f"{lines[-1]}, {part}", size) <= room:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return lines


class PanelDrawing:
    """`size` is the font size of the labels, in points. Lengths are in inches."""

    def __init__(self, panel: Panel, height: float, size: float, title_room: float) -> None:
        self.panel, self.size, self.small = panel, size, size - 1
        self.remarked = [series for series in panel.series if series.remark]
        self.note = panel.note.splitlines()
        self.title = _title_lines(panel.title, title_room, size)
        self.is_empty = not any(map(panel.shows, panel.series))
        self.key_columns = 1 if len(self.remarked) <= 4 else 2
        self.key_rows = math.ceil(len(self.remarked) / self.key_columns)
        self.key_height = (self.key_rows + len(self.note)) * line_height(self.small) + _PAD
        self.y_span = scales.y_span(panel)
        if panel.y.log and (self.remarked or self.note):
            # Falling lines leave some of the lower left free, and flat ones none.
            share = min(self.key_height / height, 0.6)
            self.y_span = scales.widened(panel.y, self.y_span, share / (1 - share), 0)
        most = round(2.5 + 1.6 * height)
        self.y_ticks = [] if self.is_empty else scales.ticks(panel.y, self.y_span, most)
        self.tick_width = max([0, *(text_width(exact(y), self.small) for y in self.y_ticks)])
        self.end_width = max([0, *(text_width(s.end_label, self.small) for s in panel.series)])

    def draw(self, canvas: Canvas, box: Box) -> None:
        x = _Scale(self.panel.x, scales.x_span(self.panel), box.left, box.right)
        y = _Scale(self.panel.y, self.y_span, box.bottom, box.top)
        self._frame(canvas, box, x, y)
        for series in filter(self.panel.shows, self.panel.series):
            self._series(canvas, box, series, x, y)
        middle = box.left + box.width / 2
        if self.is_empty:
            text = "all zero or unknown"
            canvas.text(middle, box.top + box.height / 2, text, self.small, "center")
        for row, line in enumerate(reversed(self.title)):
            canvas.text(
                middle, box.top - 0.1 - row * line_height(self.size), line, self.size, "center"
            )
        self._key(canvas, box)

    def _x_ticks(self, span: scales.Span, width: float) -> list[float]:
        for most in range(8, 1, -1):
            ticks = scales.ticks(self.panel.x, span, most)
            widest = max([0, *(text_width(exact(tick), self.small) for tick in ticks)])
            if (most + 1) * (widest + 0.06) <= width:
                break
        return ticks

    def _frame(self, canvas: Canvas, box: Box, x: _Scale, y: _Scale) -> None:
        x_ticks = self._x_ticks(x.span, box.width)
        across, down = x(x_ticks), y(self.y_ticks)
        grid = [(at, box.top, at, box.bottom) for at in across]
        canvas.segments(grid + [(box.left, at, box.right, at) for at in down], _GRID)
        strokes = [
            (box.left, box.top, box.left, box.bottom),
            (box.left, box.bottom, box.right, box.bottom),
            *((at, box.bottom, at, box.bottom + _TICK) for at in across),
            *((box.left - _TICK, at, box.left, at) for at in down),
        ]
        canvas.segments(strokes, _FRAME)
        for tick, at in zip(x_ticks, across, strict=True):
            canvas.text(at, box.bottom + 0.11, exact(tick), self.small, "center")
        for tick, at in zip(self.y_ticks, down, strict=True):
            canvas.text(box.left - _TICK - 0.02, at, exact(tick), self.small, "right")

    def _series(self, canvas: Canvas, box: Box, series: Series, x: _Scale, y: _Scale) -> None:
        across, down = x(series.x), y(series.y)
        known = ~np.isnan(across + down)
        if series.spread:
            # A seed with no error lies below any logarithmic axis.
            low, high = (np.nan_to_num(y(end), nan=box.bottom)[known] for end in series.spread)
            outline = np.append(across[known], across[known][::-1]), np.append(low, high[::-1])
            canvas.area(*outline, series.style.colour, 0.2)
        drawstyle = "steps-post" if series.stepped else "default"
        canvas.line(across, down, series.style, drawstyle=drawstyle)
        if any(series.hollow):
            hollow, points = np.array(series.hollow), replace(series.style, dash="none")
            canvas.line(across[hollow], down[hollow], points, markerfacecolor="white")
        if series.end_label:
            canvas.text(box.right, down[known][-1], series.end_label, self.small)

    def _key(self, canvas: Canvas, box: Box) -> None:
        """In the corner that the lines leave free: errors fall, and losses rise."""
        widths = [SWATCH + text_width(series.remark, self.small) + _PAD for series in self.remarked]
        column = max(widths, default=0)
        width = max([column * self.key_columns, *(text_width(n, self.small) for n in self.note)])
        left = box.left + _PAD if self.panel.y.log else box.right - width - _PAD
        top, step = box.bottom - self.key_height, line_height(self.small)
        if width:
            x, y = [left, left + width], [top, box.bottom - _PAD / 2]
            canvas.area([*x, *x[::-1]], np.repeat(y, 2), "white", 0.8)
        for number, series in enumerate(self.remarked):
            across, down = divmod(number, self.key_rows)
            at = left + across * column, top + (down + 0.5) * step
            canvas.entry(*at, series.style, series.remark, self.small)
        for row, line in enumerate(self.note, self.key_rows):
            canvas.text(left, top + (row + 0.5) * step, line, self.small)
