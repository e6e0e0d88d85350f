"""Reading the curves of a study's dataset, one run or reference at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.structure import Structure
from stefan_sweep.datasets.variables import CURVES, VARIABLES
from stefan_sweep.engines import ResultKind
from stefan_sweep.study.references import Reference

# A position on each of some axes, counted from 0.
Index = Mapping[str, int]
# A variable with more values than the first is read in slabs, of about as many as the second.
_VALUES_READ_WHOLE, _VALUES_IN_SLAB = 2**22, 2**18


def positions(sizes: Mapping[str, int]) -> Iterator[dict[str, int]]:
    """Every position on axes of these sizes, in C order."""
    return (dict(zip(sizes, place, strict=True)) for place in np.ndindex(*sizes.values()))


class _SlabReader:
    """A large variable, indexed like an array, of which only one slab of rows is in memory.

    Callers go through the runs in order, so the slab that holds one row also holds the next ones.
    """

    def __init__(self, variable: xr.Variable) -> None:
        strides = [math.prod(variable.shape[axis + 1 :]) for axis in range(variable.ndim - 1)]
        # A slab is `_length` places on `_axis`, at one place on each axis before it.
        self._axis = min(sum(stride > _VALUES_IN_SLAB for stride in strides), len(strides) - 1)
        self._length = max(_VALUES_IN_SLAB // strides[self._axis], 1)
        self._variable, self._region, self._slab = variable, (), np.empty(0)

    def __getitem__(self, place: tuple[Any, ...]) -> Any:
        *outer, along = place[: self._axis + 1]
        if any(isinstance(each, slice) for each in (*outer, along)):
            return self._variable[place].values
        start = along - along % self._length
        region: Any = (*outer, slice(start, start + self._length))
        if region != self._region:
            self._region, self._slab = region, self._variable[region].values
        return self._slab[(along - start, *place[self._axis + 1 :])]


class StudyCurves:
    """A reader of a study's dataset, or of a selection from it, by position.

    `axes` are those of its runs. `has_scheme` says whether the runs have a mesh, which limits and
    searches do not. It indexes NumPy arrays, since xarray's `isel` is slow for thousands of runs.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, self.structure = dataset, Structure.read(dataset)
        self.axes = list(self.structure.roles)
        self.has_repeats = self.structure.kind is ResultKind.REPEATS
        self.is_estimate = self.structure.kind is ResultKind.ESTIMATE
        self.has_scheme = self.has_repeats or self.structure.kind is ResultKind.MESH_CURVE
        self._arrays: dict[str, tuple[Any, np.ndarray | _SlabReader]] = {}

    def points(self, axes: Sequence[str]) -> Iterator[dict[str, int]]:
        """Every position on these axes, in C order."""
        return positions({axis: self.dataset.sizes[axis] for axis in axes})

    def curve(self, variable: str, index: Index) -> Curve:
        """One curve, without its padding, and for a run without the times of other runs."""
        times, values = CURVES.get(variable, "t"), self.pick(variable, index)
        # Runs that differ only in axes that the variable lacks have one mesh.
        run = {**dict.fromkeys(self.axes, 0), **index}
        t, is_own = self.pick(times, run), ~np.isnan(values)
        if times == "t" and "on_mesh" in self.dataset.variables:
            is_own &= self.pick("on_mesh", run)
        is_linear = VARIABLES[variable].linear or self.is_estimate
        return Curve(t[is_own].astype(float), values[is_own], is_linear)

    def curve_name(self, curve: str) -> str:
        """The variable that holds the runs' `loss` or `front`. In a study of limits it differs."""
        return curve if self.has_scheme else f"limit_{curve}"

    def run(self, index: Index) -> Curve:
        """The loss of one run, which in a study of limits is a limit."""
        return self.curve(self.curve_name("loss"), index)

    def reference(self, name: str, index: Index) -> Curve:
        """The loss of one run's reference. `name` is a label of the coordinate `reference`."""
        if not Reference(name).is_fine_mesh:
            return self.curve(f"{name}_loss", index)
        mesh = list(self.pick("reference_n", {})).index(int(name))
        return self.curve("reference_loss", {**index, "reference_n": mesh})

    def pick(self, variable: str, index: Index) -> Any:
        """A variable's values at a position, over those of its axes that `index` leaves open.

        Axes that the variable lacks are ignored.
        """
        if variable not in self._arrays:
            found = self.dataset[variable].variable
            is_large = found.ndim > 1 and found.size > _VALUES_READ_WHOLE
            self._arrays[variable] = found.dims, _SlabReader(found) if is_large else found.values
        dims, values = self._arrays[variable]
        return values[tuple(index.get(dim, slice(None)) for dim in dims)]
