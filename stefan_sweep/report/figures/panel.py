"""Draws one panel of a chart on Matplotlib's axes. Lengths are in inches, and fonts in points.

An *inset* is a small legend inside a panel, which lists its series' remarks, such as their rates.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from matplotlib.textpath import TextToPath

from stefan_sweep.report.charts import scales, styles
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.wording import distinct, exact

_DASHES = {"dash": (0, (4, 2.5)), "dot": (0, (1, 1.5)), "dashdot": (0, (5, 1.5, 1, 1.5))}
_MARKERS = {"circle": "o", "square": "s", "triangle-up": "^", "diamond": "d", "triangle-down": "v"}
_COLOUR_MAP: dict[str, Any] = {
    "cmap": LinearSegmentedColormap.from_list("scale", styles.COLOUR_SCALE),
    "norm": Normalize(0, 1),
}
_TICK_GAP = 0.06
_SLANTED: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
FONT_SIZE = 8.5
# The width of the sample of a line in a legend, with its gaps.
LEGEND_HANDLE = 3.3 * FONT_SIZE / 72
# In points: the width kept for a panel's letter, and the gap below its title.
_LETTER_WIDTH, _TITLE_PAD = 2.4 * FONT_SIZE, 4


class Size(NamedTuple):
    """The expected size of a panel's axes, to which its texts and ticks are fitted."""

    width: float
    height: float


def line_options(style: Style) -> dict[str, Any]:
    """A style as the keyword arguments of a Matplotlib line."""
    dash, marker = _DASHES.get(style.dash, style.dash), _MARKERS.get(style.marker, "none")
    return {"color": style.colour, "linestyle": dash, "linewidth": style.width, "marker": marker}


@lru_cache(maxsize=4096)
def text_width(text: str) -> float:
    """The width of one line of text. It is cached, since panels repeat their labels."""
    font = FontProperties(size=FONT_SIZE)
    return TextToPath().get_text_width_height_descent(text, font, ismath=False)[0] / 72


def wrapped(text: str, width: float, size: float = FONT_SIZE, most: int | None = None) -> list[str]:
    """The text in at most `most` lines of about this width. A setting such as α = 1 stays whole."""
    text = text.replace(" = ", "\xa0=\xa0").replace("† ", "†\xa0")
    return textwrap.wrap(text, int(width * 72 / (0.55 * size)), max_lines=most, placeholder=" …")


def title_lines(panel: Panel, width: float) -> list[str]:
    """A panel's title and note: on one line if they fit, and else wrapped one below the other."""
    space = max(width - _LETTER_WIDTH / 72 + 0.1, 0.5)
    if text_width(whole := "; ".join(distinct([panel.title, panel.note]))) <= space:
        return [whole] if whole else []
    return [*wrapped(panel.title, space, most=6), *wrapped(panel.note, space)]


def fitted_label(label: str, length: float) -> str:
    """An axis's label, wrapped if it is more than a little longer than the axis."""
    space = length + 0.1
    return label if text_width(label) <= space else "\n".join(wrapped(label, space, most=3))


def span_with_insets(panels: Sequence[Panel], size: Size) -> scales.Span:
    """The span of these panels' shared y axis, with space for the tallest inset below the lines."""
    span = scales.y_span(*panels)
    axis, lines = panels[0].y, max(_inset_shape(panel, size)[0] for panel in panels)
    if not axis.logarithmic or any(panel.colour_scale for panel in panels):
        return span
    share = min(lines * 1.3 * FONT_SIZE / 72 / size.height, 0.6)
    return scales.widened(axis, span, share / (1 - share), 0)


def draw_panel(axes: Axes, panel: Panel, size: Size, y_span: scales.Span, letter: str) -> None:
    """Draw all of a panel but its axes' labels, which depend on its neighbours."""
    for series in panel.drawn:
        _draw_series(axes, panel, series)
    if panel.colour_scale:
        _draw_colour_scale(axes, panel, panel.colour_scale, size)
    if panel.is_empty:
        axes.text(0.5, 0.5, "no value fits\nthese axes", ha="center", transform=axes.transAxes)
    _draw_inset(axes, panel, size)
    _draw_title(axes, letter, title_lines(panel, size.width))
    x_span = scales.x_span(panel)
    x_ticks, fit = _fitting_ticks(panel.x, x_span, size.width)
    y_ticks = scales.ticks(panel.y, y_span, round(2.5 + 2 * size.height))
    axes.set(xscale=panel.x.scale, yscale=panel.y.scale)
    axes.minorticks_off()
    axes.spines[:].set_in_layout(False)  # the ticks reach further, and are measured anyway
    names = _wrapped_names(panel.x.names, size.width) or list(map(exact, x_ticks))
    axes.set_xticks(x_ticks, names, **({} if fit or panel.x.names else _SLANTED))
    axes.set_yticks(y_ticks, list(map(exact, y_ticks)))
    axes.set(xlim=x_span, ylim=y_span)


