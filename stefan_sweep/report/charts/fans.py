"""Many repeats: a fan of their quantiles, and a histogram."""

import math
from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.repeats import quantiles
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.model import Axis, Labels, Panel, Series, Style

_MOST_BINS = 50


def fan(x: Floats, values: Floats, stepped: bool = False) -> list[Series]:
    """`values` has a row for each x, and a column for each repeat."""
    lowest, low, median, high, highest = quantiles(values).T
    outer, inner = Style(styles.BLUE, "dot", width=0.7), Style(styles.BLUE, "dash", width=0.7)
    series = [
        Series(x, lowest, outer, "5% and 95%", spread=(lowest, highest)),
        Series(x, highest, outer, "5% and 95%"),
        Series(x, low, inner, "25% and 75%", spread=(low, high)),
        Series(x, high, inner, "25% and 75%"),
        Series(x, median, Style(styles.INK, width=1.3), "median"),
    ]
    return [replace(one, stepped=stepped) for one in series]


def _edges(values: Floats, bins: int) -> Floats:
    """The losses of N particles lie on a lattice, of which each bin must hold as many points."""
    if not len(values) or np.ptp(values) <= 1e-9 * abs(values[0]):
        return np.array([-0.005, 0.005]) + values[:1].sum()
    gaps = np.diff(values)
    unit = max(gaps.min(), np.ptp(values) * 1e-6)
    if not np.allclose(gaps / unit, np.round(gaps / unit), rtol=0, atol=1e-4):
        return np.linspace(values[0], values[-1], bins + 1)
    points = round(np.ptp(values) / unit) + 1
    each = math.ceil(points / bins)
    return values[0] + unit * (each * np.arange(math.ceil(points / each) + 1) - 0.5)


def histogram(title: str, values: Floats, x: Axis, where: Labels) -> Panel:
    known = x.drawable(values)
    known = known[~np.isnan(known)]
    bins = min(math.ceil(2 * len(known) ** (1 / 3)) + 1, _MOST_BINS)
    scaled = np.log(known) if x.log else known
    counts, edges = np.histogram(scaled, _edges(np.unique(scaled), bins))
    heights = np.r_[0, np.repeat(counts, 2), 0].astype(float)
    edges = np.repeat(np.exp(edges) if x.log else edges, 2)
    bars = Series(edges, heights, Style(styles.BLUE), spread=(0 * heights, heights))
    missing = len(values) - len(known)
    note = f"{missing:,} of {len(values):,} are off the axis" * bool(missing)
    return Panel(title, x, Axis("runs"), [bars], where, note)
