"""The tables of a study's outcomes, and of their statistics over scenarios and seeds."""

import math
from collections.abc import Callable

from stefan_sweep.analysis.repeats import QUANTILES
from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.tables.model import Column, Table, TableRows
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import MISSING, decimals, exact, interval, loss_text, significant

_MOST_LEVELS = 8
_NEVER = "∞ The level is not reached by the horizon."
_PASSED = f"{MISSING} The level was passed before the restart."
_SPREAD_NOTE = (
    "The standard deviation between scenarios is the model's, and that between seeds is noise. "
    "The quantiles are over all runs."
)


def outcome_tables(study: StudyView) -> list[Table]:
    if "jump_at_alpha" in study:
        return [_critical(study)]
    if "final_loss_mean" not in study:
        return [_of_single_runs(study)]
    tables = [
        _statistics(study, "final_loss", "Spread of the final loss", "The loss at the horizon"),
        _statistics(study, "largest_rise", "Largest rise", "The largest rise in one step"),
        _statistics(study, "largest_rise_t", "Time of the largest rise", "The end of that step"),
    ]
    if "chance" not in study:
        return tables
    times = _statistics(study, "time_to_level", "Time to each level", "The first time at the level")
    return [_chances(study), *tables, times]


def _four_digits(value: float) -> str:
    return significant(value, 4)


def _column(
    rows: TableRows,
    head: str,
    variable: str,
    text: Callable[[float], str] = _four_digits,
    group: str = "",
    **more: int,
) -> Column:
    study = rows.study
    places = ({**study.finest, **study.first_repeat, **index, **more} for index in rows.indices)
    return Column(head, [text(study.pick(variable, at)) for at in places], (group,) * bool(group))


def _has(columns: list[Column], text: str) -> bool:
    return any(text in column.cells for column in columns)


def _critical(study: StudyView) -> Table:
    rows = TableRows(study, study.case_axes, "outcomes.csv")

    def text(value: float) -> str:
        return MISSING if math.isnan(value) else "∞" if math.isinf(value) else exact(value)

    columns = [
        _column(rows, "no jump at α", "no_jump_at_alpha", text),
        _column(rows, "a jump at α", "jump_at_alpha", text),
    ]
    notes = [
        "0: every α above 0 jumps." * _has(columns[1:], "0"),
        f"{MISSING} No α jumps." * _has(columns, MISSING),
        "∞ No jump was found." * _has(columns, "∞"),
    ]
    caption = "The least α at which the physical solution jumps by the horizon lies between these."
    return rows.table("The critical α", caption, columns, notes)


def _of_single_runs(study: StudyView) -> Table:
    rows, columns = TableRows(study, study.case_axes, "outcomes.csv"), []
    if study.has_scheme:
        columns.append(_column(rows, "L(T)", "final_loss", loss_text))
        columns.append(_column(rows, "size", "largest_rise", group="largest rise"))
        columns.append(_column(rows, "t", "largest_rise_t", group="largest rise"))
    if "first_jump_t" in study:
        group = "the limit's first jump" if study.has_scheme else "first jump"
        columns.append(_column(rows, "size", "first_jump_size", group=group))
        columns.append(_column(rows, "t", "first_jump_t", group=group))
    if not study.has_scheme:
        columns.insert(0, _column(rows, "L(T)", "final_loss", loss_text))
    notes = [f"{MISSING} There is none." * _has(columns, MISSING)]
    if unsolved := study.unsolved_note():
        columns.append(_column(rows, "solved until", "solved_until"))
        notes = [f"{MISSING} There is none, or it is unknown.", unsolved]
    before_levels = len(columns)
    count = study.dataset.sizes.get("level", 0)
    for level in evenly(range(count), _MOST_LEVELS):
        head = study.labels({"level": level})["level"]
        columns.append(_column(rows, head, "time_to_level", group="time to the level", level=level))
    notes += [_NEVER * _has(columns, "∞")]
    notes += [_PASSED * (study.has_scheme and _has(columns[before_levels:], MISSING))]
    notes += [f"outcomes.csv has all {count} levels." * (count > _MOST_LEVELS)]
    subject = f"each run{study.describe_finest()}" if study.has_scheme else "the physical solution"
    return rows.table("Outcomes", f"The outcomes of {subject}.", columns, notes)


def _over_repeats(study: StudyView) -> str:
    return f"over {study.describe_repeats()}{study.describe_finest()}"


def _statistics(study: StudyView, name: str, title: str, what: str) -> Table:
    levels = ["level"] * (name == "time_to_level")
    rows = TableRows(study, [*study.case_axes, *levels], "statistics.csv")

    def two_digits(value: float) -> str:
        return significant(value, 2)

    columns = [
        _column(rows, "mean", f"{name}_mean"),
        _column(rows, "its error", f"{name}_stderr", two_digits),
        *(
            _column(rows, f"{share:.0%}", f"{name}_quantile", group="quantiles", quantile=place)
            for place, share in enumerate(QUANTILES)
        ),
    ]
    notes = [_SPREAD_NOTE]
    if name == "final_loss":
        columns.append(_column(rows, "shortfall", "expected_shortfall"))
        notes.append("The expected shortfall is the mean of the worst 5%.")
    for axis in study.repeats:
        if (spread := f"{name}_{axis}_sd") in study:
            columns.append(_column(rows, f"{axis}s", spread, two_digits, "sd between"))
    if _has(columns[:1], MISSING):
        notes.append(f"A run in which it never comes counts as ∞, and leaves no mean ({MISSING}).")
    return rows.table(title, f"{what}, {_over_repeats(study)}.", columns, notes)


def _chances(study: StudyView) -> Table:
    rows = TableRows(study, [*study.case_axes, "level"], "statistics.csv")

    def ends(index: Index) -> str:
        at = {**study.finest, **index}
        return interval(study.pick("chance_low", at), study.pick("chance_high", at), 4)

    columns = [
        _column(rows, "chance", "chance", lambda value: decimals(value, 4)),
        Column("95% interval", list(map(ends, rows.indices))),
    ]
    caption = f"The share of the runs whose loss reaches the level, {_over_repeats(study)}."
    return rows.table("The chance of each level", caption, columns)
