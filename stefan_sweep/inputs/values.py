"""Keys and the types of their values, which check and convert what users type.

A key is declared once, and its check, its help and its part of the JSON Schema all follow. This
module also words values for messages.
"""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.basics.process import check_file_name

# YAML leaves 1e-4 as text, so editors must accept numbers in that form too.
NUMBER_AS_TEXT = {"type": "string", "pattern": r"^[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?$"}
# Numbers that differ by this share are taken for one, where only one of them would do. It covers
# the rounding of NumPy's arange, geomspace and cumsum.
LAST_DIGITS = 1e-12
# How alike a mistyped word is to the one that was meant. One wrong letter in four gives this.
_LEAST_LIKENESS = 0.75


@dataclass(frozen=True)
class ValueType:
    """A kind of value: how it is checked, and its JSON Schema.

    `convert(key, value)` returns the value as the code uses it, or raises an `InputError` that
    starts with the key's name.
    """

    convert: Callable[[str, Any], Any]
    schema: Mapping[str, Any]


@dataclass(frozen=True)
class Key:
    """The declaration of one setting, as a config, a flag or an argument gives it.

    Attributes:
        symbol: What stands for the key in tables and figures.
        unit: The unit of a physical key's values, as pint reads it.
        takes_list: Whether a list is one value. Otherwise, in a study, a list is an axis.
        always_stated: Whether the key is part of a cell's id and its dataset even at its default.
    """

    type: ValueType
    description: str
    required: bool = False
    default: Any = None
    symbol: str = ""
    takes_list: bool = False
    always_stated: bool = False
    unit: str = ""

    def is_stated(self, value: Any) -> bool:
        """Whether this value of the key is part of a cell's id."""
        return value is not None and (self.always_stated or value != self.default)

    def missing(self, name: str) -> InputError:
        return InputError(f"{name} is missing. Add it: {self.description}{self._in_unit}")

    @property
    def _in_unit(self) -> str:
        return self.unit and f" In {self.unit}."

    @property
    def help(self) -> str:
        """The description, followed by the unit and the default."""
        default = f"{self.default:,}" if type(self.default) is int else label(self.default).lower()
        default = "" if self.default in (None, ()) else f" Default: {default}."
        return self.description + self._in_unit + default


def shown(value: Any) -> str:
    """Write a value as a message quotes it: printable, and in at most 80 characters."""
    text = "(nothing)" if value is None or (isinstance(value, str) and not value) else str(value)
    text = text if text.isprintable() else repr(text)
    return text if len(text) <= 80 else text[:77] + "..."


