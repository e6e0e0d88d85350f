"""The curves of a study's dataset, one run or reference at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stefan_sweep.analysis.distances import Curve

if TYPE_CHECKING:
    import xarray as xr

Index = Mapping[str, int]


class StudyCurves:
    """An Index gives a position on each axis. Axes that a curve does not have are ignored.

    It indexes NumPy arrays, since xarray's selection would cost more than the distances.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.axes = [str(dim) for dim in dataset["steps"].dims]
        self._arrays: dict[str, tuple[Any, np.ndarray]] = {}

    def indices(self) -> Iterator[Index]:
        """Every run, in C order."""
        for position in np.ndindex(*self.dataset["steps"].shape):
            yield dict(zip(self.axes, position, strict=True))

    def run(self, index: Index) -> Curve:
        own = self.pick("on_mesh", index)
        return Curve(self.pick("t", index)[own], self.pick("loss", index)[own])

    def reference(self, name: str, index: Index) -> Curve:
        """`name` is a label of the coordinate `reference`."""
        if name == "limit":
            t, loss = self.pick("limit_t", index), self.pick("limit_loss", index)
        elif name == "grid":
            own = self.pick("on_mesh", index)
            t, loss = self.pick("t", index)[own], self.pick("grid_loss", index)[own]
        else:
            mesh = list(self.pick("reference_n", {})).index(int(name))
            t = self.pick("reference_t", index)
            loss = self.pick("reference_loss", {**index, "reference_n": mesh})
        known = ~np.isnan(loss)
        return Curve(t[known], loss[known], linear=name == "limit")

    def pick(self, variable: str, index: Index) -> Any:
        if variable not in self._arrays:
            self._arrays[variable] = self.dataset[variable].dims, self.dataset[variable].values
        dims, values = self._arrays[variable]
        return values[tuple(index.get(dim, slice(None)) for dim in dims)]
