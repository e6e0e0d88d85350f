"""The tables of the rates of convergence, in the number of steps and in the number of particles.

docs/methods.md, "Errors and rates", says how the rates and their intervals are fitted.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.statistics import Randomness
from stefan_sweep.engines import ENGINES
from stefan_sweep.engines.request import METHOD_KEYS
from stefan_sweep.report.tables.model import Column, Table, TableRows
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    M1_NOTE,
    MISSING,
    NO_POWER_LAW_NOTE,
    PAPER_NOTE,
    UNRELIABLE,
    against,
    decimals,
    distinct,
    exact,
    interval,
    joined,
    marked_rate,
    setting,
    significant,
    unreliable_note,
    when,
)
from stefan_sweep.study.references import GRID_REFERENCE, Reference

# The footnote mark of a sup-norm rate across a jump.
_JUMP = "‡"
_JUMP_NOTE = f"{_JUMP} The limit jumps, so the sup error need not tend to zero. Read the M1 rate."
_MISSING_NOTE = f"{MISSING} No rate: an error is zero or unknown, or no such run was made."
_ONE_SEED_NOTE = "One seed gives no interval. List several seeds to get one."
_ONE_SCENARIO_NOTE = "Rates vary with the common noise. List several scenarios to get an interval."
_NO_NOISE_NOTE = "The grid engine has no noise, so its rates need no interval."
_INTERVAL_NOTE = "A rate is the mean of those of {}, whose spread gives its interval, by Student."
_SHARED_SEED_NOTE = " They leave out the particles' own noise: list several seeds to take it in."
_SHARED_PATH_NOTE = " They leave out the common noise: list several scenarios to take it in."
_BIAS_NOTE = "A fine mesh has an error of its own, which tends to raise the rates against it."
_SATURATION_NOTE = "The law is for large N. Where noise saturates at small N, the rate is lower."
_MOST_VARIANTS_BESIDE = 4
# Studies are set side by side to compare these, so they need not match.
_MAY_DIFFER = ("engine", "particles")


@dataclass(frozen=True)
class _RateSource:
    """One group of columns: one study's rates against one reference.

    `indices` has that study's index for each row of the table, or None where it has no such run.
    """

    study: StudyView
    reference: Reference
    heading: tuple[str, ...]
    indices: Sequence[Index | None]


def rate_tables(study: StudyView) -> list[Table]:
    """A table for each metric, with the study's rates and those of the studies beside it."""
    rows = TableRows(study, study.case_axes, "rates.csv")
    method = _method_label(study, {}) if study.beside else ""
    sources = []
    for reference in study.step_references:
        heading = _heading(_paper_label(study, reference), method, reference)
        sources.append(_RateSource(study, reference, heading, rows.indices))
    sources += [source for other in study.beside for source in _sources_beside(rows, other)]
    caption = (
        "How fast the error falls: at a rate of 0.5, four times the steps halve it. A rate is "
        f"minus the slope of log error on log steps, {_fitted_meshes(study)}."
    )
    tables = []
    for metric in study.metrics:
        columns = _paper_columns(rows) if metric == "sup" else []
        columns += [column for source in sources for column in _rate_columns(source, metric)]
        flags = {
            flag
            for source in sources
            for index in source.indices
            if index is not None
            for flag in source.study.unreliable_flags(
                source.study.measured(index, metric, source.reference)
            )
        }
        notes = [
            *map(study.worded, _footnotes(columns, unreliable_note(flags))),
            *_source_notes(study, sources),
            when(metric == "m1", M1_NOTE),
            when(any("the paper" in " ".join(each.group) for each in columns), PAPER_NOTE),
        ]
        tables.append(rows.table(f"Rates in {_metric_name(metric)}", caption, columns, notes))
    return tables


def _metric_name(metric: str) -> str:
    return "the sup norm" if metric == "sup" else METRICS[metric].title


