"""Conditions such as n=25, n=25,50 and n=25:100, and the labels that they pick."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.rows import as_plain_text
from stefan_sweep.inputs.values import finite_number, label, shown

# A stored time such as 1.3 * 0.02 is not quite the 0.026 that people type.
ROUNDING = 1e-12
_MOST_LABELS_SHOWN = 30


@dataclass(frozen=True)
class Condition:
    """`text` is values and ranges between commas. A range has its ends, and may leave one open."""

    axis: str
    text: str

    def __str__(self) -> str:
        return f"{self.axis} = {shown(self.text)}"

    @property
    def _bare(self) -> str:
        return self.text.strip().strip("[]")

    @property
    def parts(self) -> list[str]:
        return [part.strip() for part in self._bare.split(",")]

    def ends(self, part: str) -> tuple[float, float]:
        """The ends of a range, widened by rounding."""
        first, _, last = (end.strip() for end in part.partition(":"))
        low = float(finite_number(self.axis, first)) if first else -math.inf
        high = float(finite_number(self.axis, last)) if last else math.inf
        if low > high:
            raise InputError(f"{self.axis} = {part} runs backwards. Write {last}:{first}.")
        return low - abs(low) * ROUNDING, high + abs(high) * ROUNDING

    def positions(self, labels: Sequence[Any]) -> list[int]:
        """Where the labels that it picks are, in the order in which they were asked for."""
        numbers = [_as_number(each) for each in labels]
        picked: list[int] = []
        for part in self._parts_among(labels):
            if ":" in part and part not in labels and any(x is not None for x in numbers):
                low, high = self.ends(part)
                found = [k for k, x in enumerate(numbers) if x is not None and low <= x <= high]
            else:
                found = _matches(part, labels, numbers)
            if not found:
                raise InputError(
                    f"{self.axis} = {shown(part)} is not in this study. "
                    f"Its values of {self.axis} are: {listed(labels)}."
                )
            picked += found
        return list(dict.fromkeys(picked))

    def _parts_among(self, labels: Sequence[Any]) -> Iterator[str]:
        """The name of a density, a shock or a case may hold commas, and is taken as printed."""
        texts = [each for each in labels if isinstance(each, str)]
        names = {form(text): text for form in (as_plain_text, str.strip) for text in texts}
        pieces = (self.text if self.text.strip() in names else self._bare).split(",")
        while pieces:
            runs = (",".join(pieces[:k]).strip() for k in range(len(pieces) * bool(names), 0, -1))
            part = next((run for run in runs if run in names), pieces[0].strip())
            yield names.get(part, part)
            pieces = pieces[part.count(",") + 1 :]


def read_conditions(words: Iterable[str]) -> dict[str, Condition]:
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
    texts = [label(each) for each in dict.fromkeys(labels)]
    if len(texts) > _MOST_LABELS_SHOWN:
        return f"{', '.join(texts[:5])}, ..., {', '.join(texts[-2:])} ({len(texts):,} in all)"
    return ", ".join(texts)


def _as_number(value: Any) -> Decimal | None:
    """Decimal keeps large seeds apart, and reads the references, which are stored as text."""
    with suppress(InputError):
        return finite_number("", value)
    return None


def _matches(part: str, labels: Sequence[Any], numbers: Sequence[Decimal | None]) -> list[int]:
    wanted = _as_number(part)
    if wanted is None:
        return [k for k, each in enumerate(labels) if each == part]
    floats = {k: each for k, each in enumerate(labels) if isinstance(each, float)}
    # The report shortens a drawn value, and that form will do if it singles one out.
    short = [k for k, each in floats.items() if shortened(each) == float(wanted)]
    return (
        [k for k, number in enumerate(numbers) if number == wanted]
        or [k for k, each in floats.items() if math.isclose(each, wanted, rel_tol=ROUNDING)]
        or (short if len({floats[k] for k in short}) == 1 else [])
    )


def shortened(value: float) -> float:
    """To six digits, if it has more than anyone types."""
    return value if float(f"{value:.13g}") == value else float(f"{value:.6g}")
