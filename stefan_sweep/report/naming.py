"""The names of a dataset's points, and the choice of a few points where all would not fit.

An `Index` is such a point: it maps the names of axes to positions on them.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from stefan_sweep.datasets.conditions import shortened
from stefan_sweep.datasets.coordinates import GRID_REPEAT, case_keys
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines.request import RANDOM_AXES, REPEAT
from stefan_sweep.report.wording import joined, named, parameter_value, setting, unit_of, with_unit
from stefan_sweep.study.cases import NAME
from stefan_sweep.study.parameters import CASE

Item = TypeVar("Item")


def evenly_chosen(items: Sequence[Item], most: int) -> list[Item]:
    """At most `most` of the items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def spread_points(sizes: Mapping[str, int], most: int) -> list[Index]:
    """At most `most` points of a grid whose axes have these sizes, in C order.

    The longest axes are thinned first, and keep both their ends.
    """
    kept = dict(sizes)
    while math.prod(kept.values()) > max(most, 1):
        longest = max(kept, key=kept.__getitem__)
        kept[longest] = min(kept[longest] - 1, most)
    places = (evenly_chosen(range(sizes[axis]), count) for axis, count in kept.items())
    return [dict(zip(sizes, point, strict=True)) for point in product(*places)]


class Naming:
    """The text for the coordinates of a dataset or of an array.

    A `key` is the name of a coordinate: an axis, or a parameter that varies along the axis `case`.
    `case_keys` lists the parameters that tell the cases apart. Along the `random_axes` only the
    random numbers change. A seed that picks a family of repeats is no such axis.
    """

    def __init__(self, labelled: xr.Dataset | xr.DataArray) -> None:
        self._labelled = labelled
        self._shown: dict[str, list[Any]] = {}
        has_families = "repeats" in labelled.coords or "precision" in labelled.coords
        self.random_axes = (REPEAT, GRID_REPEAT) if has_families else RANDOM_AXES
        keys = case_keys(labelled)
        self.case_keys = [key for key in keys if len(set(self.values(key).tolist())) > 1] or keys

    def values(self, key: str) -> np.ndarray:
        return np.atleast_1d(self._labelled[key].values)

    def dim(self, key: str) -> str:
        """The axis along which a key varies."""
        return str(self._labelled[key].dims[0])

    def is_numeric(self, key: str) -> bool:
        return self.values(key).dtype.kind in "iuf"

    def shown(self, key: str, index: Index) -> Any:
        """A key's value at a point. Floats are shortened, unless two would then look alike."""
        if key not in self._shown:
            values = self.values(key).tolist()
            short = [shortened(each) if isinstance(each, float) else each for each in values]
            self._shown[key] = short if len(set(short)) == len(set(values)) else values
        return self._shown[key][index[self.dim(key)] if self._labelled[key].ndim else 0]

    def value(self, key: str, index: Index) -> str:
        """A key's value at a point as text, such as `0.5`."""
        return parameter_value(key, self.shown(key, index))

    def labels(self, index: Index) -> dict[str, str]:
        """A label for each axis of the point. No two positions on an axis have the same."""
        return {
            axis: f"{index[axis]}: {self._case(index)}" if axis == CASE else self.value(axis, index)
            for axis in index
        }

    def describe(self, index: Index) -> str:
        """A point as text, such as `a = 1, α = 0.5`."""
        return joined(*(self._case(index) if k == CASE else self.setting(k, index) for k in index))

    def setting(self, key: str, index: Index) -> str:
        """One key at a point as text, such as `α = 0.5`."""
        return setting(key, self.shown(key, index), unit_of(self._labelled, key))

    def heading(self, key: str) -> str:
        """A key as the head of a column or the label of an axis, such as `horizon T (s)`."""
        return with_unit(named(key), unit_of(self._labelled, key))

    def _case(self, index: Index) -> str:
        """The case's name if it has one, and else its parameters."""
        if NAME in self.case_keys and (name := self.setting(NAME, index)):
            return name
        return joined(*(self.setting(key, index) for key in self.case_keys))
