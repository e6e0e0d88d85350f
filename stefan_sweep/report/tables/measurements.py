"""The tables of what was measured: errors, final losses, and the theorem's bound."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.report import theorem
from stefan_sweep.report.captions import error_note, unsolved_note
from stefan_sweep.report.tables.model import Column, Table, TableRows
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    M1_NOTE,
    UNRELIABLE,
    against,
    loss_text,
    significant,
    when,
)
from stefan_sweep.study.references import LIMIT_REFERENCE, Reference

_MOST_MESHES = 16
_MOST_JUMPS = 3
_NOISE_NOTE = f"{UNRELIABLE} The noise, a standard deviation of the loss, exceeds the sup error."


def _mean_clause(study: StudyView) -> str:
    """A caption's clause such as `, as a mean over 3 seeds`, or "" if each run is made once."""
    repeats = study.describe_repeats()
    return repeats and f", as a mean over {repeats}"


def error_tables(study: StudyView) -> list[Table]:
    """A table of errors for each reference and metric. Adaptive meshes add one of their steps."""
    tables = [
        _error_table(study, metric, reference)
        for reference in study.references
        for metric in study.metrics
    ]
    return tables if study.mesh != "tolerance" else [*tables, _step_table(study)]


def _mesh_columns(rows: TableRows, cell: Callable[[Index], str]) -> list[Column]:
    """A column for each of the finest meshes. `cell` gives the text for one case on one mesh."""
    study = rows.study
    meshes = [study.on_mesh(place) for place in study.coarse_to_fine[-_MOST_MESHES:]]
    cells = [[cell({**index, **mesh}) for index in rows.indices] for mesh in meshes]
    return [Column(study.describe(k) or "error", own) for k, own in zip(meshes, cells, strict=True)]


def _step_table(study: StudyView) -> Table:
    rows = TableRows(study, study.case_axes, "steps in dataset.zarr")
    columns = _mesh_columns(rows, lambda index: f"{study.pick('steps', index):.0f}")
    return rows.table("Steps", "The number of steps that each adaptive mesh took.", columns)


def _error_table(study: StudyView, metric: str, reference: Reference) -> Table:
    rows = TableRows(study, study.case_axes, "errors.csv")

    def cell(index: Index) -> str:
        at = study.measured(index, metric, reference)
        is_noise = reference in study.step_references and study.is_below_noise(at)
        return significant(np.mean(study.pick("error", at))) + when(is_noise, UNRELIABLE)

    columns, notes = _mesh_columns(rows, cell), [error_note(study)]
    if any(UNRELIABLE in text for column in columns for text in column.cells):
        notes.append(study.worded(_NOISE_NOTE))
    if len(columns) < len(study.coarse_to_fine):
        notes.append(f"These are the {len(columns)} finest meshes. See errors.csv.")
    title = f"Errors {against(reference)}: {METRICS[metric].title}"
    caption = study.worded(
        f"The distance between a run's loss L and the reference's{_mean_clause(study)}."
    ) + when(study.mesh == "n", " Each column is for a number n of time steps.")
    return rows.table(title, caption, columns, [*notes, when(metric == "m1", M1_NOTE)])


def loss_tables(study: StudyView) -> list[Table]:
    """The table of the loss at the horizon, with its spread and beside the limit's."""
    rows = TableRows(study, study.case_axes, "outcomes.csv")
    mesh = study.describe(study.finest)
    columns = [rows.column("final loss", "final_loss", loss_text, mesh)]
    caption = study.worded(f"The loss L at the horizon, on the finest mesh{_mean_clause(study)}.")
    for axis in RANDOM_AXES:
        if (spread := f"final_loss_{axis}_sd") in study:
            text = partial(significant, digits=2)
            columns.append(rows.column(f"between {axis}s", spread, text, "standard deviation"))
    if LIMIT_REFERENCE in study.references:
        limits = [(study.reference(LIMIT_REFERENCE, at), at) for at in rows.indices]
        ends = [
            loss_text(curve.loss[-1] if _is_solved(study, at) else np.nan) for curve, at in limits
        ]
        jumps = [_jumps_text(study, at) for at in rows.indices]
        columns.append(Column(study.worded("final loss"), ends, ("the limit",)))
        columns.append(
            Column(
                study.worded("rise of the loss in each jump"), jumps, ("the limit",), is_text=True
            )
        )
    return [
        rows.table("Final loss", caption, columns, [*study.held_fixed_notes, unsolved_note(study)])
    ]


def _is_solved(study: StudyView, at: Index) -> bool:
    return "solved_until" not in study or study.pick("solved_until", at) >= study.pick(
        "horizon", at
    )


def _jumps_text(study: StudyView, index: Index) -> str:
    """The sizes and times of the limit's first few jumps."""
    jumps = study.jumps(index)
    times = study.jump_times(index)
    texts = [
        f"{significant(top - foot, 4)} at {t}"
        for (_, foot, top), t in zip(jumps, times, strict=True)
    ]
    more = [f"{len(jumps) - _MOST_JUMPS} more"] if len(jumps) > _MOST_JUMPS else []
    # Only the last of a limit's jumps can have no size, which is a cascade with no end.
    endless = np.ravel(study.pick("jump_t", index))[len(jumps) :] if "jump_t" in study else ()
    more += [study.time(f"endless at t = {significant(t, 4)}") for t in endless if np.isfinite(t)]
    return "; ".join(texts[:_MOST_JUMPS] + more) or "none"


def bound_tables(study: StudyView) -> list[Table]:
    """The table of the theorem's bound and the measured error, with a row for each case and n."""
    rows = TableRows(study, [*study.case_axes, "n"], "bound in dataset.zarr")
    ends = zip(rows.indices, rows.column("", "bound_window").cells, strict=True)
    windows = ["T" if study.pick("bound_covers_horizon", at) else end for at, end in ends]
    verdicts = [theorem.verdict(study, at) for at in rows.indices]
    columns = [
        Column("window ε", windows),
        rows.column("measured error", "window_error"),
        rows.column("the bound's second term", "bound_second_term"),
        rows.column("bound", "bound"),
        Column("verdict", verdicts, is_text=True),
    ]
    caption = (
        "The bound on the sup error of Λ = αL over its window [0, ε], and the error measured "
        f"there against the limit{_mean_clause(study)}."
    )
    notes = theorem.explain(set(verdicts))
    if set(windows) != {"T"}:
        notes.append("Where ε < T, the theorem says nothing about the rest of the run.")
    if study.seeds:
        notes.append("The bound is for N = ∞. The measured error includes the particles' noise.")
    return [rows.table("The theorem's bound", caption, columns, notes)]
