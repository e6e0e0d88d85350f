"""Commas in a typed list that may belong to its numbers: [400, 1,600] and [1,5, 2,25]."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepWarning

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_DECIMAL = re.compile(r"[-+]?\d+,(?!000$)\d+([eE][-+]?\d+)?")
# In a list with no spaces at all, only 1,050 and the like, or the end of 800,1,600, stand out.
_TELLING = re.compile(
    r"(?<![\d.])[1-9]\d{0,2}(?:,\d{3})*,0\d\d\b|(?<=\d{3},)[1-9],\d{3}\b(?!,[1-9]\d\d\b)"
)
_ONE_THOUSAND = re.compile(r"[1-9],\d{3}")


class TypedList(list[Any]):
    """Entries that bare commas join may be one number: the `doubtful` ones, or else a pair."""

    doubtful: Sequence[str] = ()
    pairs: Sequence[str] = ()

    @classmethod
    def of(cls, entries: Iterable[Any], gaps: Sequence[str]) -> "TypedList":
        """`gaps` are the texts between the entries."""
        typed, bare = cls(entries), gaps.count(",")
        # A long list is wrapped wherever the line ends, so a few line ends say nothing.
        wraps = sum("\n" in gap for gap in gaps)
        runs = list(_runs(typed, gaps))
        spaced = len(gaps) - bare > wraps or wraps > bare
        typed.doubtful = runs if spaced else _TELLING.findall(" ".join(runs))
        typed.pairs = [f"{typed[k]},{typed[k + 1]}" for k, gap in enumerate(gaps) if gap == ","]
        return typed


def _runs(entries: Sequence[Any], gaps: Sequence[str]) -> Iterator[str]:
    for is_bare, group in groupby(range(len(gaps)), lambda place: gaps[place] == ","):
        if is_bare:
            places = list(group)
            yield ",".join(map(str, entries[places[0] : places[-1] + 2]))


def check_commas(key: str, value: Any, convert: Callable[[str, Any], Any]) -> None:
    """Refuse a list if a run in it would also do as one value of the key."""
    for run in getattr(value, "doubtful", ()):
        if readings := _as_one(run, convert):
            raise InputError(
                f"{key} has {run}, which may be one number or {run.count(',') + 1}. For one, write "
                f"{readings}, and all others without commas too. Put a space after each comma "
                "between two numbers."
            )


def note_commas(key: str, value: Any, read: Sequence[Any], convert: Callable[..., Any]) -> None:
    """A list with no spaces keeps its meaning, with a notice if it is out of order or has 1,600."""
    pairs = getattr(value, "pairs", ())
    numbers = [each for each in read if isinstance(each, int | float)] if pairs else []
    in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    for pair in pairs:
        if (not in_order or _ONE_THOUSAND.fullmatch(pair)) and (readings := _as_one(pair, convert)):
            warnings.warn(
                f"{key} has {pair}, which was read as two numbers. For one, write {readings}, and "
                "all others without commas too. For two, put a space after each comma.",
                StefanSweepWarning,
                stacklevel=2,
            )
            return


def _as_one(run: str, convert: Callable[[str, Any], Any]) -> str:
    readings = [run.replace(",", "")] if _THOUSANDS.fullmatch(run) else []
    readings += [run.replace(",", ".")] if _DECIMAL.fullmatch(run) else []
    return " or ".join(reading for reading in readings if _converts(convert, reading))


def _converts(convert: Callable[[str, Any], Any], text: str) -> bool:
    try:
        convert("", text)
    except InputError:
        return False
    return True
