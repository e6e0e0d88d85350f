"""The tables of a study's outcomes, and of their statistics over scenarios and seeds.

docs/methods.md, "Outcomes", defines them.
"""

import math
from dataclasses import replace
from functools import partial

from stefan_sweep.engines.request import REPEAT
from stefan_sweep.inputs.values import label
from stefan_sweep.model.search import Search
from stefan_sweep.report.captions import unsolved_note
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.tables.model import Column, Table, TableRows
from stefan_sweep.report.tables.risk import risk_tables
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    MISSING,
    NEUMANN_NOTE,
    loss_text,
    named,
    percent,
    significant,
    threshold_in_words,
    when,
)

_MOST_LEVELS = 8
_two_digits, _four_digits = partial(significant, digits=2), partial(significant, digits=4)
_six_digits = partial(significant, digits=6)
_NOT_REACHED_NOTE = "∞ The level is not reached by the horizon."
_PASSED_NOTE = f"{MISSING} The level was passed before the restart."
_LATE_RATE = "A neuron's mean firing rate in the second half of the run"
_LARGEST = "steepest step"
_SPIKES_NOTE = (
    "Spikes are those of a neuron up to the horizon. The rate is over the run's second half."
)
_SPREAD_NOTE = (
    "Scenarios differ in the common noise, so their spread belongs to the model. Seeds differ only "
    "in the particles' own noise. The quantiles are over all runs."
)


def outcome_tables(study: StudyView) -> list[Table]:
    """A search's brackets, the outcomes of single runs, or the statistics of repeated runs."""
    if "jump_at_alpha" in study:
        return [_critical_alpha_table(study)]
    if study.search:
        return [_threshold_table(study, study.search)]
    if "steady_rate" in study:
        return [_steady_table(study.by_group)]
    if "final_front" in study:
        return [_front_table(study)]
    if "final_loss_mean" not in study:
        return [_single_run_table(study)]
    if study.is_estimate:
        return risk_tables(study)
    tables = [
        *_rate_statistics(study),
        *risk_tables(study),
        _statistics(study, "final_loss", "Spread of the final loss", "The loss at the horizon"),
        _statistics(study, "largest_rise", "Largest rise", "The largest rise in one step"),
        _statistics(
            study, "largest_rise_t", "Time of the largest rise", "The end of the steepest step"
        ),
    ]
    if "chance" not in study:
        return tables
    times = _statistics(study, "time_to_level", "Time to each level", "The first time at the level")
    return [*tables, times]


def group_tables(total: StudyView) -> list[Table]:
    """Each group's outcomes below the total's. Of many runs, its chances and its means."""
    study = total.by_group
    if "final_loss_mean" in study:
        tables = [*_rate_statistics(study), *risk_tables(study, has_quantiles=False)]
    else:
        tables = [_single_run_table(study)]
    return [replace(table, title=f"{table.title}, by group") for table in tables]


def _rate_statistics(study: StudyView) -> list[Table]:
    if "late_firing_rate" not in study:
        return []
    return [_statistics(study, "late_firing_rate", "Firing rate", _LATE_RATE)]


def _front_table(study: StudyView) -> Table:
    """A freezing front at the horizon beside Neumann's, its first jump, and the time to levels."""
    rows, text = TableRows(study, study.case_axes, "outcomes.csv"), _six_digits
    columns = [
        rows.column("Stefan number", "stefan_number", _four_digits),
        rows.column("front", "final_front", text),
    ]
    if has_neumann := study.dataset["neumann_front"].count():
        columns.append(rows.column("Neumann's front", "neumann_front", text))
    if "first_jump_t" in study and study.dataset["first_jump_t"].count():
        columns.append(rows.column("length", "first_jump_length", _four_digits, "first jump"))
        columns.append(rows.column("time", "first_jump_t", _four_digits, "first jump"))
    notes = [
        "The Stefan number is heat capacity times undercooling over latent heat.",
        when(has_neumann, NEUMANN_NOTE),
        when(_has_cell(columns, MISSING), f"{MISSING} There is none."),
        unsolved_note(study),
    ]
    mean = when(repeats := study.describe_repeats(), f", as a mean over {repeats}")
    caption = f"The thickness of the solid at the horizon{study.describe_finest()}{mean}."
    levels, level_notes = _level_columns(rows)
    return rows.table("The front", caption, columns + levels, notes + level_notes)


def _steady_table(study: StudyView) -> Table:
    """The rate in each steady state."""
    rows = TableRows(study, study.case_axes, "outcomes.csv")
    columns = [rows.column("steady states", "state_count", "{:.0f}".format)]
    text = partial(significant, digits=9)
    for state in range(min(study.count(["state"]), _MOST_LEVELS)):
        head = f"rate in state {state}" if study.count(["state"]) > 1 else "steady rate"
        columns.append(rows.column(head, "steady_rate", text, state=state))
    notes = ["A state need not be stable. With a delay, the rate may oscillate around it."]
    if len(study.groups) > 1:
        notes.append("These are the states that a search has found, and there may be more.")
    caption = "The rates at which a neuron can fire for ever, lowest first."
    return rows.table("Steady rates", caption, columns, notes)


def _has_cell(columns: list[Column], text: str) -> bool:
    return any(text in column.cells for column in columns)


def _end_of_bracket(value: float) -> str:
    return MISSING if math.isnan(value) else "∞" if math.isinf(value) else label(float(value))


