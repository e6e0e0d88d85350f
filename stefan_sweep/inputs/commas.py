"""Commas in a typed list that may belong to its numbers: [400, 1,600] and [1,5, 2,25]."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from stefan_sweep.basics.errors import InputError

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_DECIMAL = re.compile(r"[-+]?\d+,(?!000$)\d+([eE][-+]?\d+)?")
# In a list with no spaces at all, only 1,050 and the like, or the end of 800,1,600, stand out.
_TELLING = re.compile(r"(?<![\d.])[1-9]\d{0,2}(?:,0\d\d)+\b|(?<=\d{3},)[1-9],\d{3}\b")


class TypedList(list[Any]):
    """`doubtful` has each run of entries that bare commas join, where they may be one number."""

    doubtful: Sequence[str] = ()

    @classmethod
    def of(cls, entries: Iterable[Any], gaps: Sequence[str]) -> "TypedList":
        """`gaps` are the texts between the entries."""
        typed, bare = cls(entries), gaps.count(",")
        # A long list is wrapped wherever the line ends, so a few line ends say nothing.
        wraps = sum("\n" in gap for gap in gaps)
        spaced = len(gaps) - bare > wraps or wraps > bare
        runs = _runs(typed, gaps) if bare else ()
        typed.doubtful = [
            part for run in runs for part in ([run] if spaced else _TELLING.findall(run))
        ]
        return typed


def _runs(entries: Sequence[Any], gaps: Sequence[str]) -> Iterator[str]:
    for is_bare, group in groupby(range(len(gaps)), lambda place: gaps[place] == ","):
        if is_bare:
            places = list(group)
            yield ",".join(map(str, entries[places[0] : places[-1] + 2]))


def check_commas(key: str, value: Any, convert: Callable[[str, Any], Any]) -> None:
    """Refuse a list if a run in it would also do as one value of the key."""
    for run in getattr(value, "doubtful", ()):
        readings = [run.replace(",", "")] if _THOUSANDS.fullmatch(run) else []
        readings += [run.replace(",", ".")] if _DECIMAL.fullmatch(run) else []
        if valid := [reading for reading in readings if _converts(convert, reading)]:
            raise InputError(
                f"{key} has {run}, which may be one number or {run.count(',') + 1}. For one, write "
                f"{' or '.join(valid)}. For more, put a space after each comma of the list."
            )


def _converts(convert: Callable[[str, Any], Any], text: str) -> bool:
    try:
        convert("", text)
    except InputError:
        return False
    return True
