"""Numbers and parameters as readers see them. Plain Unicode serves every medium."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.engines.request import PARAMETER_KEYS, REPEATS
from stefan_sweep.inputs.values import label
from stefan_sweep.model.shock import NONE

MISSING = "–"
UNRELIABLE = "†"
DOUBTS = {
    "rate_in_noise": "the noise exceeds an error in the fit, or the interval holds zero",
    "rate_bends": "the local rates disagree, so no power law fits these meshes",
    "rate_near_limit_error": "an error in the fit is less than ten times the limit's own",
}
BENT_IN_PARTICLES = f"{UNRELIABLE} Unreliable: the local rates disagree, so no power law in N fits."
# The axis along which several variables share a picture.
VARIABLE = "variable"
SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"

_RAISED = str.maketrans("-0123456789", SUPERSCRIPTS)
_SYMBOLS = {name: key.symbol for name, key in PARAMETER_KEYS.items() if key.symbol}
_SYMBOLS["density_x"] = "x"  # a point start's key, which datasets keep apart from the field's x
_LONGEST_TITLE = 300


def symbol(parameter: str) -> str:
    return _SYMBOLS.get(parameter, parameter)


def _typeset(text: str) -> str:
    """`2.5e-04` as 2.5×10⁻⁴."""
    mantissa, _, exponent = text.replace("inf", "∞").partition("e")
    mantissa = mantissa.replace("-", "−")
    if not exponent:
        return mantissa
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1" else f"{mantissa}×{power}"


def decimals(value: float, places: int = 3) -> str:
    return MISSING if math.isnan(value) else _typeset(f"{value:z.{places}f}")


def significant(value: float, digits: int = 3) -> str:
    """A measured value. Its trailing zeros are digits too."""
    if math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    form = f".{digits - 1}e" if abs(value) < 1e-3 else f"#.{digits}g"
    return _typeset(format(value, form).removesuffix("."))


def loss_text(value: float) -> str:
    return significant(value, 4) if 0 < value < 1e-3 else decimals(value, 6)


def exact(value: float) -> str:
    """A chosen value, such as a parameter or a tick, in its shortest form."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return _typeset(f"{value:z.15g}")
    mantissa, exponent = f"{value:.14e}".split("e")
    return _typeset(f"{mantissa.rstrip('0').rstrip('.')}e{exponent}")


def parameter_value(parameter: str, value: Any) -> str:
    if isinstance(value, str):
        return one_line(value)
    return label(value) if parameter in ("n", "case", *REPEATS) else exact(value)


def setting(parameter: str, value: Any) -> str:
    if parameter == "shock":
        return "no shock" if value == NONE else f"shock {one_line(value)}"
    if parameter == "reference":
        return against(value)
    if isinstance(value, str):
        return one_line(value) + f" {parameter}" * (parameter not in ("name", "density", VARIABLE))
    return f"{symbol(parameter)} = {parameter_value(parameter, value)}"


def against(reference: str) -> str:
    return f"against the {reference}" if reference in (LIMIT, GRID) else f"against n = {reference}"


def interval(low: float, high: float, places: int = 3) -> str:
    return MISSING if math.isnan(low) else f"[{decimals(low, places)}, {decimals(high, places)}]"


def counted_repeats(counts: Mapping[str, int]) -> str:
    """Such as `20 scenarios and 3 seeds`, or nothing if each run is made once."""
    return " and ".join(f"{count:,} {axis}s" for axis, count in counts.items() if count > 1)


def reasons(doubts: Collection[str]) -> str:
    """`doubts` are those keys of DOUBTS that hold for a marked rate."""
    return "; or ".join(reason for name, reason in DOUBTS.items() if name in doubts)


def unreliable_note(doubts: Collection[str]) -> str:
    return f"{UNRELIABLE} Unreliable: {reasons(doubts)}." if doubts else ""


def fraction(rate: float) -> str:
    """0.25 as 1/4, the form in which rates are conjectured."""
    return f"1/{1 / rate:.4g}"


def joined(*parts: str) -> str:
    return ", ".join(part for part in parts if part)


def distinct(texts: Iterable[str]) -> list[str]:
    return [text for text in dict.fromkeys(texts) if text]


def merge_versions(lists: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """Each library, with all its versions that were used."""
    used = {(name, v) for each in lists for name in each for v in each[name].split(", ")}
    return {name: joined(*sorted(v for k, v in used if k == name)) for name, _ in sorted(used)}


def short_title(title: str) -> str:
    return title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "…"


def one_line(text: str) -> str:
    """A user's text without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
