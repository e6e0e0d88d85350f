"""The arrays of a study's Zarr store, read a selection at a time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from stefan_sweep.basics.errors import StefanSweepError

Positions = Mapping[str, Sequence[int]]


class StudyArrays:
    """`variables` are the results, and `fixed` the parameters that have one value."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._arrays: dict[str, Any] = dict(sorted(zarr.open_group(path, mode="r").arrays()))
        except (OSError, ValueError) as error:
            raise self.damaged(error) from None
        attributes = [array.attrs for array in self._arrays.values()]
        self.fixed = {name for each in attributes for name in each.get("coordinates", "").split()}
        self.variables = [
            name for name in self._arrays if name not in self.fixed and self.dims(name) != (name,)
        ]

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self._arrays[name].attrs["_ARRAY_DIMENSIONS"])

    def description(self, name: str) -> str:
        return self._arrays[name].attrs.get("description", "")

    def labels(self, axis: str) -> list[Any]:
        """The values of an axis or a fixed parameter. An axis without any is counted from 0."""
        if axis in self._arrays:
            return np.ravel(self.read(axis, {})).tolist()
        owner = next(name for name in self.variables if axis in self.dims(name))
        return list(range(self._arrays[owner].shape[self.dims(owner).index(axis)]))

    def read(self, name: str, positions: Positions) -> np.ndarray:
        """Only the chunks that hold these positions are read. Other axes are taken whole."""
        index = tuple(positions.get(dim, slice(None)) for dim in self.dims(name))
        try:
            return np.asarray(self._arrays[name].oindex[index] if index else self._arrays[name][()])
        except (OSError, ValueError, RuntimeError) as error:
            raise self.damaged(error) from None

    def damaged(self, cause: object) -> StefanSweepError:
        return StefanSweepError(
            f"{self._path} cannot be read ({cause}). If a run was replacing it, ask again. "
            "If not, delete it and run the sweep, which rebuilds it from the stored cells."
        )
