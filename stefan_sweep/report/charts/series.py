"""The kinds of series that several charts draw, with the axis and the notes that go with them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.analysis.sampling import quantiles
from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import QUANTILES
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.model import Axis, Labels, Panel, Series, Style
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import percent, unit_of, when, with_unit

_MOST_BINS, _MOST_QUANTILES = 50, 8


def time_axis(labelled: xr.Dataset, logarithmic: bool = False) -> Axis:
    return Axis(with_unit("time t", unit_of(labelled, "horizon")), logarithmic)


def step_axis(study: StudyView) -> Axis:
    """The logarithmic axis of the number of steps, with ticks at the study's own n."""
    if study.mesh == "n":
        return Axis("steps n", logarithmic=True, ticks=sorted(study.pick("n", {}).tolist()))
    return Axis("steps", logarithmic=True)


def mean_with_range(x: Floats, values: Floats, style: Style, label: str, **more: Any) -> Series:
    """The mean over the repeats, in a band from the least to the largest.

    `values` has the shape (x, repeats...). `more` are further fields of the Series.
    """
    values = values.reshape(len(values), -1)
    band = (values.min(axis=1), values.max(axis=1)) if values.shape[1] > 1 else None
    return Series(x, values.mean(axis=1), style, label, band=band, **more)


def median_with_quantiles(x: Floats, values: Floats, style: Style, label: str) -> Series:
    """The median of values of shape (x, repeat), in a band from the 5% to the 95% quantile."""
    low, median, high = quantiles(values, [0.05, 0.5, 0.95]).T
    return Series(x, median, style, label, band=(low, high))


def range_note(study: StudyView) -> str:
    """The caption's sentence for `mean_with_range`, or "" if each run is made once."""
    repeats = study.describe_repeats()
    return repeats and f"Lines are means, and bands span the {repeats}."


def jump_note(study: StudyView, case: Index) -> str:
    """A phrase for the limit's jumps, such as `jump at t = 0.002270`, or "" if it has none."""
    times = study.jump_times(case)
    if len(times) > 2:
        return study.worded(f"{len(times)} jumps")
    return study.worded(when(times, f"{'jumps' if times[1:] else 'jump'} at {', '.join(times)}"))


def horizontal_line(x: Floats, height: float, style: Style, label: str = "", **more: Any) -> Series:
    """A line at this height, across the range of x."""
    return Series(np.array([min(x), max(x)]), np.full(2, height), style, label, **more)


def power_law(beside: Series, rate: float, style: Style, label: str, **more: Any) -> list[Series]:
    """A line c·x^(−rate) just above the series `beside`, whose slope it helps to judge.

    The list is empty if that series has fewer than two positive values.
    """
    known = np.isfinite(beside.y) & (beside.y > 0)
    if known.sum() < 2:
        return []
    x, y = beside.x[known], beside.y[known]
    clearance = (y.max() / y.min()) ** 0.08
    constant = np.exp(np.log(y * x**rate).mean()) * clearance
    ends = np.array([x.min(), x.max()])
    return [Series(ends, constant * ends**-rate, style, label, **more)]


def thinned(curve: Curve, resolution: int) -> Curve:
    """A long curve with fewer rows, and with its jumps as sharp as they were.

    The curve's range is cut into `resolution` equal parts, and the rows on both sides of each cut
    are kept. So the curve is nowhere off by more than one part, and any larger jump keeps its exact
    time, foot and top. A few rows evenly spaced in time let the page show values on flat stretches.
    """
    if len(curve.t) <= 2 * resolution:
        return curve
    crosses = np.zeros(len(curve.t) - 1, bool)
    for values, count in ((curve.loss, resolution), (curve.t, resolution // 8)):
        values = np.nan_to_num(values, posinf=values[np.isfinite(values)].max(initial=0))
        if (extent := np.ptp(values)) > 0:
            crosses |= np.diff(np.floor((values - values.min()) / extent * count)) != 0
    kept = np.append(crosses, True) | np.append(True, crosses)
    return Curve(curve.t[kept], curve.loss[kept], curve.linear)


def curve_series(curve: Curve, style: Style, label: str = "", **more: Any) -> Series:
    """A curve over time, drawn in steps unless it is linear between its rows."""
    return Series(curve.t, curve.loss, style, label, stepped=not curve.linear, **more)


def fan(x: Floats, values: Floats, stepped: bool = False) -> list[Series]:
    """The median and the quantile bands of many repeats. `values` has the shape (x, repeat)."""
    return quantile_fan(x, quantiles(values).T, stepped)


def quantile_fan(
    x: Floats, rows: Floats, stepped: bool = False, shares: Sequence[float] = QUANTILES
) -> list[Series]:
    """The same from quantiles of shape (quantile, x). Any but the usual five are plain lines."""
    if tuple(shares) != QUANTILES:
        shown = evenly_chosen(range(len(shares)), _MOST_QUANTILES)
        looks = (styles.ordered(rank, len(shown)) for rank in range(len(shown)))
        lines = zip(shown, looks, strict=True)
        return [Series(x, rows[k], look, percent(shares[k]), stepped=stepped) for k, look in lines]
    lowest, low, median, high, highest = rows
    outer, inner = Style(styles.BLUE, "dot", width=0.7), Style(styles.BLUE, "dash", width=0.7)
    series = [
        Series(x, lowest, outer, "5% and 95%", band=(lowest, highest)),
        Series(x, highest, outer, "5% and 95%"),
        Series(x, low, inner, "25% and 75%", band=(low, high)),
        Series(x, high, inner, "25% and 75%"),
        Series(x, median, Style(styles.INK, width=1.3), "median"),
    ]
    return [replace(one, stepped=stepped) for one in series]


def _bin_edges(values: Floats, bins: int) -> Floats:
    """The edges of about so many equal bins, for distinct values in rising order.

    The losses of N particles are multiples of 1/N. For values on such a lattice, every bin gets
    equally many of its points, since otherwise the histogram would show false spikes.
    """
    if not len(values) or np.ptp(values) <= 1e-9 * abs(values[0]):
        return np.array([-0.005, 0.005]) + values[:1].sum()
    gaps = np.diff(values)
    spacing = max(gaps.min(), np.ptp(values) * 1e-6)
    if not np.allclose(gaps / spacing, np.round(gaps / spacing), rtol=0, atol=1e-4):
        return np.linspace(values[0], values[-1], bins + 1)
    points = round(np.ptp(values) / spacing) + 1
    per_bin = math.ceil(points / bins)
    return values[0] + spacing * (per_bin * np.arange(math.ceil(points / per_bin) + 1) - 0.5)


def histogram(title: str, values: Floats, x: Axis, where: Labels) -> Panel:
    """A panel with the histogram of the values, whose bins are equally wide on the axis `x`."""
    known = x.drawable(values)
    known = known[~np.isnan(known)]
    bins = min(math.ceil(2 * len(known) ** (1 / 3)) + 1, _MOST_BINS)
    scaled = np.log(known) if x.logarithmic else known
    counts, edges = np.histogram(scaled, _bin_edges(np.unique(scaled), bins))
    centres = (edges[1:] + edges[:-1]) / 2
    centres, edges = (np.exp(each) if x.logarithmic else each for each in (centres, edges))
    look = Style(styles.BLUE, "none", "square")
    bars = Series(centres, counts.astype(float), look, bars=(edges[:-1], edges[1:]))
    missing = len(values) - len(known)
    note = when(missing, f"{missing:,} of {len(values):,} are off the axis")
    return Panel(title, x, Axis("runs"), [bars], where, note)
