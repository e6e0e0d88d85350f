"""One panel of a chart, on Matplotlib's axes. Lengths are in inches, and sizes in points."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D

from stefan_sweep.report.charts import scales, styles
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.wording import exact

_DASHES = {"dash": (0, (4, 2.5)), "dot": (0, (1, 1.5)), "dashdot": (0, (5, 1.5, 1, 1.5))}
_MARKERS = {"circle": "o", "square": "s", "triangle-up": "^", "diamond": "d", "triangle-down": "v"}
_SHADING: dict[str, Any] = {
    "cmap": LinearSegmentedColormap.from_list("scale", styles.SCALE),
    "norm": Normalize(0, 1),
}
_COLOUR_BAR = 0.7


def look(style: Style) -> dict[str, Any]:
    dash, marker = _DASHES.get(style.dash, style.dash), _MARKERS.get(style.marker, "none")
    return {"color": style.colour, "linestyle": dash, "linewidth": style.width, "marker": marker}


def characters_in(width: float, size: float) -> int:
    return int(width * 72 / (0.55 * size))


def wrapped(text: str, width: float, size: float, most: int | None = None) -> list[str]:
    """No-break spaces keep a setting such as α = 1 on one line."""
    text, room = text.replace(" = ", "\xa0=\xa0"), characters_in(width, size)
    return textwrap.wrap(text, room, max_lines=most, placeholder=" …")


def draw_panel(axes: Axes, panel: Panel, width: float, height: float, size: float) -> None:
    for series in (shown := list(filter(panel.shows, panel.series))):
        _draw_series(axes, panel, series)
    if panel.colours:
        _draw_colours(axes, panel, panel.colours)
        width -= _COLOUR_BAR
    if not (shown or panel.tiles):
        axes.text(0.5, 0.5, "no value fits these axes", ha="center", transform=axes.transAxes)
    x_span, y_span = scales.x_span(panel), scales.y_span(panel)
    if (key_lines := _draw_key(axes, panel)) and panel.y.log and not panel.colours:
        # Falling lines leave some of the lower left free, and flat ones none.
        share = min(key_lines * 1.4 * size / 72 / height, 0.6)
        y_span = scales.widened(panel.y, y_span, share / (1 - share), 0)
    for most in range(8, 1, -1):
        x_ticks = scales.ticks(panel.x, x_span, most)
        if (most + 1) * max(map(len, map(exact, x_ticks)), default=0) < characters_in(width, size):
            break
    y_ticks = (
        scales.ticks(panel.y, y_span, round(2.5 + 1.6 * height)) if shown or panel.tiles else []
    )
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    axes.minorticks_off()
    names = _fitted(panel.x.names, width, size)
    axes.set_xticks(x_ticks, names or list(map(exact, x_ticks)))
    axes.set_yticks(y_ticks, list(map(exact, y_ticks)))
    axes.set(xlim=x_span, ylim=y_span, title="\n".join(wrapped(panel.title, width + 0.2, size)))


def _fitted(names: Sequence[str], width: float, size: float) -> list[str]:
    """Each in its share of the axis. A density's name may break after a colon or a comma."""
    spaced = (re.sub(r"([:,+])(?=\S)", r"\1 ", name) for name in names)
    return ["\n".join(wrapped(name, max(width / len(names), 0.3), size, 4)) for name in spaced]


def _draw_colours(axes: Axes, panel: Panel, scale: Axis) -> None:
    if tiles := panel.tiles:
        shares = np.ma.masked_invalid(scale.share(tiles.values))
        axes.grid(False)
        axes.set_facecolor("#f2f2f2")
        axes.pcolormesh(tiles.x_edges, tiles.y_edges, shares, rasterized=True, **_SHADING)
    bar = axes.figure.colorbar(ScalarMappable(**_SHADING), ax=axes, label=scale.label, pad=0.03)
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


def _draw_key(axes: Axes, panel: Panel) -> int:
    """In the corner that the lines leave free: errors fall, and losses rise. Returns its lines."""
    samples = [Line2D([], [], label=s.remark, **look(s.style)) for s in panel.series if s.remark]
    columns = 1 if len(samples) <= 4 else 2
    corner: Any = "lower left" if panel.y.log else "lower right"
    if samples or panel.note:
        key = axes.legend(handles=samples, title=panel.note, loc=corner, ncols=columns)
        key.set_in_layout(False)
    return math.ceil(len(samples) / columns) + len(panel.note.splitlines())
