"""One panel of a chart, on Matplotlib's axes. Lengths are in inches, and sizes in points."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import TextToPath

from stefan_sweep.report.charts import scales, styles
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.wording import distinct, exact

_DASHES = {"dash": (0, (4, 2.5)), "dot": (0, (1, 1.5)), "dashdot": (0, (5, 1.5, 1, 1.5))}
_MARKERS = {"circle": "o", "square": "s", "triangle-up": "^", "diamond": "d", "triangle-down": "v"}
_SHADING: dict[str, Any] = {
    "cmap": LinearSegmentedColormap.from_list("scale", styles.SCALE),
    "norm": Normalize(0, 1),
}
_TICK_GAP = 0.06
_SLANTED: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
FONT_SIZE = 8.5
# What a legend's sample of a line takes, with its gaps.
SAMPLE = 3.3 * FONT_SIZE / 72
# In points: the room of a panel's letter, and the gap below its title.
_LETTER, _TITLE_PAD = 2.4 * FONT_SIZE, 4


class Box(NamedTuple):
    """About the size of a panel's axes."""

    width: float
    height: float


def look(style: Style) -> dict[str, Any]:
    dash, marker = _DASHES.get(style.dash, style.dash), _MARKERS.get(style.marker, "none")
    return {"color": style.colour, "linestyle": dash, "linewidth": style.width, "marker": marker}


def text_width(text: str) -> float:
    font = FontProperties(size=FONT_SIZE)
    return TextToPath().get_text_width_height_descent(text, font, ismath=False)[0] / 72


def wrapped(text: str, width: float, size: float = FONT_SIZE, most: int | None = None) -> list[str]:
    """No-break spaces keep a setting such as α = 1 on one line."""
    text, room = (
        text.replace(" = ", "\xa0=\xa0").replace("† ", "†\xa0"),
        int(width * 72 / (0.55 * size)),
    )
    return textwrap.wrap(text, room, max_lines=most, placeholder=" …")


def title_lines(panel: Panel, width: float) -> list[str]:
    room = max(width - _LETTER / 72 + 0.1, 0.5)
    if text_width(whole := "; ".join(distinct([panel.title, panel.note]))) <= room:
        return [whole] if whole else []
    return [*wrapped(panel.title, room, most=6), *wrapped(panel.note, room)]


def fitted_label(label: str, length: float) -> str:
    """That of an axis, which it may overhang a little."""
    room = length + 0.1
    return label if text_width(label) <= room else "\n".join(wrapped(label, room, most=3))


def span_with_keys(panels: Sequence[Panel], box: Box) -> scales.Span:
    """That of their shared y axis, with room below the lines for the longest key."""
    span = scales.y_span(*panels)
    axis, lines = panels[0].y, max(_key_lines(panel, box) for panel in panels)
    if not axis.log or any(panel.colours for panel in panels):
        return span
    share = min(lines * 1.3 * FONT_SIZE / 72 / box.height, 0.6)
    return scales.widened(axis, span, share / (1 - share), 0)


def draw_panel(axes: Axes, panel: Panel, box: Box, y_span: scales.Span, letter: str) -> None:
    for series in panel.drawn:
        _draw_series(axes, panel, series)
    if panel.colours:
        _draw_colours(axes, panel, panel.colours, box)
    if panel.is_empty:
        axes.text(0.5, 0.5, "no value fits\nthese axes", ha="center", transform=axes.transAxes)
    _draw_key(axes, panel, box)
    _draw_title(axes, letter, title_lines(panel, box.width))
    x_span = scales.x_span(panel)
    x_ticks, fit = _fitting_ticks(panel.x, x_span, box.width)
    y_ticks = scales.ticks(panel.y, y_span, round(2.5 + 2 * box.height))
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    axes.minorticks_off()
    names = _fitted(panel.x.names, box.width) or list(map(exact, x_ticks))
    axes.set_xticks(x_ticks, names, **({} if fit or panel.x.names else _SLANTED))
    axes.set_yticks(y_ticks, list(map(exact, y_ticks)))
    axes.set(xlim=x_span, ylim=y_span)


