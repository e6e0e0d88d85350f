"""Ranges such as {from: 0.5, to: 1.5, count: 21}, which stand for a list of values.

A range is worked out in decimal arithmetic and rounded once. So each value is the number that one
would type, and shares its cells with a typed list.
"""

from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal, localcontext
from typing import Any

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs import values
from stefan_sweep.inputs.values import (
    FLAG,
    REAL,
    Key,
    ValueType,
    finite_number,
    whole,
    whole_number,
)

MOST_VALUES = 1_000_000
_DIGITS = 60
# A step that was computed, such as 0.1 + 0.2, still lands on `to`.
_SLACK = Decimal("1e-9")

_DECIMAL = ValueType(finite_number, REAL.schema)
_KEYS = {
    "from": Key(_DECIMAL, "The first value.", required=True),
    "to": Key(_DECIMAL, "The last value, or the bound that no value passes.", required=True),
    "count": Key(whole(1, MOST_VALUES), "The number of values."),
    "step": Key(_DECIMAL, "The difference between neighbours. For whole numbers it is 1."),
    "factor": Key(_DECIMAL, "The ratio between neighbours."),
    "log": Key(FLAG, "With count: space the values by equal ratios."),
}
RANGE_SCHEMA = values.object_schema(_KEYS)


def expand_range(key: str, given: Mapping[Any, Any], of_integers: bool) -> list[int] | list[float]:
    """Return the values of a range, which is given by its keys."""
    with located(f"{key}."), localcontext(prec=_DIGITS):
        keys = values.read_keys(given, _KEYS)
        if of_integers:
            stated = [name for name in ("from", "to", "step") if name in keys]
            keys |= {name: Decimal(whole_number(name, keys[name])) for name in stated}
        exact = _exact_values(keys, _spacing(keys, of_integers))
        rounded: Any = [round(value) if of_integers else float(value) for value in exact]
        pairs = zip(exact, rounded, strict=True)
        has_moved = of_integers and any(abs(a - b) > _SLACK for a, b in pairs)
    if len(set(rounded)) < len(rounded):
        kind = "whole numbers" if of_integers else "numbers"
        raise InputError(f"{key} has values that round to the same {kind}. Space them wider.")
    if has_moved:
        first = ", ".join(map(str, rounded[:4])) + ", ..." * (len(rounded) > 4)
        warn(f"The range of {key} was rounded to whole numbers: {first}")
    return rounded


def range_length(given: Mapping[Any, Any]) -> int:
    """Count the values of a range without making them. A faulty range counts as one."""
    with suppress(InputError), localcontext(prec=_DIGITS):
        keys = values.read_keys(given, _KEYS)
        return _count(keys, _spacing(keys, of_integers=True))
    return 1


def _spacing(keys: Mapping[str, Any], of_integers: bool) -> str:
    """Return the key that spaces the values: `count`, `step` or `factor`."""
    chosen = [name for name in ("count", "step", "factor") if name in keys]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each decide the spacing. Keep one.")
    if keys.get("log") and chosen in ([], ["step"]):
        raise InputError("log spaces by ratios, not by a step. Give count or factor with it.")
    if not (chosen or of_integers):
        raise InputError("count is missing. Give the number of values, or a step or a factor.")
    return chosen[0] if chosen else "step"


def _exact_values(keys: Mapping[str, Any], spacing: str) -> list[Decimal]:
    """Return first + k·step, or first·factor^k, for k = 0, 1, … as far as the range's end."""
    first, last, count = keys["from"], keys["to"], _count(keys, spacing)
    is_geometric = spacing == "factor" or keys.get("log", False)
    if spacing == "count":
        span, parts = _span(first, last, is_geometric), max(count - 1, 1)
        if not is_geometric:
            return [first + span * place / parts for place in range(count)]
        stride = (span / parts).exp()
    else:
        stride = keys.get(spacing, Decimal(1))
    exact = [first]
    while len(exact) < count:
        exact.append(exact[-1] * stride if is_geometric else exact[-1] + stride)
    if count > 1 and abs(exact[-1] - last) <= 2 * _SLACK * abs(exact[-1] - exact[-2]):
        exact[-1] = last
    return exact


def _span(first: Decimal, last: Decimal, is_geometric: bool) -> Decimal:
    """Return last − first, or for a range by ratios ln(last/first)."""
    if is_geometric and first * last <= 0:
        raise InputError(
            f"from = {first} cannot reach to = {last} by ratios. "
            "Give two numbers of one sign, neither of them 0."
        )
    return (last / first).ln() if is_geometric else last - first


def _count(keys: Mapping[str, Any], spacing: str) -> int:
    """Count the values of a range. Refuse one that never reaches its end, or is too long."""
    first, last, is_factor = keys["from"], keys["to"], spacing == "factor"
    if spacing == "count":
        if ((count := keys["count"]) == 1) != (first == last):
            remedy = "Use 2 or more" if count == 1 else "Use 1, or move an end"
            raise InputError(f"count = {count} does not fit from {first} to {last}. {remedy}.")
        return count
    span, stride = _span(first, last, is_factor), keys.get(spacing, Decimal(1))
    if spacing not in keys and span < 0:
        raise InputError(f"to = {last} is below from = {first}. Swap them, or add step: -1.")
    if spacing not in keys and span >= MOST_VALUES:
        raise InputError(
            f"to = {last} gives more than {MOST_VALUES:,} values from {first} on. Lower it."
        )
    length = (stride.ln() if stride > 0 else Decimal(0)) if is_factor else stride
    if not length or length * span < 0:
        rising, falling = ("above 1", "between 0 and 1") if is_factor else ("above 0", "below 0")
        raise InputError(
            f"{spacing} = {stride} does not lead from `from` to `to`. "
            f"Use a {spacing} {falling if span < 0 else rising}, or swap the ends."
        )
    if span / length >= MOST_VALUES:
        raise InputError(
            f"{spacing} = {stride} gives more than {MOST_VALUES:,} values. Space them wider."
        )
    return int(span / length + _SLACK) + 1
