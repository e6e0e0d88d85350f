"""The number of a config's cells, which is checked before its ranges are written out."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.request import STUDY_PARAMETERS
from stefan_sweep.inputs.ranges import range_length
from stefan_sweep.inputs.values import whole_number
from stefan_sweep.model.problem import NAMED_KEYS

MOST_CELLS = 1_000_000
# The keys of which a list is always an axis. One list of knots, or one matrix, is a list too.
_AXES = {name for name, key in STUDY_PARAMETERS.items() if not key.takes_list}
_AXES -= {"groups", *NAMED_KEYS}


def check_cell_count(count: int) -> None:
    """Refuse a config that has more cells than one run takes."""
    if count > MOST_CELLS:
        raise InputError(
            f"studies have at least {count:,} cells, and one run takes at most {MOST_CELLS:,}. "
            "Shorten the lists, or split the studies over several configs."
        )


def least_size(given: Mapping[str, Any]) -> int:
    """Return a lower bound on a study's cells, from the lengths of its unchecked keys alone."""
    lengths = [_length(value) for name, value in given.items() if name in _AXES]
    if isinstance(cases := given.get("cases"), list):
        lengths.append(len(cases))
    if isinstance(sample := given.get("sample"), Mapping):
        with suppress(InputError):  # the study reports it
            lengths.append(whole_number("count", sample.get("count")))
    return math.prod(lengths) * _densities(given.get("density"))


def _length(value: Any) -> int:
    """Count the values of a range, of a list or of a single item."""
    if isinstance(value, Mapping):
        return range_length(value)
    return len(value) if isinstance(value, list) else 1


def _densities(given: Any) -> int:
    """Count the densities that a description stands for, or a list of descriptions."""
    if isinstance(given, list):
        return sum(map(_densities, given))
    if not isinstance(given, Mapping) or given.get("kind") == "table":  # its lists are points
        return 1
    if isinstance(parts := given.get("components"), list):
        return math.prod(map(_densities, parts))
    return math.prod(map(_length, given.values()))
