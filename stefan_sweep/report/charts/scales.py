"""The range and the ticks of an axis."""

import math

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Axis, Panel
from stefan_sweep.report.matplotlib_import import importing_matplotlib
from stefan_sweep.report.wording import exact

with importing_matplotlib():
    from matplotlib.ticker import MaxNLocator

Span = tuple[float, float]
_MARGIN = 0.05


def x_span(panel: Panel) -> Span:
    if panel.tiles:
        return panel.tiles.x_edges[0], panel.tiles.x_edges[-1]
    return span_of(panel.x, [series.x for series in panel.series])


def y_span(panel: Panel) -> Span:
    if panel.tiles:
        return panel.tiles.y_edges[0], panel.tiles.y_edges[-1]
    return span_of(panel.y, [y for one in panel.series for y in (one.y, *(one.spread or ()))])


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
    return widened(axis, (low, high), _MARGIN, _MARGIN)


def widened(axis: Axis, span: Span, below: float, above: float) -> Span:
    """The span with more room at its ends, as shares of its length."""
    low, high = span
    if axis.log:
        return low * (low / high) ** below, high * (high / low) ** above
    return low - below * (high - low), high + above * (high - low)


def ticks(axis: Axis, span: Span, most: int) -> list[float]:
    """At most so many round values within the span."""
    low, high = span
    if axis.ticks:
        within = [tick for tick in axis.ticks if low <= tick <= high]
        return _apart(within, span, most) if axis.log else within
    if axis.log and high > 4 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            found = [x for p in powers for d in digits if low <= (x := float(f"{d}e{p}")) <= high]
            if len(found) <= most:
                return found
        return found[:: math.ceil(len(found) / most)]
    rounded = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    found = [float(f"{tick:.12g}") for tick in rounded if low <= tick <= high]
    return found[:: 1 if len(found) <= most else 2]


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
