"""Errors against the number of steps, and against the time that they cost."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.analysis.order import USUAL_ORDER
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines import LIMIT
from stefan_sweep.report.charts import parts, styles
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    UNRELIABLE,
    against,
    decimals,
    fraction,
    joined,
    unreliable_note,
)

_HOLLOW_NOTE = "Hollow points: the noise exceeds the sup error."
_JUMP_NOTE = "Where the limit jumps, the sup error need not tend to zero."
_MOST_LINES_IN_SMALL_PANEL = 4
_MOST_LINES = 16


def _error_axis(metric: str) -> Axis:
    return Axis(f"{METRICS[metric].title} error", log=True)


def _errors(study: StudyView, at: Index, style: Style, label: str) -> Series:
    hollow = [study.is_drowned({**at, study.mesh: mesh}) for mesh in study.coarse_to_fine]
    errors = study.by_mesh("error", at)
    return parts.over_seeds(study.steps(at), errors, style, label, hollow=hollow)


def _fitted(study: StudyView, at: Index, style: Style, label: str) -> Series:
    rate, mark = study.pick("rate", at), UNRELIABLE * bool(study.pick("rate_unreliable", at))
    remark = "" if math.isnan(rate) else f"rate {decimals(rate)}{mark}"
    return replace(_errors(study, at, style, label), remark=remark)


def _notes(
    study: StudyView, cases: list[Index], panels: list[Panel], metrics: list[str]
) -> list[str]:
    shown = [{**case, "metric": study.metrics.index(each)} for case in cases for each in metrics]
    series = [one for panel in panels for one in panel.series]
    return [
        parts.spread_note(study),
        _HOLLOW_NOTE * any(any(one.hollow) for one in series),
        unreliable_note({doubt for at in shown for doubt in study.doubts(at)})
        * any(UNRELIABLE in one.remark for one in series),
        _JUMP_NOTE * ("sup" in metrics and any(map(study.jumps_after_start, cases))),
    ]


def error_chart(study: StudyView, medium: Medium, metric: str = "sup") -> Chart:
    """A screen has room for all metrics, side by side."""
    metrics = study.metrics if medium.has_pickers else [metric]
    lines = study.count(study.method_axes) * len(study.step_references)
    roomy = medium.has_pickers or study.count(study.problem_axes) == 1
    methods_share = lines <= (_MOST_LINES if roomy else _MOST_LINES_IN_SMALL_PANEL)
    axes = study.problem_axes if methods_share else study.case_axes
    methods = list(study.points(study.method_axes if methods_share else []))
    cases, left_out = parts.some_points(study, axes, medium.most_panels)
    panels = [_error_panel(study, case, methods, each) for case in cases for each in metrics]
    kind = "Errors" if metrics[1:] else f"{METRICS[metric].title} errors"
    kind, measured = kind[0].upper() + kind[1:], " and ".join(map(against, study.step_references))
    notes = [f"{kind} of the loss L {measured}.", left_out, *_notes(study, cases, panels, metrics)]
    if any(one.remark for panel in panels for one in panel.series):
        least = study.dataset.attrs.get("fit_from")
        fitted = f", fitted to the meshes of at least {least} steps" if least else ""
        notes.insert(1, f"A rate is minus the slope of its line{fitted}.")
    return Chart(kind, parts.in_rows(panels, parts.columns_for(study, axes)), notes)


def _error_panel(
    study: StudyView, case: Index, methods: list[dict[str, int]], metric: str
) -> Panel:
    series: list[Series] = []
    guide: list[Series] = []
    lines = product(enumerate(methods), enumerate(study.step_references))
    for (m, method), (r, reference) in lines:
        style = styles.of_kind(m, r) if len(methods) > 1 else styles.of_kind(r)
        at = study.measured({**case, **method}, metric, reference)
        named = not method or len(study.step_references) > 1
        one = _fitted(study, at, style, joined(study.describe(method), against(reference) * named))
        series.append(replace(one, where=study.labels(method)))
        if reference == study.step_references[-1] and not guide:
            guide = _guide(one, study.expected_rate({**case, **method}, metric))
    x, y = parts.step_axis(study), _error_axis(metric)
    return Panel(study.describe(case), x, y, series + guide, study.labels(case))


def _guide(like: Series, rate: float | None) -> list[Series]:
    if rate is None:
        return []
    if rate == USUAL_ORDER:
        return parts.power_law(like, rate, styles.GUIDE, "expected rate 1/2")
    remark = f"rate {fraction(rate)}"
    return parts.power_law(like, rate, styles.GUIDE, "conjectured 1/(2(a+1))", remark=remark)


def cost_chart(study: StudyView, medium: Medium) -> Chart:
    reference = LIMIT if LIMIT in study.references else study.step_references[0]
    most = medium.most_panels // (2 * len(study.metrics))
    problems, left_out = parts.some_points(study, study.problem_axes, most, "problems")
    panels, notes = [], [f"Errors {against(reference)}, by what they cost.", left_out]
    for problem, metric in product(problems, study.metrics):
        by_steps, by_time = [], []
        methods = list(islice(_methods(study, problem, reference), _MOST_LINES + 1))
        if len(methods) > _MOST_LINES:
            notes.append(f"Only the first {_MOST_LINES} methods are shown.")
        for number, (source, index, label) in enumerate(methods[:_MOST_LINES]):
            at = source.measured(index, metric, reference)
            by_steps.append(_errors(source, at, styles.of_kind(number), label))
            by_time.append(replace(by_steps[-1], x=source.by_mesh("seconds", at).mean(axis=1)))
        title, where, y = study.describe(problem), study.labels(problem), _error_axis(metric)
        panels.append(Panel(title, Axis("steps", log=True), y, by_steps, where))
        panels.append(Panel(title, Axis("run time in core seconds", log=True), y, by_time, where))
    notes += _notes(study, problems, panels, study.metrics)
    return Chart("Cost", parts.in_columns(parts.in_rows(panels, 2 * len(study.metrics))), notes)


def _methods(
    study: StudyView, problem: Index, reference: str
) -> Iterator[tuple[StudyView, Index, str]]:
    """Each way in which the study, or one beside it, solves the problem, with a name for it."""
    for source in (study, *study.beside):
        found = problem if source is study else source.find_problem(study, problem)
        if found is not None and reference in source.references:
            for method in source.points(source.method_axes):
                name = joined("" if source is study else source.name, source.describe(method))
                yield source, {**found, **method}, name
