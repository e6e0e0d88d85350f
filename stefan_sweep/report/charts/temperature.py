"""The chart of the temperature field u(t, x), with the front and the critical level 1/α.

docs/methods.md, "The temperature field", defines u.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.datasets.coordinates import has_spikes
from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import FEEDBACK_LAWS
from stefan_sweep.model.field import FEWEST_BINS, FRONT, LAYER
from stefan_sweep.model.front import Front
from stefan_sweep.model.network import NETWORK_KEYS
from stefan_sweep.model.problem import PROBLEM_KEYS
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_pairs, shown_points
from stefan_sweep.report.charts.freezing import neumann_temperature
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series
from stefan_sweep.report.charts.series import horizontal_line, jump_note
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import setting, when, with_unit

_DENSITY = Axis("density u(t, x)")
_LEVEL_NOTE = "A jump sweeps up a layer whose mean u is 1/α."
_MOST_TIMES = 8
_MOST_POINTS = 600
_MOST_CASES = 16
_SPIKE_RATIO = 20
_LEAST_BINS_IN_LAYER = 5
_NEGLIGIBLE_SHARE = 0.02


def temperature_chart(study: StudyView, medium: Medium) -> Chart:
    """Two panels for each case, with u at several times, from the first run on the finest mesh.

    Each group is a case. One with a leak or a reset has no front, and gets a single panel.
    """
    study, front = study.by_group, study.curve_name("front")
    freezes = "final_front" in study
    most = min(medium.most_panels // (1 + (front in study and not freezes)), _MOST_CASES)
    cases, left_out = shown_points(study, study.case_axes, most)
    run = study.finest | study.first_repeat
    count = study.count(["field_t"])
    times = evenly_chosen(range(count), _MOST_TIMES)
    panels, windows = [], []
    for case in cases:
        if freezes:
            panels.append(_panel_of_liquid(study, case, run, times))
        elif front in study and len(study.curve(front, {**case, **run}).t):
            windows.append(_window(study, {**case, **run}))
            panels += _panels(study, case, run, times, windows[-1])
        else:
            panels.append(_panel_over_x(study, case, run, times))
    title, subject = "Temperature", "The density of the survivors where the front travels"
    if freezes:
        subject = "The temperature less the melting point, which is 0 in the solid"
    elif has_spikes(study.dataset):
        of = "voltage" if "voltage" in study else "voltage's distance X below the threshold"
        title, subject = "Voltage", f"The density of the {of}, among the neurons not resting"
    elif not windows:
        subject = "The density of the survivors' distance X from zero"
    notes = [
        f"{subject}, as a mean over each bin" + (f", for {study.describe(run)}." if run else "."),
        when(windows, "Dotted lines mark the front x = Λ."),
        when(windows and any(_level(study, case) for case in cases), _LEVEL_NOTE),
        f"Of the {count} times, {len(times)} are shown." if len(times) < count else "",
        left_out,
    ]
    return Chart(title, in_pairs(panels), notes, _hints(study, windows) if windows else [])


def critical_level(front: Front) -> float:
    """The density 1/α that sets off a jump, or 0 if this front has no such constant level."""
    return 1 / float(front.alpha) if front.cascades and front.law.is_linear else 0.0


def _level(study: StudyView, case: Index) -> float:
    """The critical level of one case. Keys that the case does not fix have their defaults."""
    given = {name: key.default for name, key in PROBLEM_KEYS.items()} | study.parameters(case)
    is_network = study.groups or any(map(given.get, NETWORK_KEYS))
    is_own_law = given["feedback"] not in FEEDBACK_LAWS
    return 0.0 if is_network or is_own_law else critical_level(Front.of(given))


class _Window(NamedTuple):
    """The range of x that is shown, and the depth of the layer ahead of the front."""

    start: float
    end: float
    layer: float


def _window(study: StudyView, index: Index) -> _Window:
    """The range of x that the front crosses until the field's last time, and a little beyond."""
    x, t = study.pick("x", {}), study.pick("field_t", {})
    given, loss = study.parameters(index), study.run(index)
    front = study.curve(study.curve_name("front"), index)
    last = t.max() or given["horizon"]
    # With nobody left, the front may run off to any distance.
    path = front.loss[(front.t <= last) & (loss.at(front.t) < 1) & np.isfinite(front.loss)]
    low, high = path.min(initial=0), path.max(initial=0)
    half_bin = (x[1] - x[0]) / 2 if len(x) > 1 else abs(x[0])
    layer = max(LAYER * given["volatility"] * math.sqrt(last), _LEAST_BINS_IN_LAYER * 2 * half_bin)
    start, end = x[0] - half_bin, x[-1] + half_bin
    if loss.at(np.array([last]))[0] == 1:  # the path lacks the last jump, so follow the field
        fields = np.nan_to_num(study.pick("temperature", index))
        high = x[(fields > _NEGLIGIBLE_SHARE * fields.max()).any(axis=0)].max(initial=high)
    left = max(low - 0.03 * (high - low), start)
    right = min(high + max(layer / 2, (high - low) / 4), end)
    return _Window(left, right, layer) if left < right else _Window(start, end, layer)