def _fitting_ticks(axis: Axis, span: scales.Span, width: float) -> tuple[list[float], bool]:
    """The most whose labels stay apart, or else the fewest. And whether they do."""
    for most in range(8, 2, -1):
        ticks = scales.ticks(axis, span, most)
        places = scales.places(axis, span, ticks) * width
        lengths = np.array([text_width(exact(tick)) for tick in ticks]) + _TICK_GAP
        if (np.diff(places) >= (lengths[1:] + lengths[:-1]) / 2).all():
            return ticks, True
    return ticks, False


def _draw_title(axes: Axes, letter: str, lines: list[str]) -> None:
    axes.set_title(letter + "\n" * (len(lines) - 1), loc="left", weight="bold", pad=_TITLE_PAD)
    offset = _LETTER * bool(letter), _TITLE_PAD
    axes.annotate("\n".join(lines), (0, 1), offset, "axes fraction", "offset points")


def _fitted(names: Sequence[str], width: float) -> list[str]:
    """Each in its share of the axis. A density's name may break after a colon or a comma."""
    spaced = (re.sub(r"([:,+])(?=\S)", r"\1 ", name) for name in names)
    return ["\n".join(wrapped(name, max(width / len(names), 0.3), most=4)) for name in spaced]


def _draw_colours(axes: Axes, panel: Panel, scale: Axis, box: Box) -> None:
    if tiles := panel.tiles:
        shares = np.ma.masked_invalid(scale.share(tiles.values))
        axes.grid(False)
        axes.set_facecolor("#f2f2f2")
        axes.pcolormesh(tiles.x_edges, tiles.y_edges, shares, rasterized=True, **_SHADING)
    label = fitted_label(scale.label, box.height)
    bar = axes.figure.colorbar(ScalarMappable(**_SHADING), ax=axes, label=label, pad=0.03)
    ticks = scales.colour_ticks(scale)
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    bar.outline.set_visible(False)


def _draw_series(axes: Axes, panel: Panel, series: Series) -> None:
    x, y, style = panel.x.drawable(series.x), panel.y.drawable(series.y), look(series.style)
    if series.spread:
        # A seed with no error lies below any logarithmic axis.
        low, high = (panel.y.drawable(end) for end in series.spread)
        low = np.nan_to_num(low, nan=1e-300) if panel.y.log else low
        band: dict[str, Any] = {"color": style["color"], "alpha": 0.2}
        if series.style.dash == "none":
            axes.vlines(x, low, high, linewidth=3, **band)
        else:
            axes.fill_between(x, low, high, step="post" if series.stepped else None, lw=0, **band)
    if series.shades is not None and panel.colours:
        size = min(max(3000 / len(x), 2), 14)
        axes.scatter(x, y, size, panel.colours.share(series.shades), linewidths=0, **_SHADING)
    else:
        style |= {"markersize": 2} if len(x) > 100 else {}
        axes.plot(x, y, drawstyle="steps-post" if series.stepped else "default", **style)
    if any(hollow := list(series.hollow)):
        axes.plot(x[hollow], y[hollow], mfc="white", **look(replace(series.style, dash="none")))
    if series.end_label:
        axes.text(1, y[-1], series.end_label, va="center", transform=axes.get_yaxis_transform())


def _key_columns(panel: Panel, box: Box) -> int:
    remarks = [one.remark for one in panel.series if one.remark]
    has_room = 2 * (max(map(text_width, remarks), default=0) + SAMPLE) <= box.width + 0.1
    return 2 if len(remarks) > 2 and has_room else 1


def _key_lines(panel: Panel, box: Box) -> int:
    return math.ceil(sum(bool(one.remark) for one in panel.series) / _key_columns(panel, box))


def _draw_key(axes: Axes, panel: Panel, box: Box) -> None:
    samples = [Line2D([], [], label=s.remark, **look(s.style)) for s in panel.series if s.remark]
    if samples:
        columns = _key_columns(panel, box)
        key = axes.legend(handles=samples, loc="lower left", ncols=columns, borderpad=0.1)
        key.set_in_layout(False)
