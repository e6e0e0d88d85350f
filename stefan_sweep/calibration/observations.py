"""The data of a fit: the defaults in each period, or a loss that was measured."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs.columns.records import Record, read_records
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.inputs.values import (
    NON_NEGATIVE,
    REAL,
    Key,
    label,
    read_keys,
    shown,
    unboxed,
    whole,
)
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.densities.from_files import TABLE_FILE_KEYS
from stefan_sweep.model.densities.text_form import inline_file_keys

POPULATION = Key(whole(1, 10**12), "The number of all who were there at t = 0, for defaults.")
MOST_ROWS = 5000
_TYPES = {"t": NON_NEGATIVE, "defaults": whole(0, 10**12), "loss": REAL, "stderr": NON_NEGATIVE}
_HEADERS = {name: name for name in _TYPES} | {"time": "t"}
_HEADERS |= dict.fromkeys(("se", "sd", "std", "std_err"), "stderr")
# A loss times the population is taken for a count if it is this near to one in every row.
_NEARLY_WHOLE = 0.25


@dataclass(frozen=True, eq=False)
class Observations:
    """The `loss` at the rising times `t`. With a `population` it is a count, and else measured."""

    t: Floats
    loss: Floats
    stderr: Floats | None = None
    population: int | None = None

    @property
    def defaults(self) -> Floats:
        """The number lost in each period, which ends at its t."""
        assert self.population
        return np.diff(np.rint(self.loss * self.population), prepend=0.0)


def read_observations(data: Any, population: int | None) -> Observations:
    """Read a file's path or keys, a DataFrame, a dataset, or a mapping of columns."""
    data = inline_file_keys("data", data)
    data = {"path": data} if isinstance(data, str | os.PathLike) else data
    if isinstance(data, Mapping) and "path" in data:
        with located("data."):
            file = read_keys(data, TABLE_FILE_KEYS)
        path = expanded_path("data", file.pop("path"), Path())
        with located("data: "):
            records = read_records(path, _HEADERS, (), skips_others=True, **file)
        where = f"data: {path} "
    else:
        records, where = _records_of_table(data), "data "
    with located(where):
        return _observations(_columns(records, population), population)


def _records_of_table(table: Any) -> list[Record]:
    if any(getattr(getattr(table, "index", None), "names", ())):
        table = table.reset_index(allow_duplicates=True)
    if not hasattr(table, "keys"):
        raise InputError(
            f"data = {shown(table)} is no table. Give a DataFrame or the path of a file, with the "
            "column t and one of defaults and loss."
        )
    columns: dict[str, list[Any]] = {}
    for name in getattr(table, "variables", table).keys():  # noqa: SIM118 (an array has no keys)
        if key := _HEADERS.get(str(name).strip().casefold()):
            if key in columns or np.ndim(table[name]) != 1:
                raise InputError(f"data must have one column {key}, with one number in each row.")
            columns[key] = list(unboxed(f"data.{key}", table[name]))
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("data has columns of different lengths. Give each a value for every t.")
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    return [Record(f"row {k}", dict(zip(columns, row, strict=True))) for k, row in rows]


def _columns(records: list[Record], population: int | None) -> dict[str, Floats]:
    """The checked columns that the fit uses, sorted by t."""
    given = {name for record in records for name in record.values}
    if "t" not in given or not given & {"defaults", "loss"}:
        raise InputError(
            "needs rows below the header t and one of defaults and loss, such as t,defaults."
        )
    if len(records) > MOST_ROWS:
        raise InputError(
            f"has {len(records):,} rows, and a fit takes at most {MOST_ROWS:,}. Join periods, or "
            "thin the curve out."
        )
    if "defaults" in given and not population:
        raise InputError(
            f"has defaults, and population is missing. Add it: {POPULATION.description}"
        )
    names = ["t", "defaults"] if "defaults" in given else [k for k in _TYPES if k in given]
    rows: dict[float, list[float]] = {}
    for place, values in records:
        with located(f"{place}: "):
            for name in (name for name in names if name not in values):
                # Without its row, a period's time would go to the next one, with no defaults.
                remedy = "or end the data before it" if population else "or leave out the row"
                raise InputError(f"{name} is missing. Fill it in, {remedy}.")
            row = [_TYPES[name].convert(name, values[name]) for name in names]
            if row[0] in rows:
                raise InputError(f"t = {label(row[0])} stands in an earlier row too. Keep one.")
            if "stderr" in names and not row[-1] and any(row):
                raise InputError("stderr is 0. Give each row its error, or leave the column out.")
            rows[row[0]] = row
    return dict(zip(names, np.array(sorted(rows.values()), float).T, strict=True))


def _observations(columns: dict[str, Floats], population: int | None) -> Observations:
    t, stderr = columns["t"], columns.get("stderr")
    if "defaults" in columns:
        assert population
        if (total := columns["defaults"].sum()) > population:
            raise InputError(
                f"has {total:,.0f} defaults in all, and population = {population:,}. Give the "
                "number lost in each period, and not the number so far."
            )
        if t[0] == 0 < columns["defaults"][0]:
            warn(
                "data has defaults at t = 0, which were taken for a jump at the start. Each t must "
                "be the end of its period. If these are the beginnings, add the periods' lengths."
            )
        loss = np.cumsum(columns["defaults"]) / population
    else:
        loss = columns["loss"]
        if population:
            loss = _counted(loss, population, stderr is not None)
    # Counts at t = 0 join the first period. A loss of 0 there says nothing.
    first = int(t[0] == 0 and bool(population or not loss[0]))
    if not loss.any():
        raise InputError("has no loss at all, which leaves nothing to fit. Observe for longer.")
    return Observations(
        t[first:], loss[first:], None if stderr is None else stderr[first:], population
    )


def _counted(loss: Floats, population: int, has_stderr: bool) -> Floats:
    """A loss that is the share of a population, freed of its rounding."""
    counts = np.rint(loss * population)
    is_whole = np.abs(counts - loss * population).max() <= _NEARLY_WHOLE
    if has_stderr or not is_whole or (np.diff(counts, prepend=0, append=population) < 0).any():
        why = "has a stderr" if has_stderr else f"is no rising count out of {population:,}"
        raise InputError(
            f"has a loss that {why}. If it was counted, give the column defaults, or the loss "
            "alone and with all its digits. If it was measured, leave out population."
        )
    return counts / population
