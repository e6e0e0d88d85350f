"""A study's stored cells as solutions, arranged along the study's axes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stefan_sweep.datasets.curves import Index, positions
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines import ResultKind, blocks
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.simulation import Result
from stefan_sweep.solve import Solution
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.references import GRID_REFERENCE, LIMIT_REFERENCE
from stefan_sweep.study.study import GRID_REPEATS, RUNS, Study


@dataclass(frozen=True)
class SolutionArray:
    """A solution at each position on some axes. `flat` has them in C order over `sizes`.

    Each has one loss. Groups are one more axis, which comes just before `scenario` and `seed`.
    """

    sizes: dict[str, int]
    flat: list[Solution]

    def at(self, index: Index) -> Solution:
        """The solution at a position. Axes that this array lacks are ignored."""
        place = 0
        for axis, size in self.sizes.items():
            place = place * size + index[axis]
        return self.flat[place]

    def items(self) -> Iterator[tuple[Index, Solution]]:
        """Each position with its solution, in C order."""
        return zip(positions(self.sizes), self.flat, strict=True)

    @cached_property
    def totals(self) -> "SolutionArray":
        """The array without the axis `group`, for what all groups of a run share."""
        if GROUP not in self.sizes:
            return self
        sizes = {axis: size for axis, size in self.sizes.items() if axis != GROUP}
        last = {GROUP: self.sizes[GROUP] - 1}
        return SolutionArray(sizes, [self.at(index | last) for index in positions(sizes)])

    def variable(self, name: str, values: Sequence[ArrayLike]) -> xr.Variable:
        """A declared variable, from its value for each solution, in C order."""
        array = np.asarray(values)
        shape = (*self.sizes.values(), *array.shape[1:])
        return xr.Variable((*self.sizes, *VARIABLES[name].dims), array.reshape(shape))

    @cached_property
    def shared_times(self) -> Floats:
        """Every time of any of the solutions, in rising order."""
        meshes = {solution.t.tobytes(): solution.t for solution in self.totals.flat}
        return np.unique(np.concatenate(list(meshes.values())))


class StudySolutions:
    """The solutions of a study's runs and references.

    `by_reference` has those of each reference under its label. `limits` are the physical
    solutions, whether they are the runs or a reference. `fine` has all fine meshes together, along
    a first axis `reference_n`. `grid_repeats` are those with N = ∞ beside a study's own. All but
    `runs` are None if the study has no such cells.
    """

    def __init__(self, study: Study, stored: Mapping[str, StoredCell]) -> None:
        self.study, self.stored = study, stored
        self.runs = self._array(RUNS)
        self.kind = self.runs.flat[0].kind
        self.by_reference: dict[str, SolutionArray] = {k: self._array(k) for k in study.references}
        self.grid = self.by_reference.get(GRID_REFERENCE)
        self.limits = self.by_reference.get(LIMIT_REFERENCE)
        if self.kind is ResultKind.LIMIT_CURVE:
            self.limits = self.runs
        self.grid_repeats = self._array(GRID_REPEATS) if study.grid_repeats else None
        self.fine = None
        if meshes := [
            self.by_reference.get(str(n)) or self._array(str(n)) for n in study.fine_meshes
        ]:
            sizes = {"reference_n": len(meshes), **meshes[0].sizes}
            self.fine = SolutionArray(sizes, [each for mesh in meshes for each in mesh.flat])

    def _array(self, name: str) -> SolutionArray:
        cells = self.study.cell_arrays[name]
        sizes = {axis: len(self.study.axes[axis]) for axis in cells.dims}
        flat = [Solution(cell.simulation, self._result(cell)) for cell in cells.flat]
        if not flat[0].has_groups:
            return SolutionArray(sizes, flat)
        random = {axis: sizes.pop(axis) for axis in RANDOM_AXES if axis in sizes}
        draws = math.prod(random.values())
        samples = (
            [each.by_group for each in flat[k : k + draws]] for k in range(0, len(flat), draws)
        )
        flat = [each for sample in samples for group in zip(*sample, strict=True) for each in group]
        return SolutionArray(sizes | {GROUP: flat[0].simulation.problem.curves} | random, flat)

    def _result(self, cell: Cell) -> Result:
        if not cell.simulation.repeats:
            return self.stored[cell.id].result
        return blocks.merge({part.simulation: self.stored[part.id].result for part in cell.parts})

    def seconds(self, cell: Cell) -> float:
        """The time that a run took, or all of its blocks."""
        return sum(self.stored[part.id].record["seconds"] for part in cell.parts)
