"""The curves of a dataset, one run or reference at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.variables import CURVES, VARIABLES

Index = Mapping[str, int]
_VALUES_READ_WHOLE, _VALUES_IN_BLOCK = 2**22, 2**18


class _InBlocks:
    """A large variable, of which only the rows around the last one asked for are in memory."""

    def __init__(self, variable: xr.Variable) -> None:
        sizes = [math.prod(variable.shape[axis + 1 :]) for axis in range(variable.ndim - 1)]
        self._axis = min(sum(size > _VALUES_IN_BLOCK for size in sizes), len(sizes) - 1)
        self._length = max(_VALUES_IN_BLOCK // sizes[self._axis], 1)
        self._variable, self._held = variable, ((), np.empty(0))

    def __getitem__(self, place: tuple[Any, ...]) -> Any:
        *outer, along = place[: self._axis + 1]
        if any(isinstance(each, slice) for each in (*outer, along)):
            return self._variable[place].values
        start = along - along % self._length
        wanted: Any = (*outer, slice(start, start + self._length))
        if wanted != self._held[0]:
            self._held = wanted, self._variable[wanted].values
        return self._held[1][(along - start, *place[self._axis + 1 :])]


class StudyCurves:
    """An Index gives a position on each axis. Axes that a curve does not have are ignored.

    It indexes NumPy arrays, since xarray's selection would cost more than the distances.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, self.has_scheme = dataset, "loss" in dataset
        dims = dataset["loss"].dims[:-1] if self.has_scheme else dataset["seconds"].dims
        self.axes = list(map(str, dims))
        self._arrays: dict[str, tuple[Any, Any]] = {}

    def points(self, axes: Sequence[str]) -> Iterator[dict[str, int]]:
        """Every position on these axes, in C order."""
        for position in np.ndindex(*(self.dataset.sizes[axis] for axis in axes)):
            yield dict(zip(axes, position, strict=True))

    def curve(self, variable: str, index: Index) -> Curve:
        """A curve at its own times, without those that other runs have added."""
        times, loss = CURVES.get(variable, "t"), self.pick(variable, index)
        # Runs that differ only in axes that the variable lacks have one mesh.
        run = {**dict.fromkeys(self.axes, 0), **index}
        t, own = self.pick(times, run), ~np.isnan(loss)
        if times == "t" and "on_mesh" in self.dataset.variables:
            own &= self.pick("on_mesh", run)
        marked = self.dataset.variables[variable].attrs.get("between_rows") == "linear"
        return Curve(t[own].astype(float), loss[own], VARIABLES[variable].linear or marked)

    def run(self, index: Index) -> Curve:
        return self.curve("loss" if self.has_scheme else "limit_loss", index)

    def reference(self, name: str, index: Index) -> Curve:
        """`name` is a label of the coordinate `reference`."""
        if not name.isdigit():
            return self.curve(f"{name}_loss", index)
        mesh = list(self.pick("reference_n", {})).index(int(name))
        return self.curve("reference_loss", {**index, "reference_n": mesh})

    def pick(self, variable: str, index: Index) -> Any:
        if variable not in self._arrays:
            found = self.dataset[variable].variable
            is_large = found.ndim > 1 and found.size > _VALUES_READ_WHOLE
            self._arrays[variable] = found.dims, _InBlocks(found) if is_large else found.values
        dims, values = self._arrays[variable]
        return values[tuple(index.get(dim, slice(None)) for dim in dims)]
