"""The chart of local rates: minus the slope of log error between neighbouring meshes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.analysis.order import USUAL_ORDER
from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_columns, in_grid, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.charts.series import horizontal_line, step_axis
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import fraction, joined, setting
from stefan_sweep.study.references import LIMIT_REFERENCE

_CAPTION = "The rate between each mesh and the next coarser one, against the limit."
_MOST_POWERS = 12
_MOST_METHODS = 8


def local_rate_chart(study: StudyView, medium: Medium) -> Chart:
    """The local rates over the steps, beside the rates that they should approach."""
    runs = study.points(study.case_axes)
    is_conjectured = study.conjectured() and all(study.expected_rate(at, "sup") for at in runs)
    build = _against_conjecture if is_conjectured and "case" not in study else _by_method
    rows, notes = build(study, medium)
    if repeats := study.describe_repeats():
        notes.append(f"Each is a mean over {repeats}.")
    if any(any(one.hollow) for row in rows for panel in row for one in panel.series):
        notes.append("Hollow points: the noise exceeds the sup error on one of the two meshes.")
    return Chart("Local rates", rows, [_CAPTION, *notes])


def _rate_series(study: StudyView, index: Index, metric: str, style: Style, line: Index) -> Series:
    """The local rates of one line of the panel at `index`, each at the finer of its two meshes."""
    at = study.measured({**index, **line}, metric, LIMIT_REFERENCE)
    is_noise = np.array([study.is_below_noise({**at, study.mesh: m}) for m in study.coarse_to_fine])
    n, rates = study.steps(at)[1:], study.by_mesh("local_rate", at)[1:, 0]
    hollow = (is_noise[1:] | is_noise[:-1]).tolist()
    return Series(n, rates, style, study.describe(line), hollow=hollow, where=study.labels(line))


def _by_method(study: StudyView, medium: Medium) -> tuple[list[list[Panel]], list[str]]:
    """Rows and notes for any study: a panel for each problem and metric, a line for each method."""
    shared = study.count(study.method_axes) <= _MOST_METHODS
    axes = study.problem_axes if shared else study.case_axes
    cases, left_out = shown_points(study, axes, medium.most_panels // len(study.metrics))
    methods = list(study.points(study.method_axes if shared else []))
    panels = [[_panel(study, case, methods, metric) for metric in study.metrics] for case in cases]
    return in_columns(panels), [left_out]


def _panel(study: StudyView, case: Index, methods: Sequence[Index], metric: str) -> Panel:
    series = [
        _rate_series(study, case, metric, styles.categorical(number), method)
        for number, method in enumerate(methods)
    ]
    if any(study.expected_rate({**case, **method}, metric) == USUAL_ORDER for method in methods):
        steps = np.concatenate([one.x for one in series])
        series.append(horizontal_line(steps, USUAL_ORDER, styles.GUIDE, "expected rate 1/2"))
    title = joined(METRICS[metric].title, study.describe(case))
    return Panel(title, step_axis(study), Axis("local rate"), series, study.labels(case))


def _against_conjecture(study: StudyView, medium: Medium) -> tuple[list[list[Panel]], list[str]]:
    """Rows and notes for the paper's monomial densities: a line for each power a."""
    axes = [axis for axis in study.case_axes if axis != "a"]
    cases, left_out = shown_points(study, axes, medium.most_panels)
    powers = list(study.points(["a"] if "a" in study.axes else []))
    shown = evenly_chosen(sorted(powers, key=lambda at: study.pick("a", at)), _MOST_POWERS)
    pairs = [_conjecture_panels(study, case, shown) for case in cases]
    notes = ["Dashed lines are the conjectured rates 1/(2(a+1)).", left_out]
    if len(shown) < len(powers):
        notes.append(f"Of the {len(powers)} values of a, {len(shown)} are shown.")
    if medium.has_pickers or len(cases) <= 2:
        return in_columns([list(pair) for pair in pairs]), notes
    return in_grid([rates for rates, _ in pairs], study, axes), notes


def _conjecture_panels(
    study: StudyView, case: Index, powers: Sequence[Index]
) -> tuple[Panel, Panel]:
    """Two panels: the rates with their conjectured values, and the distances between the two."""
    rates, targets, gaps = [], [], []
    for rank, power in enumerate(powers):
        style = styles.ordered(rank, len(powers), marked=True)
        target = float(study.pick("conjectured_rate", power))
        one = _rate_series(study, case, "sup", style, power)
        rates.append(replace(one, label=setting("a", study.pick("a", power))))
        gaps.append(replace(rates[-1], y=np.abs(one.y - target)))
        guide = replace(styles.GUIDE, colour=style.colour)
        label = fraction(target)
        targets.append(horizontal_line(one.x, target, guide, end_label=label, where=one.where))
    # The conjectured rates crowd together as a grows, and a logarithmic axis parts them.
    logarithmic = len(powers) > 1 and all((one.y > 0.01).all() for one in rates)
    title, x, where = study.describe(case), step_axis(study), study.labels(case)
    return (
        Panel(title, x, Axis("local rate, sup norm", logarithmic), targets + rates, where),
        Panel(title, x, Axis("distance from 1/(2(a+1))", logarithmic=True), gaps, where),
    )