def _hints(study: StudyView, windows: list[_Window]) -> list[str]:
    """Advice on the field's bins, if too few of them lie in some window."""
    x = study.pick("x", {})
    counts = [int(((x >= window.start) & (x <= window.end)).sum()) for window in windows]
    if min(counts) >= min(FEWEST_BINS, len(x) / 4):
        return []
    return [
        f"Only {min(counts)} bins lie where the front travels. For finer ones, give the field "
        f"x_max: {FRONT}, or a lower number."
    ]


def _panels(
    study: StudyView, case: Index, run: Index, times: list[int], window: _Window
) -> list[Panel]:
    """Two panels: u over x, and u over the distance from the front.

    `times` are positions on the axis `field_t`.
    """
    index, (start, end, layer) = {**case, **run}, window
    level, x = _level(study, case), study.pick("x", {})
    t, fields = study.pick("field_t", {})[times], study.pick("temperature", index)[times]
    seen = (x >= start) & (x <= end)
    peak, density = _density_axis(t, fields[:, seen], level)
    fronts = study.curve(study.curve_name("front"), index).at(t)
    fronts = np.where(study.run(index).at(t) < 1, fronts, np.nan)

    whole, near = [], []
    lines = _profiles(study, t, x[seen], fields[:, seen])
    for line, u, front in zip(lines, fields, fronts, strict=True):
        dotted = replace(line.style, dash="dot")
        whole += [line, Series(np.full(2, front), np.array([0, peak]), dotted, where=line.where)]
        ahead = (x >= front) & (x <= front + layer)
        distance, values = _merged_bins(x[ahead] - front, u[ahead])
        near.append(replace(line, x=distance, y=values))
    if level:
        whole.append(horizontal_line(np.array([start, end]), level, styles.GUIDE, "level 1/α"))
        near.append(horizontal_line(np.array([0, layer]), level, styles.GUIDE, "level 1/α"))

    note = f"the limit's {jumps}" if (jumps := jump_note(study, case)) else ""
    title, where = study.describe(case), study.labels(case)
    position = Axis("position x", limits=(start - 0.02 * (end - start), end))
    return [
        Panel(title, position, density, whole, where, note),
        Panel(title, Axis("distance x − Λ from the front"), density, near, where),
    ]


def _profiles(study: StudyView, t: Floats, x: Floats, fields: Floats) -> list[Series]:
    """A line over x for the field at each time."""
    series = []
    for rank, (time, u) in enumerate(zip(t, fields, strict=True)):
        style, label = styles.ordered(rank, len(t)), setting("t", time, study.unit("field_t"))
        where = {"t": label.removeprefix("t = ")}
        series.append(Series(*_merged_bins(x, u), style, label, where=where))
    return series


def _panel_over_x(study: StudyView, case: Index, run: Index, times: list[int]) -> Panel:
    """One panel with the density over X itself or over the voltage, as far as the mass goes."""
    name, axis = ("voltage_density", "voltage") if "voltage" in study else ("temperature", "x")
    x, t = study.pick(axis, {}), study.pick("field_t", {})[times]
    fields = study.pick(name, {**case, **run})[times]
    tops = np.nan_to_num(fields).max(axis=1, keepdims=True)
    depth = x if axis == "x" else -x
    seen = depth <= depth[(fields > 1e-3 * tops).any(axis=0)].max(initial=depth.min())
    across = Axis("distance X below the threshold" if has_spikes(study.dataset) else "distance X")
    density = _density_axis(t, fields, 0.0)[1]
    if axis == "voltage":
        across = Axis(study.naming.heading(axis))
        density = replace(density, label=with_unit("density", study.unit(name)))
    series = _profiles(study, t, x[seen], fields[:, seen])
    return Panel(study.describe(case), across, density, series, study.labels(case))


def _panel_of_liquid(study: StudyView, case: Index, run: Index, times: list[int]) -> Panel:
    """One panel with the temperature in kelvin, beside Neumann's."""
    x, t, index = study.pick("x", {}), study.pick("field_t", {})[times], {**case, **run}
    series = _profiles(study, t, x, study.pick("temperature", index)[times])
    for time, own in zip(t, list(series), strict=True):
        series += [replace(one, where=own.where) for one in neumann_temperature(study, index, time)]
    across = Axis(with_unit("position x", study.unit("x")))
    up = Axis(with_unit("temperature", study.unit("temperature")))
    title, where, note = study.describe(case), study.labels(case), jump_note(study, case)
    return Panel(title, across, up, series, where, note)


def _density_axis(t: Floats, fields: Floats, level: float) -> tuple[float, Axis]:
    """The highest density that is shown, and the axis for these fields and the critical level."""
    tops = np.nan_to_num(fields).max(axis=1, initial=0)
    # A point start is a spike at t = 0, which would flatten the rest.
    is_spike = (t == 0) & (tops > _SPIKE_RATIO * (tops[t > 0].max(initial=0) or np.inf))
    peak = max(tops[~is_spike].max(), level)
    return peak, replace(_DENSITY, limits=(-0.05 * peak, 1.3 * peak) if is_spike.any() else None)


def _merged_bins(x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """The means of x and u over neighbouring bins, if there are more than a panel can show."""
    if len(x) <= _MOST_POINTS:
        return x, u
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_POINTS))
    sizes = np.diff(starts, append=len(x))
    return np.add.reduceat(x, starts) / sizes, np.add.reduceat(u, starts) / sizes