def label(value: Any) -> str:
    """Write a value at full precision, in its shortest form: 1.0 is `1`."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def suggestion(word: Any, known: Iterable[str]) -> str:
    """Return ` Did you mean …?` if one of the known words is close, and otherwise nothing."""
    # The dashes that all flags share would make any two of them look alike.
    typed, words = str(word).lower().lstrip("-"), {each.lower().lstrip("-"): each for each in known}
    close = difflib.get_close_matches(typed, words, n=1, cutoff=_LEAST_LIKENESS)
    return f" Did you mean {words[close[0]]}?" if close else ""


def user_path(text: str | os.PathLike[str]) -> Path:
    """Turn a typed path into a `Path`, with a leading `~` expanded."""
    check_file_name(text)
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on ~typo)
    if path.parts[:1] == ("~",) and not os.fspath(text).startswith(".") and not path.exists():
        raise InputError(f"{shown(text)} starts at your home, and none is known. Set HOME.")
    return path


def unboxed(key: str, value: Any) -> Any:
    """Turn an array or a scalar of NumPy, pandas or xarray into Python's own list or number.

    Whatever would lose its meaning on the way is refused. Any other value is returned as it is.
    """
    if not hasattr(value, "ndim"):
        return value
    if hasattr(value, "columns"):
        raise InputError(f"{key} is a whole table. Give one of its columns.")
    if np.ma.is_masked(value):
        raise InputError(f"{key} has a masked value, which is no number. Fill it in, or drop it.")
    if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
        raise InputError(f"{key} has a date or a duration. Give a number, in your unit of time.")
    return np.asarray(value).tolist() if value.ndim else value.item()


def finite_number(key: str, value: Any) -> Decimal:
    """Convert a number or its text exactly, so that a large seed keeps all of its digits."""
    value = unboxed(key, value)
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
            raise InvalidOperation
        number = Decimal(str(value).strip())
    except InvalidOperation:
        raise InputError(
            f"{key} = {shown(value)} is not a number. Write one such as 25, 0.5 or 1e-4."
        ) from None
    if not number.is_finite() or not math.isfinite(float(number)):
        raise InputError(f"{key} = {shown(value)} is not finite. Write an ordinary number.")
    return number


def whole_number(key: str, value: Any) -> int:
    """Convert an integer, its text, or a float that misses it only by rounding."""
    if type(value) is int and abs(value) < 2**64:
        return value
    nearest = round(number := finite_number(key, value))
    if float(abs(number - nearest)) > min(LAST_DIGITS * abs(nearest), 0.1):
        raise InputError(f"{key} = {shown(value)} is a fraction. Use a whole number.")
    return nearest


def snapped(number: float, target: float) -> float:
    """Return the target if the number differs from it only by rounding, and else the number."""
    return target if math.isclose(number, target, rel_tol=LAST_DIGITS) else number


def real(
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> ValueType:
    """Make the type of a float within bounds. `least` and `most` are allowed themselves."""

    def convert(key: str, value: Any) -> float:
        is_ready = type(value) is float and math.isfinite(value)  # as in each problem of a study
        number = value if is_ready else float(finite_number(key, value))
        number += 0.0  # -0.0 and 0.0 are one value
        if above is not None and number <= above:
            raise InputError(f"{key} = {shown(value)} is too small. Use a number above {above:g}.")
        if least is not None and number < least and (number := snapped(number, least)) < least:
            raise InputError(f"{key} = {shown(value)} is too small. Use {least:g} or more.")
        if below is not None and number >= below:
            raise InputError(f"{key} = {shown(value)} is too large. Use a number below {below:g}.")
        if most is not None and number > most and (number := snapped(number, most)) > most:
            raise InputError(f"{key} = {shown(value)} is too large. Use {most:g} or less.")
        return float(number)

    lower = {"exclusiveMinimum": above, "minimum": least}
    upper = {"exclusiveMaximum": below, "maximum": most}
    number = {"type": "number"} | {k: v for k, v in (lower | upper).items() if v is not None}
    return ValueType(convert, {"anyOf": [number, NUMBER_AS_TEXT]})


def whole(least: int, most: int) -> ValueType:
    """Make the type of an integer from `least` to `most`, which may be typed as `1e6`."""

    def convert(key: str, value: Any) -> int:
        number = whole_number(key, value)
        if not least <= number <= most:
            raise InputError(
                f"{key} = {shown(value)} is out of range. "
                f"Use a whole number from {least:,} to {most:,}."
            )
        if key and isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):
            warn(f"{key} = {value} was read as {number}. For thousands, leave out the point.")
        return number

    number = {"type": "integer", "minimum": least, "maximum": most}
    return ValueType(convert, {"anyOf": [number, NUMBER_AS_TEXT]})


def choice(options: Collection[str]) -> ValueType:
    """Make the type of a word that must be one of the options."""

    def convert(key: str, value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            raise InputError(
                f"{key} = {shown(value)} is not known.{suggestion(value, options)} "
                f"Use one of: {', '.join(options)}."
            )
        return value

    return ValueType(convert, {"enum": list(options)})


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool | list | Mapping) or value is None or not str(value).strip():
        raise InputError(f"{key} = {shown(value)} is not text. Write some, in quotes if need be.")
    if re.search("[\0\ud800-\udfff]", str(value)):
        raise InputError(f"{key} = {shown(value)} has a code that is no character. Remove it.")
    return str(value)


def _flag(key: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "false", "no"):
        raise InputError(f"{key} = {shown(value)} is neither true nor false. Write one of them.")
    return word in ("true", "yes")


REAL = real()
POSITIVE = real(above=0)
NON_NEGATIVE = real(least=0)
TEXT = ValueType(_text, {"type": "string"})
FLAG = ValueType(_flag, {"type": "boolean"})


def check_names(given: Mapping[Any, Any], keys: Mapping[str, Key]) -> None:
    """Refuse unknown keys, and missing ones that are required."""
    for name, value in given.items():
        if name not in keys and value is None and str(name)[:1].isdigit():
            raise InputError(
                f"{shown(name)} stands after a comma, where a key belongs. Write a number "
                "without commas, as in 1600 or 1.5, and put a list in [ ]."
            )
        if name not in keys:
            # N is the symbol of particles, however like n it looks.
            meant = next((each for each, key in keys.items() if key.symbol == name != ""), name)
            raise InputError(
                f"{shown(name)} (= {shown(value)}) is not a known key.{suggestion(meant, keys)} "
                f"The keys here are: {', '.join(keys)}."
            )
    for name, key in keys.items():
        if key.required and name not in given:
            raise key.missing(name)


def read_keys(given: Mapping[Any, Any], keys: Mapping[str, Key]) -> dict[str, Any]:
    """Check the given keys' names, and convert each value by its declared type."""
    check_names(given, keys)
    return {name: keys[name].type.convert(name, value) for name, value in given.items()}


def mapping(key: str, value: Any, example: str) -> Mapping[Any, Any]:
    """Return the value if it is a set of keys. Otherwise refuse it, and show the example."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} = {shown(value)} is not a set of keys. Write it as {example}.")
    return value


def object_schema(keys: Mapping[str, Key]) -> dict[str, Any]:
    """Make the JSON Schema of a mapping that has these keys and no others."""
    return {
        "type": "object",
        "additionalProperties": False,
        "required": [name for name, key in keys.items() if key.required],
        "properties": {name: {"description": k.help, **k.type.schema} for name, k in keys.items()},
    }


def byte_size(size: float) -> str:
    """Write a number of bytes for a message, in MB or GB."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.1f} MB"


def duration(seconds: float) -> str:
    """Write a time for a message, in seconds, minutes or hours."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
