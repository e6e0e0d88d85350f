"""The range and the ticks of an axis, which the figures and the page share."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Axis, Panel
from stefan_sweep.report.matplotlib_import import importing_matplotlib
from stefan_sweep.report.wording import exact

with importing_matplotlib():
    from matplotlib.ticker import Locator, LogLocator, MaxNLocator

_MARGIN = 0.05
# On a shorter logarithmic axis, an error that hardly falls would seem to converge.
_LEAST_RATIO = 1.8
# The leading digits of the ticks in each decade, and the steps between evenly spaced ticks.
_ROUND_DIGITS = [(1, 2, 5), (1, 3), (1,), (1, 2, 3, 5, 7), (1, 1.5, 2, 3, 5, 7)]
_ROUND_STEPS = (1, 2, 5, 10)


class Span(NamedTuple):
    """The two ends of an axis."""

    low: float
    high: float


def x_span(panel: Panel) -> Span:
    if panel.tiles:
        return Span(*panel.tiles.x_edges[[0, -1]])
    return span_of(panel.x, [x for one in panel.series for x in one.bars or [one.x]])


def y_span(*panels: Panel) -> Span:
    """The span of one panel's y axis, or of the axis that several panels share."""
    spans = [Span(*p.tiles.y_edges[[0, -1]]) if p.tiles else p.y.limits for p in panels]
    if free := [panel for panel, span in zip(panels, spans, strict=True) if not span]:
        heights = [y for p in free for one in p.series for y in (one.y, *(one.band or ()))]
        heights += [np.zeros(1) for p in free for one in p.series if one.bars]
        spans.append(span_of(free[0].y, heights))
    lows, highs = zip(*filter(None, spans), strict=True)
    return Span(min(lows), max(highs))


def value_range(axis: Axis, values: Floats) -> Span:
    """The least and the largest value that the axis can show, moved apart if they are equal."""
    values = axis.drawable(values)
    if np.isnan(values).all():
        return Span(0.1 if axis.logarithmic else 0.0, 1.0)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high - low > 1e-9 * abs(high):
        return Span(low, high)
    return Span(low / 2, low * 2) if axis.logarithmic else Span(low - 0.05, low + 0.05)


def span_of(axis: Axis, arrays: Sequence[Floats]) -> Span:
    """The axis's own limits, or else the range of these values with a margin."""
    if axis.limits:
        return Span(*axis.limits)
    low, high = value_range(axis, np.concatenate([[], *arrays], axis=None))
    more = max(math.sqrt(_LEAST_RATIO * low / high), 1) if axis.logarithmic else 1
    return widened(axis, Span(low / more, high * more), _MARGIN, _MARGIN)


def widened(axis: Axis, span: Span, below: float, above: float) -> Span:
    """The span, extended at its ends by these shares of its length."""
    low, high = span
    if axis.logarithmic:
        return Span(low * (low / high) ** below, high * (high / low) ** above)
    return Span(low - below * (high - low), high + above * (high - low))


def gaps(axis: Axis, span: Span, values: Sequence[float]) -> Floats:
    """The distances between rising values on the axis, as shares of the span's length."""
    low, high, *places = np.log([*span, *values]) if axis.logarithmic else (*span, *values)
    return np.diff(places) / (high - low)


def ticks(axis: Axis, span: Span, most: int) -> list[float]:
    """Round values within the span, at most `most` of them. An axis of names keeps all its own."""
    if axis.names:
        return list(axis.ticks)
    if axis.logarithmic:
        return _logarithmic_ticks(axis, span, most)
    found = _ticks_within(span, MaxNLocator(most, steps=_ROUND_STEPS))
    return found if len(found) <= most else found[::2]


def _logarithmic_ticks(axis: Axis, span: Span, most: int) -> list[float]:
    """The roundest ticks that leave space for their labels.

    Three or more are preferred to two, which do not show that the axis is logarithmic.
    """
    pair: list[float] = []
    for found in _logarithmic_choices(axis, span, most):
        if 1 < len(found) <= most and gaps(axis, span, found).min() > 1 / (most + 3):
            if len(found) > 2:
                return found
            pair = pair or found
    return pair


def _logarithmic_choices(axis: Axis, span: Span, most: int) -> Iterator[list[float]]:
    """Yield the axis's own ticks, round values in each decade, and then evenly spaced values.

    The last suit a span of less than a decade. Every other tick of a choice is a choice too.
    """
    own = [tick for tick in axis.ticks if span.low <= tick <= span.high]
    yield from (own, own[::2], own[::3])
    if len(own) == 2:  # a round value near their middle makes three
        yield [own[0], float(f"{math.sqrt(own[0] * own[1]):.1g}"), own[1]]
    digit_sets = _ROUND_DIGITS if span.high > 2 * span.low else []
    locators = [
        *(LogLocator(subs=digits, numticks=most) for digits in digit_sets),
        *(MaxNLocator(bins, steps=_ROUND_STEPS) for bins in (2 * most, most, 3)),
    ]
    for stride, locator in product((1, 2), locators):
        yield _ticks_within(span, locator)[::stride]


def _ticks_within(span: Span, locator: Locator) -> list[float]:
    """The locator's ticks that lie in the span, freed of rounding errors."""
    rounded = (float(f"{tick:.12g}") for tick in locator.tick_values(*span))
    return [tick for tick in rounded if span.low <= tick <= span.high]


def colour_ticks(scale: Axis) -> dict[float, str]:
    """The labels of a colour scale's ticks, by their positions from 0 to 1."""
    assert scale.limits
    return {float(scale.share(tick)): exact(tick) for tick in ticks(scale, Span(*scale.limits), 6)}
