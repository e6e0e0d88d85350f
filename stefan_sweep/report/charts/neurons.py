"""The charts of neurons: the firing rate over time, and the steady rates over a parameter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.coordinates import STATE
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines import NOISY
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP
from stefan_sweep.report.captions import unsolved_note
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, in_pairs, shown_points
from stefan_sweep.report.charts.groups import group_lines
from stefan_sweep.report.charts.maps import broken_line
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.charts.quantities import x_positions
from stefan_sweep.report.charts.roles import PlotFlags, Roles, StylesByLabel
from stefan_sweep.report.charts.series import curve_series, jump_note, thinned, time_axis
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import when, with_unit
from stefan_sweep.study.parameters import CASE

_RUN, _LIMIT = Style(styles.BLUE), Style(styles.VERMILION, "dash", width=0.9)
_BRANCH, _STATE = Style(styles.BLUE), Style(styles.BLUE, "none", "circle", width=0.7)
# A longer run's rate is averaged over several steps. Particles' is so noisy that it needs more.
_MOST_RATES, _MOST_NOISY_RATES = 2000, 500
_MOST_PANELS, _MOST_DOTS = 12, 80
# Rates that span more than this ratio get a logarithmic axis, which spans at most the second.
_WIDE, _WIDEST = 30, 1e5


def firing_rate_chart(total: StudyView, medium: Medium) -> Chart:
    """A panel for each case, with the rate on the finest mesh for each group, and the limit's."""
    study, axes, longest = total.by_group, total.case_axes, 1
    cases, left_out = shown_points(total, axes, min(medium.most_panels, _MOST_PANELS))
    lines = group_lines(study) or [({}, _RUN, study.describe(study.finest))]
    panels = []
    for case in cases:
        run, series = {**case, **study.finest, **study.first_repeat}, list[Series]()
        for at, style, label in lines if study.has_scheme else ():
            most = _MOST_NOISY_RATES if study.parameters(case)["engine"] in NOISY else _MOST_RATES
            rate, steps = _mean_rates(study.curve("firing_rate", {**run, **at}), most)
            thin = replace(style, width=0.6) if at.get(GROUP) else style  # so the total shows
            series.append(curve_series(rate, thin, label))
            longest = max(longest, steps)
        if "limit_firing_rate" in study:
            look = (_LIMIT, "limit") if study.has_scheme else (_RUN, "")
            series.append(
                curve_series(_thinned_rate(total.curve("limit_firing_rate", case)), *look)
            )
        title, where, note = total.describe(case), total.labels(case), jump_note(total, case)
        y = _rate_axis(series, with_unit("firing rate", study.unit("late_firing_rate")))
        panels.append(Panel(title, time_axis(study.dataset), y, series, where, note))
    subject = f"The mean firing rate of a neuron{total.describe_finest()}."
    notes = [when(longest > 1, f"A rate is the mean over up to {longest:,} steps.")]
    if any(total.jumps(case) for case in cases):
        notes.append("At a blow-up the limit's rate is infinite, and leaves the panel.")
    if study.describe_repeats():
        notes.append(f"The runs are those of {study.describe(study.first_repeat)}.")
    notes = [subject, *notes, unsolved_note(total), left_out]
    return Chart("Firing rate", in_grid(panels, total, axes), notes)


