"""A query's conditions, such as n=25, n=25,50 and n=25:100, and the labels that they pick."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.rows import as_plain_text
from stefan_sweep.inputs.values import finite_number, label, shown

# Numbers match within this relative error: a stored 1.3 * 0.02 is not quite the typed 0.026.
ROUNDING = 1e-12
_MOST_LABELS_SHOWN = 30
# The axes of a field, whose labels are the centres of equal bins.
_OF_BINS = ("x", "voltage")


@dataclass(frozen=True)
class Condition:
    """One word `axis=text` of a query.

    `text` lists values and ranges, between commas. A range such as 25:100 includes its ends, and
    either end may be left out.
    """

    axis: str
    text: str

    def __str__(self) -> str:
        return f"{self.axis} = {shown(self.text)}"

    @property
    def _without_brackets(self) -> str:
        return self.text.strip().strip("[]")

    @property
    def parts(self) -> list[str]:
        """The values and ranges, as text."""
        return [part.strip() for part in self._without_brackets.split(",")]

    def ends(self, part: str) -> tuple[float, float]:
        """The ends of a range such as `25:100`, moved apart by a rounding error."""
        first, _, last = (end.strip() for end in part.partition(":"))
        low = float(finite_number(self.axis, first)) if first else -math.inf
        high = float(finite_number(self.axis, last)) if last else math.inf
        if low > high:
            raise InputError(f"{self.axis} = {part} runs backwards. Write {last}:{first}.")
        return low - abs(low) * ROUNDING, high + abs(high) * ROUNDING

    def positions(self, labels: Sequence[Any]) -> list[int]:
        """The positions of the labels that the condition picks, in the order that was asked for."""
        numbers = [_as_number(each) for each in labels]
        picked: list[int] = []
        for part in self._parts_among(labels):
            if ":" in part and part not in labels and any(x is not None for x in numbers):
                low, high = self.ends(part)
                found = [k for k, x in enumerate(numbers) if x is not None and low <= x <= high]
            else:
                found = _matches(part, labels, numbers)
                found = found or (_bin_of(part, labels) if self.axis in _OF_BINS else [])
            if not found:
                raise InputError(
                    f"{self.axis} = {shown(part)} is not in this study. "
                    f"Its values of {self.axis} are: {listed(labels)}."
                )
            picked += found
        return list(dict.fromkeys(picked))

    def _parts_among(self, labels: Sequence[Any]) -> Iterator[str]:
        """The condition's parts, where a label may itself hold commas.

        The name of a density, a shock or a case often does. So each part is the longest run of
        pieces between commas that spells a label as a query prints it, or else a single piece.
        """
        texts = [each for each in labels if isinstance(each, str)]
        names = {form(text): text for form in (as_plain_text, str.strip) for text in texts}
        pieces = (self.text if self.text.strip() in names else self._without_brackets).split(",")
        while pieces:
            runs = (",".join(pieces[:k]).strip() for k in range(len(pieces) * bool(names), 0, -1))
            part = next((run for run in runs if run in names), pieces[0].strip())
            yield names.get(part, part)
            pieces = pieces[part.count(",") + 1 :]


def read_conditions(words: Iterable[str]) -> dict[str, Condition]:
    """The conditions in a command's words, by their axes."""
    conditions: dict[str, Condition] = {}
    for word in words:
        axis, equals, text = (piece.strip() for piece in word.partition("="))
        if not (axis and equals):
            raise InputError(
                f"{shown(word)} is not a selection. Write axis=value with no spaces, "
                "as in n=50, n=25,50 or n=25:100."
            )
        if axis in conditions:
            both = shown(f"{axis}={conditions[axis].text},{text}")
            raise InputError(f"{shown(axis)} is selected twice. For both values write {both}.")
        conditions[axis] = Condition(axis, text)
    return conditions


def listed(labels: Sequence[Any]) -> str:
    """The distinct labels between commas, or only the first and last few of a long list."""
    texts = [label(each) for each in dict.fromkeys(labels)]
    if len(texts) > _MOST_LABELS_SHOWN:
        return f"{', '.join(texts[:5])}, ..., {', '.join(texts[-2:])} ({len(texts):,} in all)"
    return ", ".join(texts)


def _as_number(value: Any) -> Decimal | None:
    """A label's exact value, or None if it is no number.

    A float would confuse large seeds. Text counts too, since a reference such as 1600 is stored so.
    """
    with suppress(InputError):
        return finite_number("", value)
    return None


def _matches(part: str, labels: Sequence[Any], numbers: Sequence[Decimal | None]) -> list[int]:
    """The positions of the labels that equal a typed value: exactly, or else nearly."""
    wanted = _as_number(part)
    if wanted is None:
        return [k for k, each in enumerate(labels) if each == part]
    floats = {k: each for k, each in enumerate(labels) if isinstance(each, float)}
    # The report prints a sampled value with six digits. Those will do if they fit just one label.
    short = [k for k, each in floats.items() if shortened(each) == float(wanted)]
    return (
        [k for k, number in enumerate(numbers) if number == wanted]
        or [k for k, each in floats.items() if math.isclose(each, wanted, rel_tol=ROUNDING)]
        or (short if len({floats[k] for k in short}) == 1 else [])
    )


def _bin_of(part: str, centres: Sequence[Any]) -> list[int]:
    """The position of the bin that holds a typed value, if one does."""
    if (wanted := _as_number(part)) is None or len(centres) < 2:
        return []
    gaps = [abs(centre - float(wanted)) for centre in centres]
    half = (centres[1] - centres[0]) / 2
    return [gaps.index(min(gaps))] if min(gaps) <= half * (1 + 1e-6) else []


def shortened(value: float) -> float:
    """The value to six digits, if it has more than 13 and so was computed rather than typed."""
    return value if float(f"{value:.13g}") == value else float(f"{value:.6g}")
