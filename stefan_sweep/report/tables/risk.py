"""The tables of the final loss's figures, each with its interval, and of an estimate's work.

docs/risk.md defines them.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from stefan_sweep.analysis.sampling import Interval
from stefan_sweep.datasets.bias import bias_remedy, exceeds_interval
from stefan_sweep.datasets.coordinates import MESH
from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.statistics import unsupported_notes
from stefan_sweep.report.captions import coverage_note
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.tables.model import Column, Table, TableRows
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import MISSING, UNRELIABLE, decimals, exact, significant, when

Text = Callable[[Any], str]
_two_digits, _four_digits = partial(significant, digits=2), partial(significant, digits=4)
_MOST_CORRECTIONS = 2
_BIAS_NOTE = (
    "The interval covers sampling only. The bias is the value on this mesh less that with no time "
    "step, and comes with its standard error."
)
_NO_BIAS_NOTE = f"{MISSING} There are too few repeats to measure the bias."


def risk_tables(study: StudyView, has_quantiles: bool = True) -> list[Table]:
    """The chances, the mean, the quantiles with their shortfalls, and the tranches."""
    tables = []
    if "chance" in study:
        # One run more or less must show.
        places = max(len(str(study.count(study.repeats) - 1)), 4)
        text = _four_digits if study.is_estimate else partial(decimals, places=places)
        what = "The chance that the loss reaches the level by the horizon"
        tables.append(_table(study, "The chance of each level", what, {"chance": "chance"}, text))
    what = "The mean of the loss at the horizon"
    tables.append(_table(study, "The mean final loss", what, {"final_loss_mean": "mean"}))
    if has_quantiles and "final_loss_shortfall" in study:
        what = (
            "The loss at the horizon that is not exceeded with each chance (the value at risk), "
            "and the mean loss in the remaining worst cases (the expected shortfall)"
        )
        heads = {
            "final_loss_quantile": "value at risk",
            "final_loss_shortfall": "expected shortfall",
        }
        tables.append(_table(study, "Quantiles and shortfalls", what, heads))
    if "final_tranche_loss" in study:
        what = "The mean share of each tranche that is lost by the horizon"
        tables.append(_table(study, "Tranches", what, {"final_tranche_loss": "loss"}))
    return tables


def _table(
    study: StudyView, title: str, what: str, heads: dict[str, str], text: Text = _four_digits
) -> Table:
    """A table of the variables that are the keys of `heads`. `what` begins the caption."""
    dims, what = study.dataset[next(iter(heads))].dims, study.worded(what)
    own = [dim for dim in ("level", "quantile", "tranche") if dim in dims]
    rows = TableRows(study, [*study.statistics_axes, *own], "statistics.csv")
    indices = [{**study.finest, **index} for index in rows.indices]
    columns = [each for name in heads for each in _columns(study, indices, name, heads[name], text)]
    is_marked = any(UNRELIABLE in cell for column in columns for cell in column.cells)
    has_bias = f"{next(iter(heads))}_bias" in study
    notes = [*study.held_fixed_notes, _BIAS_NOTE if has_bias else coverage_note(study)]
    if study.is_estimate:
        notes.append(when(is_marked, f"{UNRELIABLE} It misses the precision. Raise budget."))
        return rows.table(title, f"{what}, with no time step.", columns, notes)
    if has_bias:
        remedy = bias_remedy(study.by_group.dataset)
        notes.append(
            when(is_marked, f"{UNRELIABLE} The bias exceeds half of the interval. {remedy}")
        )
        notes.append(when(MISSING in columns[2].cells, _NO_BIAS_NOTE))
    elif is_marked:
        notes += [f"{UNRELIABLE} {note}" for note in unsupported_notes(study.dataset)]
    return rows.table(title, f"{what}, {study.describe_sample()}.", columns, notes)


def _columns(
    study: StudyView, indices: Sequence[Index], name: str, head: str, text: Text
) -> list[Column]:
    """A figure, its interval, and any bias and values on finer meshes. Doubtful ones are marked."""
    found = [Interval.read(name, partial(study.pick, index=at)) for at in indices]
    if study.is_estimate:
        marks = [each.precision() > study.pick("precision", {}) for each in found]
    elif f"{name}_bias" in study:
        flags = exceeds_interval(study.dataset, name)
        marks = [flags.isel(at, missing_dims="ignore").values for at in indices]
    else:
        is_quantile = "quantile" in study.dataset[name].dims
        marks = [is_quantile and study.pick("quantile_unsupported", at) for at in indices]
    values = zip(found, marks, strict=True)
    columns = [
        Column(head, [text(each.value) + when(mark, UNRELIABLE) for each, mark in values]),
        Column("95% interval", [f"[{text(each.low)}, {text(each.high)}]" for each in found]),
    ]
    if f"{name}_bias" in study:
        columns.append(Column("time step's bias", [_bias(study, name, at) for at in indices]))
    for place, n in enumerate(study.pick("reference_n", {}) if "reference_n" in study else ()):
        finer = (study.pick(f"reference_{name}", {**at, "reference_n": place}) for at in indices)
        columns.append(Column(f"with n = {n}", list(map(text, finer))))
    return columns


def _bias(study: StudyView, name: str, at: Index) -> str:
    bias, error = (float(study.pick(f"{name}_{part}", at)) for part in ("bias", "bias_stderr"))
    if not error > 1e-7:
        return _two_digits(bias)
    places = 1 - math.floor(math.log10(error))
    return f"{decimals(bias, places)} ± {decimals(error, places)}"


def mesh_tables(study: StudyView) -> list[Table]:
    """An estimate's repeats, cost, corrections and variances on each mesh."""
    rows = TableRows(study, [*study.case_axes, MESH], "the dataset's variables along mesh")
    rows.indices = [at for at in rows.indices if not math.isnan(study.pick("mesh_repeats", at))]
    columns = [
        rows.column("repeats", "mesh_repeats", lambda count: f"{count:,.0f}"),
        rows.column("cost in s", "mesh_cost", _two_digits),
    ]
    figures: list[tuple[str, str, dict[str, int]]] = [("mean", "mean", {})]
    for name, dim in (("chance", "level"), ("tranche", "tranche")):
        labels = study.pick(dim, {}).tolist() if dim in study else []
        for place in evenly_chosen(range(len(labels))[::-1], _MOST_CORRECTIONS)[::-1]:
            group = (
                f"chance of {exact(labels[place])}"
                if dim == "level"
                else f"tranche {labels[place]}"
            )
            figures.append((name, group, {dim: place}))
    for name, group, fixed in figures:
        columns.append(rows.column("correction", f"{name}_correction", significant, group, **fixed))
        columns.append(rows.column("variance", f"{name}_variance", _two_digits, group, **fixed))
    caption = (
        "What each number of time steps adds to the mesh before it. The coarsest has the whole "
        "value. A figure is the sum of its corrections, and of those that finer meshes would add."
    )
    note = "A variance is that of one sample. Costs are in the nominal core seconds of budget."
    return [rows.table("The work on each mesh", caption, columns, [note])]
