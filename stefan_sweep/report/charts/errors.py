"""The charts of errors: against the number of steps, and against the run time.

docs/methods.md, "Errors and rates", defines the errors, the fitted rates and the expected ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, product

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.analysis.order import USUAL_ORDER
from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.captions import error_note
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_columns, in_grid, in_rows, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.charts.series import mean_with_range, power_law, range_note, step_axis
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    M1_NOTE,
    UNRELIABLE,
    against,
    fraction,
    joined,
    rate_remark,
    unreliable_note,
    when,
)

_HOLLOW_NOTE = "Hollow points: the noise exceeds the sup error."
_JUMP_NOTE = "Where the limit has a jump, the sup error need not tend to zero."
_MOST_LINES_IN_SMALL_PANEL = 4
_MOST_LINES = 16


def _error_axis(metric: str) -> Axis:
    return Axis(f"{METRICS[metric].title} error", logarithmic=True)


def _error_series(study: StudyView, at: Index, style: Style, label: str) -> Series:
    """The errors over the steps, for one case, metric and reference.

    A point is hollow where the noise exceeds the sup error.
    """
    hollow = [study.is_below_noise({**at, study.mesh: mesh}) for mesh in study.coarse_to_fine]
    errors = study.by_mesh("error", at)
    return mean_with_range(study.steps(at), errors, style, label, hollow=hollow)


def _notes(
    study: StudyView, cases: list[Index], panels: list[Panel], metrics: list[str]
) -> list[str]:
    """The caption's sentences for the bands, hollow points and marks that the panels have."""
    shown = [{**case, "metric": study.metrics.index(each)} for case in cases for each in metrics]
    flags = {flag for at in shown for flag in study.unreliable_flags(at)}
    series = [one for panel in panels for one in panel.series]
    return [
        range_note(study),
        when(any(any(one.hollow) for one in series), _HOLLOW_NOTE),
        when(any(UNRELIABLE in one.remark for one in series), unreliable_note(flags)),
        when(
            "sup" in metrics and any(map(study.jumps_after_start, cases)), study.worded(_JUMP_NOTE)
        ),
    ]


def error_chart(study: StudyView, medium: Medium, metric: str = "sup") -> Chart:
    """The errors over the steps, in one metric on paper, and in all metrics on the page.

    Each problem has a panel with a line for each method and reference. If that would be too many
    lines, each method gets panels of its own.
    """
    metrics = study.metrics if medium.has_pickers else [metric]
    lines = study.count(study.method_axes) * len(study.step_references)
    has_large_panels = medium.has_pickers or study.count(study.problem_axes) == 1
    methods_share_panel = lines <= (_MOST_LINES if has_large_panels else _MOST_LINES_IN_SMALL_PANEL)
    axes = study.problem_axes if methods_share_panel else study.case_axes
    methods = list(study.points(study.method_axes if methods_share_panel else []))
    cases, left_out = shown_points(study, axes, medium.most_panels)
    panels = [_error_panel(study, case, methods, each) for case in cases for each in metrics]
    kind = "Errors" if metrics[1:] else f"{METRICS[metric].title} errors"
    kind, measured = kind[0].upper() + kind[1:], " and ".join(map(against, study.step_references))
    notes = [study.worded(f"{kind} of the loss L {measured}."), error_note(study), left_out]
    notes += _notes(study, cases, panels, metrics)
    if any(one.remark for panel in panels for one in panel.series):
        notes.insert(1, _rate_note(study))
    notes.append(when("m1" in metrics, M1_NOTE))
    return Chart(kind, in_grid(panels, study, axes), notes)


def _rate_note(study: StudyView) -> str:
    """The caption's sentences on how the rates in the legend were fitted."""
    least = study.dataset.attrs.get("fit_from")
    fit = "minus the slope of a straight fit" + when(least, f", from {least} steps on,")
    if not (repeats := study.describe_repeats()):
        return f"A rate is {fit} to its points."
    return (
        f"Each of the {repeats} has a rate, which is {fit} to its own errors. The legend gives "
        "their mean, which may differ from the slope of the line that is drawn."
    )


def _error_panel(study: StudyView, case: Index, methods: Sequence[Index], metric: str) -> Panel:
    """One panel, with a line for each method and reference, and at most one expected slope."""
    series: list[Series] = []
    guide: list[Series] = []
    lines = product(enumerate(methods), enumerate(study.step_references))
    for (m, method), (r, reference) in lines:
        style = styles.categorical(m, r) if len(methods) > 1 else styles.categorical(r)
        at = study.measured({**case, **method}, metric, reference)
        named = not method or len(study.step_references) > 1
        label = joined(study.describe(method), when(named, against(reference)))
        one = _error_series(study, at, style, label)
        remark = rate_remark(study.pick("rate", at), study.pick("rate_unreliable", at))
        series.append(replace(one, remark=remark, where=study.labels(method)))
        if reference == study.step_references[-1] and not guide:
            guide = _expected_slope(one, study.expected_rate({**case, **method}, metric))
    x, y = step_axis(study), _error_axis(metric)
    return Panel(study.describe(case), x, y, series + guide, study.labels(case))


def _expected_slope(errors: Series, rate: float | None) -> list[Series]:
    """A guide beside the errors that falls at the expected rate, if one is known."""
    if rate is None:
        return []
    if rate == USUAL_ORDER:
        return power_law(errors, rate, styles.GUIDE, "expected rate 1/2")
    remark = f"rate {fraction(rate)}"
    return power_law(errors, rate, styles.GUIDE, "conjectured 1/(2(a+1))", remark=remark)


def cost_chart(study: StudyView, medium: Medium) -> Chart:
    """Each method's errors, over the steps and over the run time, by problem and metric."""
    reference = min(study.step_references, key=lambda each: not each.is_limit)
    most = medium.most_panels // (2 * len(study.metrics))
    problems, left_out = shown_points(study, study.problem_axes, most, "problems")
    panels, notes = [], [f"Errors {against(reference)}, by what they cost.", left_out]
    for problem, metric in product(problems, study.metrics):
        by_steps, by_time = [], []
        methods = list(islice(_methods(study, problem, reference), _MOST_LINES + 1))
        if len(methods) > _MOST_LINES:
            notes.append(f"Only the first {_MOST_LINES} methods are shown.")
        for number, (source, index, label) in enumerate(methods[:_MOST_LINES]):
            at = source.measured(index, metric, reference)
            by_steps.append(_error_series(source, at, styles.categorical(number), label))
            by_time.append(replace(by_steps[-1], x=source.by_mesh("seconds", at).mean(axis=1)))
        title, where, y = study.describe(problem), study.labels(problem), _error_axis(metric)
        for label, series in (("steps", by_steps), ("run time in core seconds", by_time)):
            panels.append(Panel(title, Axis(label, logarithmic=True), y, series, where))
    notes += _notes(study, problems, panels, study.metrics)
    return Chart("Cost", in_columns(in_rows(panels, 2 * len(study.metrics))), notes)


def _methods(
    study: StudyView, problem: Index, reference: str
) -> Iterator[tuple[StudyView, Index, str]]:
    """Yield each method by which the study, or one beside it, solves the problem.

    Each comes as its study, its index in that study, and a label.
    """
    for source in (study, *study.beside):
        found = problem if source is study else source.find_problem(study, problem)
        if found is not None and reference in source.references:
            for method in source.points(source.method_axes):
                name = joined("" if source is study else source.name, source.describe(method))
                yield source, {**found, **method}, name
