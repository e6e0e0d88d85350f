"""Cases: rows of parameters that vary together. They are listed, read from a file, or drawn."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from stefan_sweep.analysis.sensitivity import saltelli_design
from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.engines.request import STUDY_PARAMETERS
from stefan_sweep.inputs.columns.records import MOST_RECORDS, read_records
from stefan_sweep.inputs.lists import INTERVAL, is_list, number_kind
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.inputs.values import (
    FLAG,
    REAL,
    TEXT,
    Key,
    ValueType,
    check_names,
    label,
    mapping,
    object_schema,
    read_keys,
    shown,
    whole,
)
from stefan_sweep.model.densities.from_files import TABLE_FILE_KEYS
from stefan_sweep.model.groups import AS_GIVEN
from stefan_sweep.model.problem import NAMED_KEYS

Case = dict[str, Any]
NAME = "name"

# These are checked later: files are read, and densities made, once the whole study is known.
_READ_LATER = ("density", *NAMED_KEYS)
CASE_KEYS = {
    NAME: Key(TEXT, "A name for the case, in tables and figures."),
    "density": Key(AS_GIVEN, "The case's own density."),
    **{
        name: Key(AS_GIVEN if name in _READ_LATER else key.type, key.description)
        for name, key in STUDY_PARAMETERS.items()
        if not key.takes_list and name != "groups"
    },
}
_DENSITY_PARAMETER = Key(REAL, "A parameter of the density.")
_OTHER_HEADERS = {"case": NAME, "label": NAME, "α": "alpha", "μ": "drift", "σ": "volatility"}
_SAMPLE_KEYS = {
    "count": Key(whole(1, MOST_RECORDS), "The number of cases.", required=True),
    "seed": Key(whole(0, 2**63 - 1), "Which scrambling of the sequence.", default=1),
    "indices": Key(
        FLAG,
        "Find each key's share in the variance of the final loss. This runs count × (keys + 2) "
        "cases, and count must be a power of 2.",
    ),
}
_LEAST_FOR_INDICES = 16
_INTERVAL_KEYS = {
    "from": Key(REAL, "The lower end.", required=True),
    "to": Key(REAL, "The upper end.", required=True),
    "log": Key(FLAG, "Draw the logarithm evenly."),
}

_ROW = object_schema(CASE_KEYS) | {"additionalProperties": REAL.schema}
CASES = ValueType(
    AS_GIVEN.convert,
    {"anyOf": [TEXT.schema, object_schema(TABLE_FILE_KEYS), {"type": "array", "items": _ROW}]},
)
SAMPLE = ValueType(
    lambda key, value: dict(mapping(key, value, "{count: 200, alpha: [0.5, 2]}")),
    object_schema(_SAMPLE_KEYS)
    | {"additionalProperties": {"anyOf": [INTERVAL.schema, object_schema(_INTERVAL_KEYS)]}},
)


def read_cases(values: Mapping[str, Any], further: list[str], folder: Path) -> list[Case]:
    """A study's cases, each with just the keys that it gives.

    `further` are the names of the density's and the groups' numbers, which a case may give too.
    """
    keys = CASE_KEYS | {name: _DENSITY_PARAMETER for name in further if name not in CASE_KEYS}
    if "cases" in values and "sample" in values:
        raise InputError("cases and sample both give the cases. Keep one, or make two studies.")
    if "sample" in values:
        with located("sample."):
            return _drawn(values["sample"], keys)
    if "cases" not in values:
        return []
    cases = []
    for place, row in _rows(values["cases"], keys, folder):
        with located(place):
            cases.append(read_keys(_single_values(row), keys))
    return cases


def known_headers(keys: Iterable[str]) -> dict[str, str]:
    """Return the key that each header of a table of cases stands for. Headers are in lower case."""
    return {name.casefold(): name for name in keys} | _OTHER_HEADERS


def _rows(given: Any, keys: Mapping[str, Key], folder: Path) -> Iterator[tuple[str, Any]]:
    """The unchecked rows of a file or a list, each with the words that locate it in a message."""
    if isinstance(given, str | os.PathLike) or (isinstance(given, Mapping) and "path" in given):
        with located("cases."):
            keyed = given if isinstance(given, Mapping) else {"path": given}
            file = read_keys(keyed, TABLE_FILE_KEYS)
        path = expanded_path("cases", file.pop("path"), folder)
        texts = [name for name, key in keys.items() if not number_kind(key.type)]
        with located("cases: "):
            records = read_records(path, known_headers(keys), texts, **file)
        yield from ((f"cases: {path} {record.place}: ", record.values) for record in records)
    elif is_list(given) and len(given):
        for number, row in enumerate(given):
            yield f"cases, case {number}: ", mapping(f"cases, case {number}", row, "{alpha: 0.8}")
    else:
        raise InputError(
            f"cases = {shown(given)} holds no cases. "
            "List them, as in [{alpha: 0.8, horizon: 1.3}], or give the path of a CSV file."
        )


def _single_values(row: Mapping[str, Any]) -> Mapping[str, Any]:
    for name, value in row.items():
        if name not in _READ_LATER and (is_list(value) or isinstance(value, Mapping)):
            raise InputError(
                f"{shown(name)} = {shown(value)} is not one value. "
                "Write a case for each, or make it an axis of the study."
            )
    return row


def _drawn(given: Mapping[str, Any], keys: Mapping[str, Key]) -> list[Case]:
    """Draw cases from intervals, by a scrambled Sobol sequence. A larger count only adds cases."""
    real = {name: key for name, key in keys.items() if number_kind(key.type) == "number"}
    check_names(given, _SAMPLE_KEYS | real)
    own = read_keys({k: v for k, v in given.items() if k in _SAMPLE_KEYS}, _SAMPLE_KEYS)
    # Sorted, so that the order of typing changes no case.
    names = sorted(given.keys() - _SAMPLE_KEYS.keys())
    if not names:
        raise InputError("count has nothing to draw. Add an interval, such as alpha: [0.5, 2].")
    intervals = [_interval(name, given[name], real[name]) for name in names]
    if has_indices := own.get("indices", False):
        _check_design(own["count"], names)
    sobol = scipy.stats.qmc.Sobol(len(names) * (1 + has_indices), rng=own.get("seed", 1))
    shares = sobol.random_base2(math.ceil(math.log2(own["count"])))[: own["count"]]
    shares = saltelli_design(shares) if has_indices else shares
    return [
        {name: at(share) for name, at, share in zip(names, intervals, row, strict=True)}
        for row in shares.tolist()
    ]


def asks_for_indices(values: Mapping[str, Any]) -> bool:
    """Whether a study's cases are Saltelli's design, for Sobol's indices."""
    return FLAG.convert("sample.indices", values.get("sample", {}).get("indices", False))


