"""A config that was built in Python, as the plain data that a file would give."""

import os
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs.columns.records import EMPTY_CELLS, keys_of_columns
from stefan_sweep.inputs.lists import is_list
from stefan_sweep.inputs.values import shown, unboxed
from stefan_sweep.model.densities.from_python import describe_python, is_python_density
from stefan_sweep.model.exposures import MATRIX_KEYS, as_named_rows
from stefan_sweep.model.knots import is_two_arrays
from stefan_sweep.model.own_feedback import FEEDBACK_KNOTS
from stefan_sweep.model.physics import PHYSICS, Neurons
from stefan_sweep.model.physics.base import check_plain
from stefan_sweep.model.physics.freezing import UNDERCOOLING_KNOTS
from stefan_sweep.model.shock import SHOCK_KNOTS
from stefan_sweep.study.cases import CASE_KEYS, NAME, known_headers
from stefan_sweep.study.density_axes import DENSITIES, parameter_names

_KNOTS = {"shock": SHOCK_KNOTS, "feedback": FEEDBACK_KNOTS, "undercooling": UNDERCOOLING_KNOTS}


def as_plain(value: Any, place: tuple[str, ...] = (), beside: Any = None) -> Any:
    """Turn arrays, frames, paths and laws into mappings, lists, text and numbers.

    `place` has the keys that lead to the value. `beside` is the mapping that holds it, which says
    what keys a frame of cases may give.
    """
    where, key = ".".join(place), place[-1] if len(place) > 2 else ""
    if PHYSICS.keys() & place[2:3]:
        check_plain(where, value)
    if key in ("density", "components") and is_python_density(value):
        return describe_python(where, value)
    if getattr(getattr(value, "dtype", None), "names", None) and value.ndim == 1:
        value = pd.DataFrame({name: unboxed(where, value[name]) for name in value.dtype.names})
    is_table = hasattr(value, "columns") or (getattr(value, "indexes", None) and value.ndim == 2)
    if key in _KNOTS and (is_table or is_two_arrays(value)):
        knots = _KNOTS[key].read(where, value, Path())
        return np.column_stack([knots.x, knots.y]).tolist()
    if is_table and (key in Neurons.table_keys or (key in MATRIX_KEYS and len(place) == 3)):
        return as_plain(as_named_rows(where, value), (*place, ""))
    if isinstance(value, pd.DataFrame):
        value = _with_index_as_columns(value)
        if key == "cases":
            value = _with_keys_as_header(where, value, beside or {})
        rows = value.astype(object).where(value.notna(), None).to_dict("records")
        return [as_plain({k: v for k, v in row.items() if v is not None}, place) for row in rows]
    if isinstance(value, Mapping):
        return {str(k): as_plain(each, (*place, str(k)), value) for k, each in value.items()}
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
    if is_numeric or getattr(value, "ndim", None) == 0:
        return unboxed(where, value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike | Decimal):
        return str(value)
    if is_list(value) and not isinstance(value, bytes | set | frozenset):
        return [as_plain(each, place) for each in value]
    raise InputError(
        f"{where} = {shown(value)} is a {type(value).__name__}. "
        "Give a number, text, a list, an array or a dict."
    )


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a frame's index into its columns, if the index has a name or holds names."""
    if any(frame.index.names):
        names = [name or "" for name in frame.index.names]
        return frame.reset_index(names=names, allow_duplicates=True)
    has_names = NAME in (known_headers([NAME]).get(str(name).casefold()) for name in frame.columns)
    if frame.index.inferred_type == "string" and not has_names:
        return frame.reset_index(names=NAME)
    return frame


def _with_keys_as_header(where: str, cases: pd.DataFrame, study: Mapping[str, Any]) -> pd.DataFrame:
    """Keep the columns that a file of these cases would give, and call each by its key."""
    density = study.get("density")
    physical = [key for name, kind in PHYSICS.items() if name in study for key in kind.keys]
    with located(where.removesuffix("cases")):
        described = None if density is None else DENSITIES.convert("density", density)
        headers = known_headers([*CASE_KEYS, *parameter_names(described), *physical])
    header, notices = [str(name).strip() for name in cases.columns], list[str]()
    cells = cases.astype(object).where(cases.notna(), "").map(str).to_numpy().tolist()
    with located(f"{where} "):
        keys = keys_of_columns(header, cells, headers, notices)
    for notice in notices:
        warn(f"{where} {notice}")
    cases = cases.mask(cases.isin(EMPTY_CELLS))
    return cases.iloc[:, list(keys)].set_axis(list(keys.values()), axis="columns")
