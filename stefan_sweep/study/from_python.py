"""A config that was built in Python, as the plain data that a file would give."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import shown
from stefan_sweep.model.densities.from_python import describe_python, is_python_density
from stefan_sweep.model.shock import make_shock


def as_plain(value: Any, place: tuple[str, ...] = ()) -> Any:
    """Turn arrays, frames, paths and laws into mappings, lists, text and numbers.

    `place` has the keys that lead to the value.
    """
    where, key = ".".join(place), place[-1] if len(place) > 2 else ""
    if key in ("density", "components") and is_python_density(value):
        return describe_python(where, value)
    if hasattr(value, "columns") and key == "shock":
        shock = make_shock(where, value)
        return np.column_stack([shock.times, shock.values]).tolist()
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        if any(value.index.names):
            value = value.reset_index()
        elif value.index.inferred_type == "string" and "name" not in value.columns:
            value = value.rename_axis("name").reset_index()
        rows = value.astype(object).where(value.notna(), None).to_dict("records")
        return [as_plain({k: v for k, v in row.items() if v is not None}, place) for row in rows]
    if isinstance(value, Mapping):
        return {str(name): as_plain(each, (*place, str(name))) for name, each in value.items()}
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike | Decimal):
        return str(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes | set | frozenset):
        return [as_plain(each, place) for each in value]
    raise InputError(
        f"{where} = {shown(value)} is a {type(value).__name__}. "
        "Give a number, text, a list, an array or a dict."
    )
