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


def histogram(title: str, values: Floats, x: Axis, where: Labels) -> Panel:
    known = x.drawable(values)
    known = known[~np.isnan(known)]
    bins = min(math.ceil(2 * len(known) ** (1 / 3)) + 1, _MOST_BINS)
    scaled = np.log(known) if x.log else known
    is_single = len(known) and np.ptp(scaled) <= 1e-9 * abs(scaled[0])
    ends = (scaled[0] - 0.005, scaled[0] + 0.005) if is_single else None
    counts, edges = np.histogram(scaled, 1 if is_single else bins, ends)
    heights = np.r_[0, np.repeat(counts, 2), 0].astype(float)
    edges = np.repeat(np.exp(edges) if x.log else edges, 2)
    bars = Series(edges, heights, Style(styles.BLUE), spread=(0 * heights, heights))
    missing = len(values) - len(known)
    note = f"{missing:,} of {len(values):,} are off the axis" * bool(missing)
    return Panel(title, x, Axis("runs"), [bars], where, note)
