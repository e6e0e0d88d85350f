"""The temperature field u(t, x), with the front and the critical level 1/α."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import FEWEST_BINS, FRONT, LAYER
from stefan_sweep.report.charts import parts, scales, styles
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import setting

_DENSITY = Axis("density u(t, x)")
_MOST_TIMES = 8
_MOST_POINTS = 600
_MOST_CASES = 16
_SPIKE = 20
_LEAST_BINS = 5
_FAINT = 0.02


def temperature_chart(study: StudyView, medium: Medium) -> Chart:
    most = min(medium.most_panels // 2, _MOST_CASES)
    cases, left_out = parts.some_points(study, study.case_axes, most)
    run = study.finest | study.first_repeat
    count = study.count(["field_t"])
    times = evenly(range(count), _MOST_TIMES)
    views = [_view(study, {**case, **run}) for case in cases]
    pairs = zip(cases, views, strict=True)
    panels = [panel for case, view in pairs for panel in _panels(study, case, run, times, view)]
    notes = [
        "The density of the survivors where the front travels, as a mean over each bin"
        + (f", for {study.describe(run)}." if run else "."),
        "Dotted lines mark the front x = Λ.",
        "A jump sweeps up a layer whose mean u is 1/α." * any(_level(study, c) > 0 for c in cases),
        f"Of the {count} times, {len(times)} are shown." if len(times) < count else "",
        left_out,
    ]
    return Chart("Temperature", parts.in_pairs(panels), notes, _hints(study, views))


def critical_level(alpha: float, feedback: str, delay: float) -> float:
    """1/α where that is the density which sets off a jump, or else 0."""
    return 1 / float(alpha) if alpha > 0 and feedback == "linear" and not delay else 0.0


def _level(study: StudyView, case: Index) -> float:
    given = study.parameters(case)
    return critical_level(given["alpha"], given["feedback"], given["delay"])


class _View(NamedTuple):
    """The range of x that is shown, and the depth of the layer ahead of the front."""

    start: float
    end: float
    layer: float


def _view(study: StudyView, index: Index) -> _View:
    """Where the front travels until the last time, with the layer in which it shapes u."""
    x, t = study.pick("x", {}), study.pick("field_t", {})
    given, front, loss = study.parameters(index), study.curve("front", index), study.run(index)
    last = t.max() or given["horizon"]
    # With nobody left, the front may run off to any distance.
    way = front.loss[(front.t <= last) & (loss.at(front.t) < 1) & np.isfinite(front.loss)]
    low, high = way.min(initial=0), way.max(initial=0)
    half_bin = (x[1] - x[0]) / 2 if len(x) > 1 else abs(x[0])
    layer = max(LAYER * given["volatility"] * math.sqrt(last), _LEAST_BINS * 2 * half_bin)
    start, end = x[0] - half_bin, x[-1] + half_bin
    if loss.at(np.array([last]))[0] == 1:  # the last leap crossed all who were left
        fields = np.nan_to_num(study.pick("temperature", index))
        high = x[(fields > _FAINT * fields.max()).any(axis=0)].max(initial=high)
    wanted = (
        max(low - 0.03 * (high - low), start),
        min(high + max(layer / 2, (high - low) / 4), end),
    )
    return _View(*(wanted if wanted[0] < wanted[1] else (start, end)), layer)


def _hints(study: StudyView, views: list[_View]) -> list[str]:
    x = study.pick("x", {})
    counts = [int(((x >= view.start) & (x <= view.end)).sum()) for view in views]
    if min(counts) >= min(FEWEST_BINS, len(x) / 4):
        return []
    return [
        f"Only {min(counts)} bins lie where the front travels. For finer ones, give the field "
        f"x_max: {FRONT}, or a lower number."
    ]


def _panels(
    study: StudyView, case: Index, run: Index, times: list[int], view: _View
) -> list[Panel]:
    """The field where the front travels, and the layer ahead of it."""
    index, (start, end, layer) = {**case, **run}, view
    level, x = _level(study, case), study.pick("x", {})
    t, fields = study.pick("field_t", {})[times], study.pick("temperature", index)[times]
    seen = (x >= start) & (x <= end)
    tops = np.nan_to_num(fields[:, seen]).max(axis=1, initial=0)
    # A point start is a spike at t = 0, which would flatten the rest.
    is_spike = (t == 0) & (tops > _SPIKE * (tops[t > 0].max(initial=0) or np.inf))
    peak = max(tops[~is_spike].max(), level)
    density = replace(_DENSITY, limits=(-0.05 * peak, 1.3 * peak)) if is_spike.any() else _DENSITY
    fronts = np.where(study.run(index).at(t) < 1, study.curve("front", index).at(t), np.nan)

    whole, near = [], []
    for rank, (time, u, front) in enumerate(zip(t, fields, fronts, strict=True)):
        style, label = styles.of_rank(rank, len(t)), setting("t", time)
        where = {"t": label.removeprefix("t = ")}
        whole.append(Series(*_coarse(x[seen], u[seen]), style, label, where=where))
        dotted = replace(style, dash="dot")
        whole.append(Series(np.full(2, front), np.array([0, peak]), dotted, where=where))
        ahead = (x >= front) & (x <= front + layer)
        near.append(Series(*_coarse(x[ahead] - front, u[ahead]), style, label, where=where))
    if level:
        whole.append(parts.level(np.array([start, end]), level, styles.GUIDE, "level 1/α"))
        near.append(parts.level(np.array([0, layer]), level, styles.GUIDE, "level 1/α"))

    note = f"the limit's {jumps}" if (jumps := parts.jump_times(study, case)) else ""
    title, where = study.describe(case), study.labels(case)
    position = Axis("position x", limits=scales.widened(Axis(""), (start, end), 0.02, 0))
    return [
        Panel(title, position, density, whole, where, note),
        Panel(title, Axis("distance x − Λ from the front"), density, near, where),
    ]


def _coarse(x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Means over runs of bins, if there are more bins than a panel can show."""
    if len(x) <= _MOST_POINTS:
        return x, u
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_POINTS))
    sizes = np.diff(starts, append=len(x))
    return np.add.reduceat(x, starts) / sizes, np.add.reduceat(u, starts) / sizes
