"""Numbers, settings and short notes as text. All is plain Unicode, which serves every format."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.datasets.coordinates import has_spikes
from stefan_sweep.engines.request import PARAMETER_KEYS, RANDOM_AXES, REPEAT
from stefan_sweep.inputs.values import label
from stefan_sweep.model.exposures import MATRIX_KEYS
from stefan_sweep.model.feedback import FEEDBACK_LAWS
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.physics import PHYSICS
from stefan_sweep.model.search import Search
from stefan_sweep.model.shock import NONE
from stefan_sweep.study.references import Reference

MISSING = "–"
UNRELIABLE = "†"
# The variables that flag a rate as unreliable, each with its explanation.
UNRELIABLE_FLAGS = {
    "rate_in_noise": "the noise exceeds an error in the fit, or the interval holds zero",
    "rate_bends": "the local rates disagree, so no power law fits these meshes",
    "rate_near_limit_error": "an error in the fit is less than ten times the limit's own",
}
NO_POWER_LAW_NOTE = f"{UNRELIABLE} Unreliable: the local rates disagree, so no power law in N fits."
M1_NOTE = (
    "M1 is Skorokhod's distance, which may shift time a little, so that a sudden rise that comes "
    "slightly late is only a slight error."
)
PAPER_NOTE = (
    "The paper is Kaushansky, Reisinger, Shkolnikov and Song, Convergence of a time-stepping "
    "scheme to the free boundary in the supercooled Stefan problem."
)
NEUMANN_NOTE = "Neumann's solution is exact for an undercooled liquid that has no end."
SOBOL_NOTE = (
    "The first-order index is the share that a parameter explains by itself. The total index adds "
    "its interactions with the others, so a parameter whose total is near 0 does not matter."
)
# The name of the axis along which `query --plot` joins several variables into one panel.
VARIABLE = "variable"
SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"

_RAISED = str.maketrans("-0123456789", SUPERSCRIPTS)
_SYMBOLS = {name: key.symbol for name, key in PARAMETER_KEYS.items() if key.symbol}
_SYMBOLS["tail_level"] = "level x"
# A heading or a caption ties a symbol to its key. These read better otherwise.
_NAMES = {"n": "steps n", "alpha": "α", "tail_level": "level x", "mesh": "steps"}
_COUNTS = ("n", "mesh", "case", *RANDOM_AXES, REPEAT, "defaults")
_TABLE_KEYS = {*MATRIX_KEYS, *(key for kind in PHYSICS.values() for key in kind.table_keys)}
_LONGEST_TITLE = 300
_FOR_NEURONS = {
    "losses": "spike counts",
    "loss": "spike count",
    "Loss": "Spike count",
    "the front jumps": "the rate blows up",
    "limit jumps": "limit blows up",
    "solution jumps": "solution blows up",
    "α jumps": "α blows up",
    "0 jumps": "0 blows up",
    "to jump": "to blow up",
    "jump": "blow-up",
    "temperature": "density of X",
}


def symbol(parameter: str) -> str:
    """A parameter's symbol, such as α, or its name if it has none. A group's follows its name."""
    group, _, key = parameter.rpartition(".")
    # Datasets keep a density's x apart from the field's by a prefix.
    return f"{group}: " * bool(group) + _SYMBOLS.get(key, re.sub("^density_", "start ", key))


def named(parameter: str) -> str:
    """A parameter's key with its symbol, such as `drift μ`."""
    group, _, key = parameter.rpartition(".")
    own = _NAMES.get(key, f"{key} {_SYMBOLS[key]}" if key in _SYMBOLS else symbol(key))
    return f"{group}: " * bool(group) + own


def unit_of(labelled: xr.Dataset | xr.DataArray, name: str) -> str:
    """The unit of a variable or a coordinate as it is printed, or "" if it has none."""
    is_there = name in labelled.coords or name in getattr(labelled, "data_vars", ())
    unit = labelled[name].attrs.get("units", "") if is_there else ""
    return unit.replace("^2", "²").replace("*", "·")