def _fitted_meshes(study: StudyView) -> str:
    """A phrase for the meshes that the fit used, such as `for n from 25 to 800`."""
    least = study.dataset.attrs.get("fit_from", 0)
    if study.mesh != "n":
        return "over the adaptive meshes" + (f" of at least {least} steps" if least else "")
    fitted = [n for n in study.pick("n", {}) if n >= least]
    return f"for n from {min(fitted)} to {max(fitted)}"


def _method_label(study: StudyView, variant: Index) -> str:
    """The part of a heading that tells a study's method from those of the studies beside it.

    `variant` is a position on method axes that the table's rows do not have.
    """
    given = study.parameters(variant)
    noise = setting("particles", given["particles"]) if "particles" in given else ""
    scheme = setting("scheme", given["scheme"])
    return joined(
        "no noise" if "engine" in given and not ENGINES[given["engine"]].noisy else noise,
        "" if given["scheme"] == METHOD_KEYS["scheme"].default else scheme,
        study.describe({k: v for k, v in variant.items() if k not in ("particles", "scheme")}),
    )


def _paper_label(study: StudyView, reference: Reference) -> str:
    """A heading's line for rates that were made as the printed ones were, and else "".

    The paper uses the default engine, scheme and grading, and measures against a fine mesh.
    """
    given = study.parameters({})
    same = all(given.get(k) == METHOD_KEYS[k].default for k in ("engine", "scheme", "grading"))
    comparable = "printed_rate" in study and not study.method_axes and reference.is_fine_mesh
    return "the paper's method" if same and comparable else ""


def _heading(name: str, method: str, reference: Reference) -> tuple[str, ...]:
    return tuple(distinct([name, method, against(reference)]))


def _sources_beside(rows: TableRows, other: StudyView) -> Iterator[_RateSource]:
    """Yield the other study's rates, for the rows whose problem and method it shares.

    Method axes that only the other study has give a group of columns for each of their first
    points.
    """
    study = rows.study
    shared = [axis for axis in other.method_axes if axis in study.method_axes]
    own = [axis for axis in other.method_axes if axis not in shared]
    must_match = [axis for axis in study.method_axes if axis not in _MAY_DIFFER]

    def match(index: Index, variant: Index) -> Index | None:
        wanted = study.parameters(index)
        problem, method = other.find_problem(study, index), other.find(wanted, shared)
        if problem is None or method is None:
            return None
        found = {**problem, **method, **variant}
        given = other.parameters(found)
        return found if all(given[axis] == wanted[axis] for axis in must_match) else None

    for variant in islice(other.points(own), _MOST_VARIANTS_BESIDE):
        indices = [match(index, variant) for index in rows.indices]
        if any(index is not None for index in indices):
            for reference in other.step_references:
                heading = _heading(other.name, _method_label(other, variant), reference)
                yield _RateSource(other, reference, heading, indices)


def _paper_columns(rows: TableRows) -> list[Column]:
    """The conjectured and the printed rates in the sup norm, where any row has one."""
    columns = []
    for variable, head in (("conjectured_rate", "conjectured"), ("printed_rate", "printed")):
        if variable in rows.study:
            cells = [decimals(rows.study.pick(variable, index)) for index in rows.indices]
            columns.append(Column(head, cells, ("the paper",)))
    return [column for column in columns if set(column.cells) != {MISSING}]


def _rate_columns(source: _RateSource, metric: str) -> list[Column]:
    """A source's rates in one metric, with their footnote marks and their intervals."""
    study = source.study

    def cells(index: Index | None) -> tuple[str, str]:
        if index is None:
            return MISSING, MISSING
        at = study.measured(index, metric, source.reference)
        rate = study.pick("rate", at)
        jumps = metric == "sup" and study.jumps_after_start(index) and not math.isnan(rate)
        ends = interval(study.pick("rate_low", at), study.pick("rate_high", at))
        return marked_rate(rate, study.pick("rate_unreliable", at)) + when(jumps, _JUMP), ends

    return _with_interval([cells(index) for index in source.indices], source.heading)