def _check_design(count: int, names: list[str]) -> None:
    if len(names) < 2:
        raise InputError(f"indices compare keys, and only {names[0]} is drawn. Add an interval.")
    if count.bit_count() > 1 or count < _LEAST_FOR_INDICES:
        nearest = max(2 ** round(math.log2(count)), _LEAST_FOR_INDICES)
        raise InputError(
            f"count = {count:,} must be a power of 2 for indices, and at least "
            f"{_LEAST_FOR_INDICES}. Use {nearest}."
        )
    if (cases := count * (len(names) + 2)) > MOST_RECORDS:
        raise InputError(
            f"count = {count:,} makes {cases:,} cases with indices, and a study takes at most "
            f"{MOST_RECORDS:,}. Lower it."
        )


def _interval(name: str, given: Any, key: Key) -> Callable[[float], float]:
    """Read one key's interval, as a function from a share of the interval to the value there."""
    if is_list(given) and np.ndim(given) == 1 and len(given) == 2:
        given = dict(zip(("from", "to"), given, strict=True))
    if not isinstance(given, Mapping):
        raise InputError(f"{name} = {shown(given)} is not an interval. Write it as [0.5, 2].")
    with located(f"{name}."):
        interval = read_keys(given, _INTERVAL_KEYS)
    low, high = (key.type.convert(name, interval[end]) for end in ("from", "to"))
    if low >= high:
        raise InputError(
            f"{name} goes from {label(low)} to {label(high)}. Put the lower end first, "
            "or give a single value outside of sample."
        )
    if not interval.get("log"):
        return lambda share: low + share * (high - low)
    if low <= 0:
        raise InputError(f"{name} starts at {label(low)}, which has no logarithm. Raise it.")
    return lambda share: low * (high / low) ** share


def completed(cases: list[Case], shared: Mapping[str, Any]) -> list[Case]:
    """The cases with the same keys in each. A key that one lacks is the study's, or the default."""
    names = list(dict.fromkeys(name for case in cases for name in case))
    if cases and not names:
        raise InputError("cases have no keys. Give each some, as in {alpha: 0.8, horizon: 1.3}.")
    for name in names:
        if type(shared.get(name)) is tuple:
            raise InputError(f"{name} is both an axis and a key of the cases. Keep one of them.")
    if {"n", "tolerance"} <= set(names):
        raise InputError("cases give both n and tolerance. Make a study for each kind of mesh.")
    defaults = {name: key.default for name, key in STUDY_PARAMETERS.items()}
    fallback = defaults | {NAME: ""} | dict(shared)
    for number, case in enumerate(cases):
        for name in names:
            if name not in case and fallback.get(name) is None:
                raise InputError(
                    f"cases, case {number}: {name} is missing. Add it there, or to the study."
                )
    return [{name: case.get(name, fallback.get(name)) for name in names} for case in cases]
