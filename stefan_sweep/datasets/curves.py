"""The curves of a dataset, one run or reference at a time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.variables import CURVES, VARIABLES

Index = Mapping[str, int]


class StudyCurves:
    """An Index gives a position on each axis. Axes that a curve does not have are ignored.

    It indexes NumPy arrays, since xarray's selection would cost more than the distances.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.axes = [str(dim) for dim in dataset["loss"].dims[:-1]]
        self._arrays: dict[str, tuple[Any, np.ndarray]] = {}

    def points(self, axes: Sequence[str]) -> Iterator[dict[str, int]]:
        """Every position on these axes, in C order."""
        for position in np.ndindex(*(self.dataset.sizes[axis] for axis in axes)):
            yield dict(zip(axes, position, strict=True))

    def curve(self, variable: str, index: Index) -> Curve:
        """A curve at its own times, without those that other runs have added."""
        t, loss = self.pick(CURVES[variable], index), self.pick(variable, index)
        own = ~np.isnan(loss)
        if CURVES[variable] == "t" and "on_mesh" in self.dataset:
            # Runs that differ only in axes that the variable lacks have one mesh.
            own &= self.pick("on_mesh", {**dict.fromkeys(self.axes, 0), **index})
        marked = self.dataset.variables[variable].attrs.get("between_rows") == "linear"
        return Curve(t[own].astype(float), loss[own], VARIABLES[variable].linear or marked)

    def run(self, index: Index) -> Curve:
        return self.curve("loss", index)

    def reference(self, name: str, index: Index) -> Curve:
        """`name` is a label of the coordinate `reference`."""
        if not name.isdigit():
            return self.curve(f"{name}_loss", index)
        mesh = list(self.pick("reference_n", {})).index(int(name))
        return self.curve("reference_loss", {**index, "reference_n": mesh})

    def pick(self, variable: str, index: Index) -> Any:
        if variable not in self._arrays:
            self._arrays[variable] = self.dataset[variable].dims, self.dataset[variable].values
        dims, values = self._arrays[variable]
        return values[tuple(index.get(dim, slice(None)) for dim in dims)]