def _threshold_table(study: StudyView, search: Search) -> Table:
    """The two values between which the threshold lies, and the outcome at each."""
    rows, key = TableRows(study, study.case_axes, "outcomes.csv"), named(search.key)

    def outcome(value: float) -> str:
        jumps = MISSING if math.isnan(value) else "jumps" if value else "no jump"
        return loss_text(value) if search.final_loss else jumps

    there = "final loss" if search.final_loss else "front"
    columns = [
        rows.column("from", "threshold_low", _end_of_bracket, f"threshold of {key}"),
        rows.column("to", "threshold_high", _end_of_bracket, f"threshold of {key}"),
        rows.column("below it", "outcome_at_low", outcome, there),
        rows.column("above it", "outcome_at_high", outcome, there),
    ]
    none = f"{MISSING} None was found. The outcomes are then those at the ends of the interval."
    caption = study.worded(f"The {threshold_in_words(search)}.")
    return rows.table("Threshold", caption, columns, [when(_has_cell(columns[:1], MISSING), none)])


def _critical_alpha_table(study: StudyView) -> Table:
    """The two values of α between which the critical one lies."""
    rows = TableRows(study, study.case_axes, "outcomes.csv")
    columns = [
        rows.column("no jump at α", "no_jump_at_alpha", _end_of_bracket),
        rows.column("a jump at α", "jump_at_alpha", _end_of_bracket),
    ]
    notes = [
        when(_has_cell(columns[1:], "0"), "0: every α above 0 jumps."),
        when(_has_cell(columns, MISSING), f"{MISSING} No α jumps."),
        when(_has_cell(columns, "∞"), "∞ No jump was found."),
    ]
    caption = "The least α at which the physical solution jumps by the horizon lies between these."
    return rows.table("The critical α", study.worded(caption), columns, map(study.worded, notes))


def _single_run_table(study: StudyView) -> Table:
    """The final loss, the largest rise, the first jump and the time to each level."""
    rows = TableRows(study, study.case_axes, "outcomes.csv")
    columns = [rows.column("final loss", "final_loss", loss_text)]
    if has_rate := "late_firing_rate" in study:
        columns = [rows.column("spikes", "final_loss", loss_text)]
        columns.append(rows.column("firing rate", "late_firing_rate", _six_digits))
    if study.has_scheme:
        columns.append(rows.column("rise of the loss", "largest_rise", _four_digits, _LARGEST))
        columns.append(rows.column("time", "largest_rise_t", _four_digits, _LARGEST))
    if "first_jump_t" in study:
        group = "the limit's first jump" if study.has_scheme else "first jump"
        columns.append(rows.column("rise of the loss", "first_jump_size", _four_digits, group))
        columns.append(rows.column("time", "first_jump_t", _four_digits, group))
    notes = [when(_has_cell(columns, MISSING), f"{MISSING} There is none.")]
    if unsolved := unsolved_note(study):
        ends = {"solved_until": "solved until", "endless_from": "endless from"}
        columns += [rows.column(ends[name], name, _four_digits) for name in ends if name in study]
        notes = [f"{MISSING} There is none, or it is unknown.", unsolved]
    notes.append(when(has_rate, _SPIKES_NOTE))
    levels, level_notes = _level_columns(rows)
    subject = f"each run{study.describe_finest()}" if study.has_scheme else "the physical solution"
    caption = f"The outcomes of {subject}."
    return rows.table("Outcomes", caption, columns + levels, notes + level_notes)


def _level_columns(rows: TableRows) -> tuple[list[Column], list[str]]:
    """The time to each of a few levels, and the notes that go with those."""
    study, columns = rows.study, []
    count = study.dataset.sizes.get("level", 0)
    for level in evenly_chosen(range(count), _MOST_LEVELS):
        head, group = study.naming.value("level", {"level": level}), "time to the level"
        columns.append(rows.column(head, "time_to_level", _four_digits, group, level=level))
    return columns, [
        when(_has_cell(columns, "∞"), _NOT_REACHED_NOTE),
        when(study.has_scheme and _has_cell(columns, MISSING), _PASSED_NOTE),
        when(count > _MOST_LEVELS, f"outcomes.csv has all {count} levels."),
    ]


def _statistics(study: StudyView, name: str, title: str, what: str) -> Table:
    """The mean, quantiles and spreads of the outcome `name`. `what` begins the caption."""
    levels = ["level"] if name == "time_to_level" else []
    rows = TableRows(study, [*study.statistics_axes, *levels], "statistics.csv")
    columns = [
        rows.column("mean", f"{name}_mean", _four_digits),
        rows.column("standard error", f"{name}_stderr", _two_digits),
        *(
            rows.column(percent(share), f"{name}_quantile", _four_digits, "quantiles", quantile=k)
            for k, share in evenly_chosen(list(enumerate(study.quantiles)), _MOST_LEVELS)
        ),
    ]
    notes = [*study.held_fixed_notes, when(not study.has_repeats, _SPREAD_NOTE)]
    if name == "final_loss" and "expected_shortfall" in study:
        columns.append(rows.column("mean of the worst 5%", "expected_shortfall", _four_digits))
        notes.append("The mean of the worst 5% is the expected shortfall at 0.95.")
    for axis in study.repeats:
        if (spread := f"{name}_{'scenario' if axis == REPEAT else axis}_sd") in study:
            columns.append(
                rows.column(f"between {axis}s", spread, _two_digits, "standard deviation")
            )
    if "endless_from" in study and name != "time_to_level":
        notes.append(unsolved_note(study))
    elif _has_cell(columns[:1], MISSING):
        notes.append(f"A run in which it never comes counts as ∞, and leaves no mean ({MISSING}).")
    return rows.table(title, f"{study.worded(what)}, {study.describe_sample()}.", columns, notes)