def _mean_rates(rate: Curve, most: int) -> tuple[Curve, int]:
    """At most so many rates, each held over the steps that it is the mean of, and their number."""
    spikes = Curve(rate.t, np.cumsum(rate.loss * np.diff(rate.t, prepend=0.0)))
    steps = max(-(-(len(spikes.t) - 1) // most), 1)
    rows = np.unique(np.append(np.arange(0, len(spikes.t), steps), len(spikes.t) - 1))
    rates = np.diff(spikes.loss[rows]) / np.diff(spikes.t[rows])
    return Curve(spikes.t[rows], np.append(rates, rates[-1:] if len(rates) else np.nan)), steps


def _thinned_rate(rate: Curve) -> Curve:
    """A limit's rate with fewer rows, chosen on a scale on which a blow-up hides nothing."""
    values = np.minimum(rate.loss, 1e300)
    unit = np.median(values) or 1.0
    thin = thinned(replace(rate, loss=np.arcsinh(np.minimum(values / unit, _WIDEST) * 100)), 2000)
    return replace(thin, loss=np.sinh(thin.loss) / 100 * unit)


def _rate_axis(series: list[Series], label: str) -> Axis:
    """The axis of rates over time, which leaves out the briefest peaks of a limit."""
    end = max(one.x[-1] for one in series)
    t = np.linspace(0, end, 2001)[1:]
    rates = np.array([Curve(one.x, one.y, not one.stepped).at(t) for one in series])
    rates = rates[rates > 0]
    if not len(rates):
        return Axis(label)
    usual, high, top = np.quantile(rates, [0.5, 0.999, 1])
    if max(np.nanmax(one.y, initial=0) for one in series) < _WIDE * usual:
        return Axis(label, limits=(-0.03 * top, 1.1 * top))
    top = max(3 * high, *(np.nanmax(one.y, initial=0) * 1.3 for one in series if one.stepped), 0)
    return Axis(label, True, (max(np.quantile(rates, 0.03) / 2, top / _WIDEST), top))


def steady_chart(total: StudyView, medium: Medium) -> Chart:
    """The bifurcation diagram: the steady rates over the longest axis, for each group."""
    study = total.by_group
    sizes = {axis: study.count([axis]) for axis in total.case_axes}
    roles = Roles(study.naming, sizes, PlotFlags(), StylesByLabel())
    dim = roles.longest_first()[0]
    keys = roles.numeric_keys(dim)
    key = keys[0] if keys and (dim != CASE or len(study.naming.case_keys) == 1) else dim
    x, across = x_positions(roles, key)
    roles.assign([dim])
    groups: list[Index] = [at for at, *_ in group_lines(study)] or [{}]
    points, left_out = roles.panels(max(min(medium.most_panels, _MOST_PANELS) // len(groups), 1))
    rates, order = study.dataset["steady_rate"], np.argsort(x, kind="stable")
    known = rates.values[rates.values > 0]
    label = with_unit("steady rate", study.unit("steady_rate"))
    y = Axis(label, bool(len(known) and known.max() > _WIDE * known.min()))
    if y.logarithmic and known.min() < known.max() / 1e12:
        y = replace(y, limits=(known.max() / 1e12, 2 * known.max()))

    def at(point: Index) -> Floats:
        own = rates.isel(dict.fromkeys(set(rates.dims) - {dim, STATE}, 0) | dict(point))
        return own.transpose(dim, STATE).values[order]

    # Several groups' states may change their order, so only a single state can be followed.
    panels, has_branches = [], len(groups) <= 2 or rates.sizes[STATE] == 1
    for point, group in ((point, group) for point in points for group in groups):
        values, series = at({**point, **group}), []
        if key != CASE and not across.names and has_branches:
            totals = at({**point, GROUP: 0} if group else point)
            series.append(broken_line(_branches(x[order], totals, values), _BRANCH, ""))
        if len(x) <= _MOST_DOTS or not series:
            series.append(Series(x[order].repeat(values.shape[1]), values.ravel(), _STATE))
        index = {**point, **group}
        panels.append(Panel(study.describe(index), across, y, series, study.labels(index)))
    none = int((study.dataset["state_count"] == 0).sum())
    notes = [
        "The rates at which the neurons can fire for ever. A state need not be stable.",
        when(
            len(groups) > 2, "These are the states that a search has found, and there may be more."
        ),
        when(none, f"There is none in {none:,} of {study.dataset['state_count'].size:,} cases."),
        left_out,
    ]
    return Chart("Steady rates", in_pairs(panels), notes)


def _branches(x: Floats, totals: Floats, values: Floats) -> Floats:
    """The segments that join the states of neighbouring x, of shape (segment, end, coordinate).

    `totals` order the states, and `values` are drawn. Both have the shape (x, state). Where one x
    has more states, an odd one has come from infinity, and the nearest two have met in a fold.
    """
    segments = []
    for pair in pairwise(range(len(x))):
        fewer, more = sorted(pair, key=lambda k: np.isfinite(totals[k]).sum())
        few, many = (np.flatnonzero(np.isfinite(totals[k])).tolist() for k in (fewer, more))
        many = many[: len(many) - (len(many) - len(few)) % 2]
        while len(many) > len(few):
            k = int(np.diff(np.log(totals[more, many] + 1e-300)).argmin())
            segments.append([(x[more], values[more, many.pop(k)]) for _ in range(2)])
        ends = zip(few, many, strict=True)
        segments += [[(x[fewer], values[fewer, i]), (x[more], values[more, j])] for i, j in ends]
    return np.reshape(segments, (-1, 2, 2))
