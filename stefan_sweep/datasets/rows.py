"""Rows under named columns, and the three forms in which commands print them."""

import csv
import io
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from stefan_sweep.inputs.values import label

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Rows:
    """A table to print. `values` has a sequence for each row, with an entry for each column.

    The first `keys` columns say where on the axes a row is. They are never rounded, so that a
    query accepts them as they were printed. A table for people shows the columns' `units`.
    """

    columns: Sequence[str]
    values: Sequence[Sequence[Any]]
    keys: int = 0
    units: Mapping[str, str] = field(default_factory=dict)


def as_table(rows: Rows) -> str:
    """Aligned columns for people to read, with six digits. Columns of text start at the left."""
    columns = []
    for k, name in enumerate(rows.columns):
        head = f"{name} ({unit})" if (unit := rows.units.get(name)) else name
        texts = [head, *(_for_people(row[k], k < rows.keys) for row in rows.values)]
        width = max(map(len, texts))
        align = str.ljust if any(isinstance(row[k], str) for row in rows.values) else str.rjust
        columns.append([align(text, width) for text in texts])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def as_csv(rows: Rows) -> str:
    """CSV at full precision. A missing value is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows.columns)
    writer.writerows([_for_spreadsheets(value) for value in row] for row in rows.values)
    return text.getvalue()


def as_json(rows: Rows) -> str:
    """A list of objects, one on each line. JSON has no NaN or infinity, so they are null."""
    records = (dict(zip(rows.columns, map(_for_json, row), strict=True)) for row in rows.values)
    return "[" + ",\n ".join(json.dumps(record, allow_nan=False) for record in records) + "]\n"


FORMATS: dict[str, Callable[[Rows], str]] = {"table": as_table, "csv": as_csv, "json": as_json}


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _printable(text: str) -> str:
    """The text with its control characters spelled out, since a terminal would obey them."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _for_people(value: Any, in_full: bool) -> str:
    if _is_missing(value):
        return "-"
    if isinstance(value, str):
        return _printable(value)
    return f"{value:.6g}" if isinstance(value, float) and not in_full else label(value)


def _for_spreadsheets(value: Any) -> str:
    if not isinstance(value, str):
        return "" if _is_missing(value) else label(value)
    return as_plain_text(value)


def as_plain_text(value: str) -> str:
    """The text without control characters, and after a ' if a spreadsheet would see a formula."""
    text = _printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