def with_unit(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading


def in_unit(number: str, unit: str) -> str:
    return f"{number} {unit}" if unit else number


def worded(labelled: xr.Dataset, text: str) -> str:
    """A text of ours, and no user's, in which neurons have spikes for a loss, and blow-ups."""
    if not has_spikes(labelled):
        return text
    return re.sub("|".join(_FOR_NEURONS), lambda found: _FOR_NEURONS[found[0]], text)


def _typeset(text: str) -> str:
    """Rewrite a formatted number with proper signs: `2.5e-04` becomes 2.5×10⁻⁴."""
    mantissa, _, exponent = text.replace("inf", "∞").partition("e")
    mantissa = mantissa.replace("-", "−")
    if not exponent:
        return mantissa
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1" else f"{mantissa}×{power}"


def decimals(value: float, places: int = 3) -> str:
    """A number with a fixed count of decimal places, or a dash for NaN."""
    return MISSING if math.isnan(value) else _typeset(f"{value:z.{places}f}")


def significant(value: float, digits: int = 3) -> str:
    """A measured value to so many significant digits, trailing zeros included."""
    if math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    form = f".{digits - 1}e" if abs(value) < 1e-3 else f"#.{digits}g"
    return _typeset(format(value, form).removesuffix("."))


def loss_text(value: float) -> str:
    """A loss to six decimal places, or to four digits if it is below 0.001."""
    return significant(value, 4) if 0 < value < 1e-3 else decimals(value, 6)


def exact(value: float) -> str:
    """A chosen value, such as a parameter or a tick, in its shortest form."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return _typeset(f"{value:z.15g}")
    return _typeset(np.format_float_scientific(float(f"{value:.15g}"), trim="-"))


def percent(share: float) -> str:
    """A chosen share, such as `99.9%`."""
    return f"{100 * share:.12g}%"


def parameter_value(parameter: str, value: Any) -> str:
    """A parameter's value as text. Counts and seeds are written in full."""
    if isinstance(value, str):
        return one_line(symbol(value) if parameter == "parameter" else value)
    return label(value) if parameter in _COUNTS else exact(value)


def threshold_in_words(search: Search) -> str:
    """What a search has looked for, in words that follow "the"."""
    outcome = "the limit begins or ceases to jump by the horizon"
    outcome = f"the final loss is {exact(search.final_loss)}" if search.final_loss else outcome
    interval = f"from {exact(search.low)} to {exact(search.high)}"
    return f"value of {named(search.key)}, {interval}, at which {outcome}"


def setting(parameter: str, value: Any, unit: str = "", in_full: bool = False) -> str:
    """A parameter with its value, such as `μ = 0.5`, `bridge scheme` or `no shock`.

    `in_full`, a symbol has its key before it, as in `drift μ = 0.5`.
    """
    if isinstance(value, bool | np.bool_):
        return when(not value, "no ") + parameter.replace("_", " ")
    if "." in parameter and isinstance(value, str):
        group, _, key = parameter.rpartition(".")
        return f"{group}: {setting(key, value)}"
    is_own_law = parameter == "feedback" and value not in FEEDBACK_LAWS
    if is_own_law or (parameter in _TABLE_KEYS and isinstance(value, str)):
        return f"{parameter} {one_line(value)}"
    if parameter == "shock":
        return "no shock" if value == NONE else f"shock {one_line(value)}"
    if parameter == "tranche":
        return f"tranche {value}"
    if parameter == "reference":
        return against(Reference(value))
    if isinstance(value, str):
        stands_alone = parameter in ("name", "density", "material", "parameter", GROUP, VARIABLE)
        return one_line(value) if stands_alone else f"{one_line(value)} {parameter}"
    name = named(parameter) if in_full else symbol(parameter)
    return f"{name} = {in_unit(parameter_value(parameter, value), unit)}"


def against(reference: Reference) -> str:
    """A reference as a phrase, such as `against n = 160` or `against the limit`."""
    return f"against n = {reference}" if reference.is_fine_mesh else f"against the {reference}"


def interval(low: float, high: float, places: int = 3) -> str:
    return MISSING if math.isnan(low) else f"[{decimals(low, places)}, {decimals(high, places)}]"


def counted_repeats(counts: Mapping[str, int]) -> str:
    """A phrase such as `20 scenarios and 3 seeds`, or "" if each run is made once."""
    return " and ".join(
        f"{count:,} {axis.replace('_', ' ')}s" for axis, count in counts.items() if count > 1
    )


def unreliable_reasons(flags: Collection[str]) -> str:
    """The explanations of these keys of `UNRELIABLE_FLAGS`, as one clause."""
    return "; or ".join(reason for name, reason in UNRELIABLE_FLAGS.items() if name in flags)


def unreliable_note(flags: Collection[str]) -> str:
    """The footnote for rates with these keys of `UNRELIABLE_FLAGS`, or "" if there are none."""
    return f"{UNRELIABLE} Unreliable: {unreliable_reasons(flags)}." if flags else ""


def marked_rate(rate: float, is_unreliable: bool) -> str:
    """A rate to three places, with a dagger if it is unreliable."""
    return decimals(rate) + when(is_unreliable, UNRELIABLE)


def rate_remark(rate: float, is_unreliable: bool) -> str:
    """A fitted rate for a legend, such as `rate 0.250†`. It is empty if there is no rate."""
    return when(not math.isnan(rate), f"rate {marked_rate(rate, is_unreliable)}")


def fraction(rate: float) -> str:
    """A rate such as 0.25 written as 1/4, the form in which rates are conjectured."""
    return f"1/{1 / rate:.4g}"


def joined(*parts: str) -> str:
    """The parts that are not empty, separated by commas."""
    return ", ".join(part for part in parts if part)


def distinct(texts: Iterable[str]) -> list[str]:
    """The texts in their order, without empty or repeated ones."""
    return [text for text in dict.fromkeys(texts) if text]


def when(condition: object, text: str) -> str:
    """The text if the condition holds, and else "". Lists of notes drop empty texts."""
    return text if condition else ""


def merge_versions(lists: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """Merge maps from library to version. Several versions of one are joined by commas."""
    used = {(name, v) for each in lists for name in each for v in each[name].split(", ")}
    return {name: joined(*sorted(v for k, v in used if k == name)) for name, _ in sorted(used)}


def short_title(title: str) -> str:
    return title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "…"


def one_line(text: str) -> str:
    """A user's text without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
