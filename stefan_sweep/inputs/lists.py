"""Keys that take several values: typed one by one, or as a range."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.commas import check_commas, note_commas
from stefan_sweep.inputs.ranges import RANGE_SCHEMA, expand_range
from stefan_sweep.inputs.values import ValueType, label


def is_list(value: Any) -> bool:
    is_text = isinstance(value, str | Mapping)
    return isinstance(value, Iterable) and not is_text and getattr(value, "ndim", 1) > 0


def number_kind(item: ValueType) -> str | None:
    """`number` or `integer`, if its values are such."""
    kinds = [form.get("type") for form in item.schema.get("anyOf", ())]
    return next((kind for kind in kinds if kind in ("number", "integer")), None)


def sequence(item: ValueType) -> ValueType:
    """One value or a list of them, as a tuple."""
    kind = number_kind(item)

    def convert(key: str, value: Any) -> tuple[Any, ...]:
        if kind and isinstance(value, Mapping):
            value = expand_range(key, value, of_integers=kind == "integer")
        check_commas(key, value, item.convert)
        values = tuple(item.convert(key, entry) for entry in (value if is_list(value) else [value]))
        if not values:
            raise InputError(f"{key} = [] is empty. Give at least one value.")
        note_commas(key, value, values, item.convert)
        return values

    listed = {"type": "array", "minItems": 1, "items": item.schema}
    return ValueType(convert, {"anyOf": [item.schema, listed, *[RANGE_SCHEMA] * bool(kind)]})


def each_once(item: ValueType) -> ValueType:
    """One value or a list of different ones, as a tuple."""
    listed = sequence(item)

    def convert(key: str, value: Any) -> tuple[Any, ...]:
        values = listed.convert(key, value)
        [(commonest, count)] = Counter(values).most_common(1)
        if count > 1:
            raise InputError(f"{key} lists {label(commonest)} more than once. Keep one.")
        return values

    return ValueType(convert, listed.schema)


def value_or_axis(item: ValueType) -> ValueType:
    """A list or a range becomes a tuple, and one value stays one."""
    axis = each_once(item)

    def convert(key: str, value: Any) -> Any:
        many = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
        is_range = isinstance(value, Mapping) and number_kind(item)
        return (axis if many or is_range else item).convert(key, value)

    return ValueType(convert, axis.schema)