def _with_interval(cells: list[tuple[str, str]], group: tuple[str, ...]) -> list[Column]:
    """The columns for pairs (rate, interval). The second is left out if no row has an interval."""
    rates = Column("rate", [rate for rate, _ in cells], group)
    intervals = Column("95% interval", [ends for _, ends in cells], group)
    return [rates] if set(intervals.cells) == {MISSING} else [rates, intervals]


def _footnotes(columns: list[Column], unreliable: str) -> list[str]:
    """The notes for those marks that stand in some column of rates."""
    rates = "".join(cell for column in columns if column.head == "rate" for cell in column.cells)
    notes = {UNRELIABLE: unreliable, _JUMP: _JUMP_NOTE, MISSING: _MISSING_NOTE}
    return [note for mark, note in notes.items() if mark in rates]


def _interval_note(study: StudyView) -> str:
    """A note on where the study's intervals come from, or on why it has none."""
    if repeats := study.describe_repeats():
        randomness = Randomness(study.dataset)
        shares_seed = randomness.seeds == 1 and randomness.is_noisy.any()
        shares_scenario = randomness.scenarios == 1 and randomness.has_common_noise.any()
        shared = when(shares_seed, _SHARED_SEED_NOTE) + when(shares_scenario, _SHARED_PATH_NOTE)
        return _INTERVAL_NOTE.format(repeats) + shared
    if Randomness(study.dataset).has_common_noise.any():
        return _ONE_SCENARIO_NOTE
    return _ONE_SEED_NOTE if study.seeds else _NO_NOISE_NOTE


def _source_notes(study: StudyView, sources: list[_RateSource]) -> Iterator[str]:
    """Yield the notes on the sources' intervals, references and fitted meshes."""
    yield from (_interval_note(source.study) for source in sources)
    if any(source.reference.is_fine_mesh for source in sources):
        yield _BIAS_NOTE
    for other in study.beside:
        if all(source.study is not other for source in sources):
            yield f"The study {other.name} has no rate for these parameters."
        elif _fitted_meshes(other) != _fitted_meshes(study):
            yield f"The rates of {other.name} are fitted {_fitted_meshes(other)}."


def particle_rate_tables(study: StudyView) -> list[Table]:
    """The table of the noise's rate in N and its constant error·√N, for each case and mesh."""
    axes = [axis for axis in study.case_axes if axis != "particles"]
    rows = TableRows(study, [*axes, study.mesh], "particle_rate in dataset.zarr")
    populations, largest = study.pick("particles", {}), study.largest_population()
    caption = (
        "Minus the slope of log error on log N, against the same mesh without noise, for N from "
        f"{exact(populations.min())} to {exact(populations.max())}. The 1/√N law gives 0.5. "
        f"Its constant, error·√N, is the mean over the seeds at {study.describe(largest)}."
    )
    columns = []
    for metric in study.metrics:
        group = (METRICS[metric].title,)
        indices = [study.measured(index, metric, GRID_REFERENCE) for index in rows.indices]
        constants = [significant(study.noise_constants(at).mean()) for at in indices]
        columns += _with_interval([_particle_rate_cells(study, at) for at in indices], group)
        columns.append(Column("error·√N", constants, group))
    notes = [*_footnotes(columns, NO_POWER_LAW_NOTE), _interval_note(study), _SATURATION_NOTE]
    return [rows.table("Rates in the number of particles", caption, columns, notes)]


def _particle_rate_cells(study: StudyView, at: Index) -> tuple[str, str]:
    """One rate in N and its interval, as text."""
    rate = marked_rate(study.pick("particle_rate", at), study.pick("particle_rate_bends", at))
    return rate, interval(study.pick("particle_rate_low", at), study.pick("particle_rate_high", at))
