"""Keys that take several values: typed one by one, or as a range."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from numbers import Real
from typing import Any

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.inputs.ranges import RANGE_SCHEMA, expand_range
from stefan_sweep.inputs.values import REAL, ValueType, label, shown

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,(?!000$)\d+([eE][-+]?\d+)?")
# In a list with no spaces at all, only 1,050 and the like, or the end of 800,1,600, stand out.
_CLEARLY_THOUSANDS = re.compile(
    r"(?<![\d.])[1-9]\d{0,2}(?:,\d{3})*,0\d\d\b|(?<=\d{3},)[1-9],\d{3}\b(?!,[1-9]\d\d\b)"
)


class InlineList(list[Any]):
    """A list that was typed in brackets, and remembers which of its commas had no space.

    Such a comma may belong to a number, as in [400, 1,600] and [1,5, 2,25]. `pairs` has the text
    around each one. `doubtful` has the runs of joined entries that stand out from the rest.
    """

    doubtful: Sequence[str] = ()
    pairs: Sequence[str] = ()

    @classmethod
    def of(cls, entries: Iterable[Any], gaps: Sequence[str]) -> "InlineList":
        """Make the list from its entries, and the texts that stood between them."""
        typed, runs = cls(entries), []
        for is_bare, group in groupby(range(len(gaps)), lambda place: gaps[place] == ","):
            if is_bare and (places := list(group)):
                runs.append(",".join(map(str, typed[places[0] : places[-1] + 2])))
        # A long list is wrapped wherever the line ends, so a few line ends do not count as spaces.
        bare, line_ends = gaps.count(","), sum("\n" in gap for gap in gaps)
        has_spaces = len(gaps) - bare > line_ends or line_ends > bare
        typed.doubtful = runs if has_spaces else _CLEARLY_THOUSANDS.findall(" ".join(runs))
        typed.pairs = [f"{typed[k]},{typed[k + 1]}" for k, gap in enumerate(gaps) if gap == ","]
        return typed


def is_list(value: Any) -> bool:
    """Tell whether a value holds several others, as a list or an array does and text does not."""
    # A DataFrame, like a mapping, would give its columns' names in place of its values.
    is_other = isinstance(value, str | Mapping) or hasattr(value, "columns")
    return isinstance(value, Iterable) and not is_other and getattr(value, "ndim", 1) > 0


def is_number_list(value: Any) -> bool:
    """Tell whether a value is a list or an array that is empty or begins with a number."""
    first = next(iter(value), 0) if is_list(value) else None
    return isinstance(first, Real) or getattr(first, "ndim", None) == 0


def number_kind(item: ValueType) -> str | None:
    """Return `number` or `integer` if a type's values are such, and otherwise None."""
    kinds = [form.get("type") for form in item.schema.get("anyOf", ())]
    return next((kind for kind in kinds if kind in ("number", "integer")), None)


def sequence(item: ValueType) -> ValueType:
    """Make the type of one item, a list of them or a range, which all become a tuple."""
    kind = number_kind(item)

    def convert(key: str, value: Any) -> tuple[Any, ...]:
        if kind and isinstance(value, Mapping):
            value = expand_range(key, value, of_integers=kind == "integer")
        check_commas(key, value, item)
        values = tuple(item.convert(key, entry) for entry in (value if is_list(value) else [value]))
        if not values:
            raise InputError(f"{key} = [] is empty. Give at least one value.")
        _warn_of_commas(key, value, values, item)
        return values

    listed = {"type": "array", "minItems": 1, "items": item.schema}
    return ValueType(convert, {"anyOf": [item.schema, listed, *[RANGE_SCHEMA] * bool(kind)]})


def each_once(item: ValueType) -> ValueType:
    """Make a type like `sequence(item)` that refuses a repeated value."""
    listed = sequence(item)

    def convert(key: str, value: Any) -> tuple[Any, ...]:
        values = listed.convert(key, value)
        [(commonest, count)] = Counter(values).most_common(1)
        if count > 1:
            raise InputError(f"{key} lists {label(commonest)} more than once. Keep one.")
        return values

    return ValueType(convert, listed.schema)


def value_or_axis(item: ValueType) -> ValueType:
    """Make the type of a study's key: a list or a range becomes a tuple, and one item stays one."""
    axis = each_once(item)

    def convert(key: str, value: Any) -> Any:
        many = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
        is_range = isinstance(value, Mapping) and number_kind(item)
        return (axis if many or is_range else item).convert(key, value)

    return ValueType(convert, axis.schema)


def _interval(key: str, value: Any) -> tuple[float, float]:
    ends = value.split(":") if isinstance(value, str) else list(value) if is_list(value) else []
    if len(ends) != 2:
        example = "0:2" if isinstance(value, str) else "[0, 2]"
        raise InputError(f"{key} = {shown(value)} is not an interval. Write it as {example}.")
    low, high = (REAL.convert(key, end) for end in ends)
    if not 0 < high - low < math.inf:
        raise InputError(
            f"{key} goes from {label(low)} to {label(high)}. Give two different ends, the lower "
            "one first."
        )
    return low, high


# Two numbers, the lower one first. A flag gives them as 0:2.
INTERVAL = ValueType(
    _interval, {"type": "array", "minItems": 2, "maxItems": 2, "items": REAL.schema}
)


def check_commas(key: str, value: Any, item: ValueType) -> None:
    """Refuse an `InlineList` in which a doubtful run of entries would also do as one item."""
    for run in getattr(value, "doubtful", ()):
        if readings := _as_one_number(run, item):
            raise InputError(
                f"{key} has {run}, which may be one number or {run.count(',') + 1}. For one, write "
                f"{readings}, and all others without commas too. Put a space after each comma "
                "between two numbers."
            )


def _warn_of_commas(key: str, value: Any, read: Sequence[Any], item: ValueType) -> None:
    """Warn of a pair that may be one number, if it is like 1,600 or the list is out of order."""
    pairs = getattr(value, "pairs", ())
    numbers = [each for each in read if isinstance(each, int | float)] if pairs else []
    in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    for pair in pairs:
        is_odd = not in_order or re.fullmatch(r"[1-9],\d{3}", pair)
        if is_odd and (readings := _as_one_number(pair, item)):
            return warn(
                f"{key} has {pair}, which was read as two numbers. For one, write {readings}, and "
                "all others without commas too. For two, put a space after each comma."
            )


def _as_one_number(run: str, item: ValueType) -> str:
    """Return the ways to read `1,600` as one valid item, such as `1600 or 1.600`."""
    readings = []
    for pattern, mark in (_THOUSANDS, ""), (_DECIMAL_COMMA, "."):
        if pattern.fullmatch(run):
            with suppress(InputError):
                item.convert("", reading := run.replace(",", mark))
                readings.append(reading)
    return " or ".join(readings)
