"""Errors against the number of steps, and against the time that they cost."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

from stefan_sweep.analysis.distances import METRICS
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


def _fitted(study: StudyView, at: Index, style: Style, label: str, name: str = "rate") -> Series:
    rate, mark = study.pick("rate", at), UNRELIABLE * bool(study.pick("rate_unreliable", at))
    remark = "" if math.isnan(rate) else f"{name} {decimals(rate)}{mark}"
    return replace(_errors(study, at, style, label), remark=remark)


def _notes(study: StudyView, cases: list[Index], panels: list[Panel]) -> list[str]:
    series = [one for panel in panels for one in panel.series]
    return [
        parts.spread_note(study),
        _HOLLOW_NOTE * any(any(one.hollow) for one in series),
        unreliable_note({doubt for case in cases for doubt in study.doubts(case)})
        * any(UNRELIABLE in one.remark for one in series),
        _JUMP_NOTE * any(map(study.jumps_after_start, cases)),
    ]


def error_chart(study: StudyView, medium: Medium) -> Chart:
    lines = study.count(study.method_axes) * len(study.step_references)
    roomy = medium.has_pickers or study.count(study.problem_axes) <= 2
    methods_share = lines <= (_MOST_LINES if roomy else _MOST_LINES_IN_SMALL_PANEL)
    axes = study.problem_axes if methods_share else study.case_axes
    methods = list(study.points(study.method_axes if methods_share else []))
    columns = parts.columns_for(study, axes)
    # In a grid of problems the sup norm keeps the panels, and each column gets one more for M1.
    folded = (
        not medium.has_pickers
        and lines == 1
        and len(axes) == 2
        and columns == study.count(axes[1:]) < study.count(axes) <= medium.most_panels
    )
    most = medium.most_panels // (1 if folded or medium.has_pickers else len(study.metrics))
    cases, left_out = parts.some_points(study, axes, most)
    if folded:
        panels = [_error_panel(study, case, methods, "sup") for case in cases]
        panels += [
            _column_panel(study, axes[0], {**column, **methods[0]}, metric)
            for metric in study.metrics
            if metric != "sup"
            for column in study.points(axes[1:])
        ]
        rows = parts.in_rows(panels, columns)
    else:
        panels = [
            _error_panel(study, c, methods, metric) for c in cases for metric in study.metrics
        ]
        rows = parts.in_pairs(panels)
    measured = " and ".join(map(against, study.step_references))
    notes = [f"Errors of the loss L {measured}.", left_out, *_notes(study, cases, panels)]
    if least := study.dataset.attrs.get("fit_from"):
        notes.append(f"The fits use the meshes of at least {least} steps.")
    return Chart("Errors", rows, notes)


def _error_panel(
    study: StudyView, case: Index, methods: list[dict[str, int]], metric: str
) -> Panel:
    series = []
    lines = product(enumerate(methods), enumerate(study.step_references))
    for (m, method), (r, reference) in lines:
        style = styles.of_kind(m, r) if len(methods) > 1 else styles.of_kind(r)
        at = study.measured({**case, **method}, metric, reference)
        named = not method or len(study.step_references) > 1
        one = _fitted(study, at, style, joined(study.describe(method), against(reference) * named))
        series.append(replace(one, where=study.labels(method)))
    conjectured = study.conjectured(case)
    # The conjecture is about the sup norm only.
    if metric == "sup" or not conjectured:
        rate = float(study.pick("conjectured_rate", case)) if conjectured else 0.5
        label = "slope −1/(2(a+1))" if conjectured else "slope −1/2"
        remark = f"slope −{fraction(rate)}" if conjectured else ""
        like = series[len(study.step_references) - 1]
        series += parts.power_law(like, rate, styles.GUIDE, label, remark=remark)
    x, y = parts.step_axis(study), _error_axis(metric)
    return Panel(study.describe(case), x, y, series, study.labels(case))


def _column_panel(study: StudyView, row_axis: str, column: Index, metric: str) -> Panel:
    series = []
    for rank, row in enumerate(study.points([row_axis])):
        at = study.measured({**column, **row}, metric, study.step_references[0])
        style = styles.of_rank(rank, study.count([row_axis]), marked=True)
        series.append(_fitted(study, at, style, "", name=f"{study.describe(row)}:"))
    title = joined(METRICS[metric].title, study.describe(column))
    return Panel(title, parts.step_axis(study), _error_axis(metric), series)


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
    return Chart("Cost", parts.in_pairs(panels), notes + _notes(study, problems, panels))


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
