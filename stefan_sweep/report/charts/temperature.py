"""The temperature field u(t, x), with the front and the critical level 1/α."""

import math
from dataclasses import replace

import numpy as np

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import parts, styles
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import setting

_DENSITY = Axis("density u(t, x)")
_MOST_TIMES = 8
_MOST_POINTS = 600
_MOST_CASES = 16
_SPIKE = 20


def temperature_chart(study: StudyView, medium: Medium) -> Chart:
    most = min(medium.most_panels // 2, _MOST_CASES)
    cases, left_out = parts.some_points(study, study.case_axes, most)
    run = study.finest | study.first_repeat
    count = study.count(["field_t"])
    times = evenly(range(count), _MOST_TIMES)
    panels = [panel for case in cases for panel in _panels(study, case, run, times)]
    notes = [
        "The density of the survivors, as a mean over each bin"
        + (f", for {study.describe(run)}." if run else "."),
        "Dotted lines mark the front x = Λ.",
        "A jump sweeps up a layer whose mean u is 1/α." * any(_level(study, c) > 0 for c in cases),
        f"Of the {count} times, {len(times)} are shown." if len(times) < count else "",
        left_out,
    ]
    return Chart("Temperature", parts.in_pairs(panels), notes)


def critical_level(alpha: float, feedback: str, delay: float) -> float:
    """1/α where that is the density which sets off a jump, or else 0."""
    return 1 / float(alpha) if alpha > 0 and feedback == "linear" and not delay else 0.0


def _level(study: StudyView, case: Index) -> float:
    given = study.parameters(case)
    return critical_level(given["alpha"], given["feedback"], given["delay"])


def _panels(study: StudyView, case: Index, run: Index, times: list[int]) -> tuple[Panel, Panel]:
    """The whole field, and the layer ahead of the front."""
    index = {**case, **run}
    level, x = _level(study, case), study.pick("x", {})
    t, fields = study.pick("field_t", {})[times], study.pick("temperature", index)[times]
    fronts = study.curve("front", index).at(t)
    tops = np.nan_to_num(fields).max(axis=1)
    # A point start is a spike at t = 0, which would flatten the rest.
    is_spike = (t == 0) & (tops > _SPIKE * (tops[t > 0].max(initial=0) or np.inf))
    peak = max(tops[~is_spike].max(), level)
    density = replace(_DENSITY, limits=(-0.05 * peak, 1.3 * peak)) if is_spike.any() else _DENSITY
    visible = x[(fields > 0.02 * peak).any(axis=0)]
    fronts = np.where(tops > 0, fronts, np.nan)  # with nobody left, it may run off to any distance
    end = max(visible.max(initial=x[0]), 1.05 * fronts[np.isfinite(fronts)].max(initial=0))
    start = 2 * x[0] - x[:2].mean() if len(x) > 1 else 0.0
    # Diffusion shapes u within a few σ√t of the front.
    spread = float(study.parameters(case)["volatility"]) * math.sqrt(t.max())
    layer = max(2 * spread, 20 * abs(x[0] - start))

    whole, near = [], []
    for rank, (time, u, front) in enumerate(zip(t, fields, fronts, strict=True)):
        style, label = styles.of_rank(rank, len(t)), setting("t", time)
        where = {"t": label.removeprefix("t = ")}
        whole.append(Series(*_coarse(x[x <= end], u[x <= end]), style, label, where=where))
        dotted = replace(style, dash="dot")
        whole.append(Series(np.full(2, front), np.array([0, peak]), dotted, where=where))
        ahead = (x >= front) & (x <= front + layer)
        near.append(Series(*_coarse(x[ahead] - front, u[ahead]), style, label, where=where))
    if level:
        whole.append(parts.level(np.array([start, end]), level, styles.GUIDE, "level 1/α"))
        near.append(parts.level(np.array([0, layer]), level, styles.GUIDE, "level 1/α"))

    note = f"the limit's {jumps}" if (jumps := parts.jump_times(study, case)) else ""
    title, where = study.describe(case), study.labels(case)
    return (
        Panel(title, Axis("position x"), density, whole, where),
        Panel(title, Axis("distance x − Λ from the front"), density, near, where, note),
    )


def _coarse(x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Means over runs of bins, if there are more bins than a panel can show."""
    if len(x) <= _MOST_POINTS:
        return x, u
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_POINTS))
    sizes = np.diff(starts, append=len(x))
    return np.add.reduceat(x, starts) / sizes, np.add.reduceat(u, starts) / sizes
