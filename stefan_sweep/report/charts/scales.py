"""The range and the ticks of an axis."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Axis, Panel
from stefan_sweep.report.matplotlib_import import importing_matplotlib
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.wording import exact

with importing_matplotlib():
    from matplotlib.ticker import MaxNLocator

Span = tuple[float, float]
_MARGIN = 0.05
# Fewer would not show that an axis is logarithmic.
FEWEST_LOG_TICKS = 3
# On a shorter logarithmic axis, an error that hardly falls would seem to converge.
_LEAST_RATIO = 1.8
_FINE = (1, 1.5, 2, 3, 4, 5, 7)


def x_span(panel: Panel) -> Span:
    if panel.tiles:
        return panel.tiles.x_edges[0], panel.tiles.x_edges[-1]
    return span_of(panel.x, [series.x for series in panel.series])


def y_span(*panels: Panel) -> Span:
    """That of one panel, or of several that share their axis."""
    spans = [(p.tiles.y_edges[0], p.tiles.y_edges[-1]) if p.tiles else p.y.limits for p in panels]
    if free := [panel for panel, span in zip(panels, spans, strict=True) if not span]:
        heights = [y for p in free for one in p.series for y in (one.y, *(one.spread or ()))]
        spans.append(span_of(free[0].y, heights))
    lows, highs = zip(*filter(None, spans), strict=True)
    return min(lows), max(highs)


def span_of(axis: Axis, arrays: list[Floats]) -> Span:
    if axis.limits:
        return axis.limits
    values = axis.drawable(np.concatenate([[], *arrays]))
    values = values[~np.isnan(values)]
    if not len(values):
        return (0.1, 1.0) if axis.log else (0.0, 1.0)
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-9 * abs(high):
        return (low / 2, low * 2) if axis.log else (low - 0.05, low + 0.05)
    if axis.log and high < _LEAST_RATIO * low:
        more = math.sqrt(_LEAST_RATIO * low / high)
        low, high = low / more, high * more
    return widened(axis, (low, high), _MARGIN, _MARGIN)


def widened(axis: Axis, span: Span, below: float, above: float) -> Span:
    """The span with more room at its ends, as shares of its length."""
    low, high = span
    if axis.log:
        return low * (low / high) ** below, high * (high / low) ** above
    return low - below * (high - low), high + above * (high - low)


def places(axis: Axis, span: Span, values: Sequence[float]) -> Floats:
    """How far along the span they are."""
    low, high, *rest = np.log([*span, *values]) if axis.log else (*span, *values)
    return (np.array(rest) - low) / (high - low)


def ticks(axis: Axis, span: Span, most: int) -> list[float]:
    """At most so many round values within the span."""
    low, high = span
    own = [tick for tick in axis.ticks if low <= tick <= high]
    if axis.log:
        return _log_ticks(own, span, max(most, FEWEST_LOG_TICKS))
    found = own if axis.ticks else _even_ticks(span, most)
    return found[:: 1 if axis.ticks or len(found) <= most else 2]


def _even_ticks(span: Span, parts: int) -> list[float]:
    rounded = MaxNLocator(parts, steps=[1, 2, 5, 10]).tick_values(*span)
    return [float(f"{tick:.12g}") for tick in rounded if span[0] <= tick <= span[1]]


def _in_each_decade(digits: Sequence[float], span: Span) -> list[float]:
    low, high = span
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [x for p in powers for d in digits if low <= (x := float(f"{d}e{p}")) <= high]


def _log_ticks(own: list[float], span: Span, most: int) -> list[float]:
    """The axis's own values if enough of them have room, and else the roundest."""
    low, high = span
    if len(kept := _apart(own, span, most)) >= FEWEST_LOG_TICKS:
        return kept
    if len(own) > 1 and own[-1] / own[0] > (high / low) ** 0.7:
        centre = math.sqrt(own[0] * own[-1])
        for figures in (3,) if centre.is_integer() else (1, 2, 3):
            middle = float(f"{centre:.{figures}g}")
            if abs(math.log(middle / centre)) < math.log(own[-1] / own[0]) / 20:
                return [own[0], middle, own[-1]]
    choices = [_in_each_decade(d, span) for d in ((1,), (1, 3), (1, 2, 5)) if high > 4 * low]
    choices = [found for found in choices if len(found) >= FEWEST_LOG_TICKS]
    if fitting := [found for found in choices if len(found) <= most]:
        return fitting[-1]
    if not choices and high > 2 * low:
        choices = [_in_each_decade(_FINE, span)]
    finer = (_even_ticks(span, parts) for parts in (most, 2 * most, 4 * most))
    found = next(each for each in chain(choices, finer) if len(each) >= FEWEST_LOG_TICKS)
    thinned = found[:: math.ceil(len(found) / most)]
    return thinned if len(thinned) >= FEWEST_LOG_TICKS else evenly(found, FEWEST_LOG_TICKS)


def colour_ticks(scale: Axis) -> dict[float, str]:
    """The text at each share of a colour scale."""
    assert scale.limits
    return {float(scale.share(np.array(t))): exact(t) for t in ticks(scale, scale.limits, 6)}


def _apart(values: list[float], span: Span, most: int) -> list[float]:
    """Those that leave room for each other's labels on a logarithmic axis."""
    least_ratio = (span[1] / span[0]) ** (1 / (most + 1))
    kept = values[:1]
    for value in values[1:]:
        if value >= kept[-1] * least_ratio:
            kept.append(value)
    return kept
