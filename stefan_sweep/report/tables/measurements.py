"""The tables of what was measured: errors, final losses, and the theorem's bound."""

from collections.abc import Callable

import numpy as np

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.report import theorem
from stefan_sweep.report.tables.model import Column, Table, TableRows
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    UNRELIABLE,
    against,
    loss_text,
    significant,
    symbol,
)

_MOST_MESHES = 16
_MOST_JUMPS = 3
_NOISE_NOTE = f"{UNRELIABLE} The noise, a standard deviation of the loss, exceeds the sup error."


def _over_seeds(study: StudyView) -> str:
    repeats = study.describe_repeats()
    return repeats and f", as a mean over {repeats}"


def error_tables(study: StudyView) -> list[Table]:
    tables = [
        _error_table(study, metric, reference)
        for reference in study.references
        for metric in study.metrics
    ]
    return tables if study.mesh != "tolerance" else [*tables, _step_table(study)]


def _by_mesh(rows: TableRows, cell: Callable[[Index], str]) -> list[Column]:
    study = rows.study
    meshes = [study.on_mesh(place) for place in study.coarse_to_fine[-_MOST_MESHES:]]
    cells = [[cell({**index, **mesh}) for index in rows.indices] for mesh in meshes]
    heads = [study.labels(mesh).get(study.mesh, "error") for mesh in meshes]
    group = (symbol(study.mesh),) if study.mesh else ()
    return [Column(*column, group) for column in zip(heads, cells, strict=True)]


def _step_table(study: StudyView) -> Table:
    rows = TableRows(study, study.case_axes, "steps in dataset.zarr")
    columns = _by_mesh(rows, lambda index: f"{study.pick('steps', index):.0f}")
    return rows.table("Steps", "The number of steps that each adaptive mesh took.", columns)


def _error_table(study: StudyView, metric: str, reference: str) -> Table:
    rows = TableRows(study, study.case_axes, "errors.csv")

    def cell(index: Index) -> str:
        at = study.measured(index, metric, reference)
        drowned = reference != GRID and study.is_drowned(at)
        return significant(np.mean(study.pick("error", at))) + UNRELIABLE * bool(drowned)

    columns, notes = _by_mesh(rows, cell), []
    if any(UNRELIABLE in text for column in columns for text in column.cells):
        notes.append(_NOISE_NOTE)
    if len(columns) < len(study.coarse_to_fine):
        notes.append(f"These are the {len(columns)} finest meshes. See errors.csv.")
    title = f"Errors {against(reference)}: {METRICS[metric].title}"
    caption = f"The distance between the two losses L{_over_seeds(study)}."
    return rows.table(title, caption, columns, notes)


def loss_tables(study: StudyView) -> list[Table]:
    rows = TableRows(study, study.case_axes, "outcomes.csv")
    group = (study.describe(study.finest),) if study.mesh else ()

    def column(head: str, variable: str, text: Callable[[float], str]) -> Column:
        values = (study.pick(variable, {**at, **study.finest}) for at in rows.indices)
        return Column(head, [text(float(np.mean(value))) for value in values], group)

    columns = [column("L(T)", "final_loss", loss_text)]
    caption = f"The loss L at the horizon, on the finest mesh{_over_seeds(study)}."
    for head, axis in (("scenarios' sd", "scenario"), ("sd", "seed")):
        if (spread := f"final_loss_{axis}_sd") in study:
            columns.append(column(head, spread, lambda value: significant(value, 2)))
    if study.seeds > 1:
        caption += " The standard deviation sd is between the seeds."
    if LIMIT in study.references:
        ends = [loss_text(study.reference(LIMIT, at).loss[-1]) for at in rows.indices]
        jumps = [_jumps(study, at) for at in rows.indices]
        columns.append(Column("L(T)", ends, ("the limit",)))
        columns.append(Column("jumps", jumps, ("the limit",), is_text=True))
    return [rows.table("Final loss", caption, columns)]


def _jumps(study: StudyView, index: Index) -> str:
    jumps = study.jumps(index)
    times = study.jump_times(index)
    told = [
        f"{significant(top - foot, 4)} at {t}"
        for (_, foot, top), t in zip(jumps, times, strict=True)
    ]
    more = [f"{len(jumps) - _MOST_JUMPS} more"] if len(jumps) > _MOST_JUMPS else []
    return "; ".join(told[:_MOST_JUMPS] + more) or "none"


def bound_tables(study: StudyView) -> list[Table]:
    rows = TableRows(study, [*study.case_axes, "n"], "bound in dataset.zarr")

    def column(head: str, variable: str) -> Column:
        return Column(head, [significant(np.mean(study.pick(variable, at))) for at in rows.indices])

    windows = [
        "T"
        if study.pick("bound_covers_horizon", at)
        else significant(study.pick("bound_window", at))
        for at in rows.indices
    ]
    verdicts = [theorem.verdict(study, at) for at in rows.indices]
    columns = [
        Column("window ε", windows),
        column("measured", "window_error"),
        column("second term", "bound_second_term"),
        column("bound", "bound"),
        Column("verdict", verdicts, is_text=True),
    ]
    caption = (
        "The bound on the sup error of Λ = αL over its window [0, ε], and the error measured "
        f"there against the limit{_over_seeds(study)}."
    )
    notes = theorem.explain(set(verdicts))
    if set(windows) != {"T"}:
        notes.append("Where ε < T, the theorem says nothing about the rest of the run.")
    if study.seeds:
        notes.append("The bound is for N = ∞. The measured error includes the particles' noise.")
    return [rows.table("The theorem's bound", caption, columns, notes)]