def _fitting_ticks(axis: Axis, span: scales.Span, width: float) -> tuple[list[float], bool]:
    """As many x ticks as have space for their labels, and whether even the fewest have space."""
    for most in range(8, 2, -1):
        ticks = scales.ticks(axis, span, most)
        lengths = np.array([text_width(exact(tick)) for tick in ticks]) + _TICK_GAP
        if (scales.gaps(axis, span, ticks) * width >= (lengths[1:] + lengths[:-1]) / 2).all():
            return ticks, True
    return ticks, False


def _draw_title(axes: Axes, letter: str, lines: list[str]) -> None:
    """Write the panel's letter in bold, and the title's lines beside it."""
    # A path effect draws the letter as outlines. That spares embedding a bold font in a PDF.
    bold: dict[str, Any] = {"weight": "bold", "path_effects": [Normal()]}
    axes.set_title(letter + "\n" * (len(lines) - 1), loc="left", pad=_TITLE_PAD, **bold)
    offset = _LETTER_WIDTH * bool(letter), _TITLE_PAD
    axes.annotate("\n".join(lines), (0, 1), offset, "axes fraction", "offset points")


def _wrapped_names(names: Sequence[str], width: float) -> list[str]:
    """Wrap each category's name to its share of the axis, after a colon or a comma too."""
    spaced = (re.sub(r"([:,+])(?=\S)", r"\1 ", name) for name in names)
    return ["\n".join(wrapped(name, max(width / len(names), 0.3), most=4)) for name in spaced]


def _draw_colour_scale(axes: Axes, panel: Panel, scale: Axis, size: Size) -> None:
    """Draw the colour bar, and the panel's tiles if it has any."""
    if tiles := panel.tiles:
        shares = np.ma.masked_invalid(scale.share(tiles.values))
        axes.grid(False)
        axes.set_facecolor("#f2f2f2")
        axes.pcolormesh(tiles.x_edges, tiles.y_edges, shares, rasterized=True, **_COLOUR_MAP)
    label = fitted_label(scale.label, size.height)
    bar = axes.figure.colorbar(ScalarMappable(**_COLOUR_MAP), ax=axes, label=label, pad=0.03)
    ticks = scales.colour_ticks(scale)
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    bar.outline.set_visible(False)


def _draw_series(axes: Axes, panel: Panel, series: Series) -> None:
    """Draw one series: its bars, or its band, its line or dots, hollow points and end label."""
    x, y, style = panel.x.drawable(series.x), panel.y.drawable(series.y), line_options(series.style)
    if series.bars:
        left, right = series.bars
        axes.bar(left, y, right - left, align="edge", color=style["color"], linewidth=0)
        if series.band:
            axes.vlines(x, *series.band, color=styles.INK, linewidth=0.8)
        return
    if series.band:
        # A band that reaches down to zero must run off the foot of a logarithmic axis.
        low, high = (panel.y.drawable(end) for end in series.band)
        low = np.nan_to_num(low, nan=1e-300) if panel.y.logarithmic else low
        band: dict[str, Any] = {"color": style["color"], "alpha": 0.2}
        if series.style.dash == "none":
            axes.vlines(x, low, high, linewidth=3, **band)
        else:
            axes.fill_between(x, low, high, step="post" if series.stepped else None, lw=0, **band)
    if series.colour_values is not None and panel.colour_scale:
        area = min(max(3000 / len(x), 2), 14)
        shares = panel.colour_scale.share(series.colour_values)
        axes.scatter(x, y, area, shares, linewidths=0, **_COLOUR_MAP)
    else:
        style |= {"markersize": 2} if len(x) > 100 else {}
        axes.plot(x, y, drawstyle="steps-post" if series.stepped else "default", **style)
    if any(hollow := list(series.hollow)):
        style |= {"linestyle": "none", "markerfacecolor": "white"}
        axes.plot(x[hollow], y[hollow], **style)
    if series.end_label:
        axes.text(1, y[-1], series.end_label, va="center", transform=axes.get_yaxis_transform())


def _inset_shape(panel: Panel, size: Size) -> tuple[int, int]:
    """The inset's numbers of rows and columns. It has two columns if it is long and they fit."""
    widths = [text_width(one.remark) + LEGEND_HANDLE for one in panel.series if one.remark]
    columns = 2 if len(widths) > 2 and 2 * max(widths) <= size.width + 0.1 else 1
    return math.ceil(len(widths) / columns), columns


def _draw_inset(axes: Axes, panel: Panel, size: Size) -> None:
    if remarked := [one for one in panel.series if one.remark]:
        handles = [Line2D([], [], label=one.remark, **line_options(one.style)) for one in remarked]
        _, columns = _inset_shape(panel, size)
        inset = axes.legend(handles=handles, loc="lower left", ncols=columns, borderpad=0.1)
        inset.set_in_layout(False)
