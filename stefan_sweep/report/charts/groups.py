"""The chart of each group's loss beside the total."""

from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.groups import GROUP
from stefan_sweep.report.captions import unsolved_note
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, in_pairs, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.charts.series import curve_series, horizontal_line, thinned, time_axis
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import FEW_GROUPS, StudyView
from stefan_sweep.report.wording import when

_TOTAL = Style(styles.INK, width=1.6)
_RANGE = Style("#8c8c8c", "dot", width=0.6)
_MOST_NAMED, _MOST_TIMES, _MOST_PANELS = 5, 300, 12


def group_lines(study: StudyView) -> list[tuple[Index, Style, str]]:
    """The total and the groups that get lines of their own, with their styles and names.

    Of many groups those are the first few, which `StudyView` makes the hardest hit.
    """
    count = study.dataset.sizes.get(GROUP, 0)
    named = range(count if count <= FEW_GROUPS + 1 else _MOST_NAMED + 1)
    looks = [_TOTAL, *(replace(styles.categorical(k), marker="") for k in named)]
    return [({GROUP: k}, looks[k], study.naming.value(GROUP, {GROUP: k})) for k in named]


def groups_chart(total: StudyView, medium: Medium) -> Chart:
    """A panel for each case, with a line for each group. Many groups are ranked in a second."""
    study, axes = total.by_group, total.case_axes
    count, lines = study.count([GROUP]) - 1, group_lines(study)
    has_many = count > FEW_GROUPS
    most = min(medium.most_panels, _MOST_PANELS) // (1 + 2 * has_many)
    cases, left_out = shown_points(total, axes, most)
    name = "loss_mean" if study.has_repeats else study.curve_name("loss")
    y = Axis(study.worded("mean loss" if study.has_repeats else "loss L"))
    panels = []
    for case in cases:
        run = {**case, **study.finest, **study.first_repeat}
        curves = [study.curve(name, {**run, GROUP: k}) for k in range(count + 1)]
        series = [
            curve_series(thinned(curves[at[GROUP]], 400), look, own) for at, look, own in lines
        ]
        title, where = total.describe(case), total.labels(case)
        panels.append(
            Panel(title, time_axis(study.dataset), y, series + _range(curves) * has_many, where)
        )
        if has_many:
            finals = np.array([curve.loss[-1] for curve in curves])
            ranked = Axis(f"{y.label} at the end")
            panels.append(
                Panel(title, Axis("rank of the group"), ranked, _ranks(finals, lines), where)
            )
    subject = "The mean loss" if study.has_repeats else "The loss L"
    sample = f", {study.describe_sample(True)}" if study.has_repeats else total.describe_finest()
    is_one_of_many = study.describe_repeats() and not study.has_repeats
    notes = [
        study.worded(f"{subject} of each group over time, and their total by shares")
        + f"{sample}.",
        when(has_many, f"Of the {count:,} groups, the {_MOST_NAMED} with the most are named."),
        when(is_one_of_many, f"The runs are those of {study.describe(study.first_repeat)}."),
        unsolved_note(total),
        left_out,
    ]
    return Chart("Groups", in_pairs(panels) if has_many else in_grid(panels, total, axes), notes)


def _range(curves: list[Curve]) -> list[Series]:
    """The band from the least of the curves to the largest."""
    t = np.array(evenly_chosen(curves[0].t.tolist(), _MOST_TIMES))
    values = np.array([curve.at(t) for curve in curves])
    band = values.min(axis=0), values.max(axis=0)
    return [Series(t, band[0], _RANGE, "range of all groups", stepped=True, band=band)]


def _ranks(finals: np.ndarray, lines: list[tuple[Index, Style, str]]) -> list[Series]:
    """The groups' final values in falling order, with the total's line and the named ones' dots."""
    order = np.argsort(-finals[1:], kind="stable")
    x, ranks = np.arange(1.0, len(finals)), np.argsort(order).astype(float) + 1
    series = [Series(x, finals[1:][order], replace(_RANGE, dash="solid", width=1.1))]
    series.append(horizontal_line(x, finals[0], *lines[0][1:]))
    for k, (_, style, name) in enumerate(lines[1:], 1):
        dot = replace(style, dash="none", marker="circle")
        series.append(Series(ranks[[k - 1]], finals[[k]], dot, name))
    return series
