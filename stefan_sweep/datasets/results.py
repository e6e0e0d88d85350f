"""From results to a dataset: one of them for the Python API, or a grid of them for a study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines.reading import front_of
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation


@dataclass(frozen=True)
class Results:
    """`members` and their `simulations` are in C order over the dimensions of `sizes`."""

    simulations: Sequence[Simulation]
    members: Sequence[Result]
    sizes: Mapping[str, int]

    def variable(self, name: str, rows: Any) -> xr.Variable:
        """A declared variable, from a row for each member."""
        rows = np.asarray(rows)
        shape = (*self.sizes.values(), *rows.shape[1:])
        return xr.Variable((*self.sizes, *VARIABLES[name].dims), rows.reshape(shape))

    def times(self) -> Floats:
        meshes = {result.t.tobytes(): result.t for result in self.members}
        return np.unique(np.concatenate(list(meshes.values())))

    def losses(self, name: str, t: Floats) -> xr.Variable:
        return self._held(name, t, (result.loss for result in self.members))

    def _held(self, name: str, t: Floats, values: Iterable[Floats]) -> xr.Variable:
        """Each step function at all the times, and NaN outside its own interval."""
        rows = np.empty((len(self.members), len(t)))
        for row, result, own in zip(rows, self.members, values, strict=True):
            row[:] = Curve(result.t, own).at(t)
            row[(t < result.t[0]) | (t > result.t[-1])] = np.nan
        return self.variable(name, rows)

    def as_fronts(self) -> xr.Dataset:
        """They follow from the losses, so no cell stores them."""
        t, noise = self.times(), self._common_noise()
        paths: Iterable[Floats | None] = [None] * len(self.members)
        if noise is not None:
            every = noise.set_dims({**self.sizes, "t": len(t)}).values
            places = zip(np.ndindex(*self.sizes.values()), self.members, strict=True)
            paths = (every[place][np.searchsorted(t, result.t)] for place, result in places)
        fronts = self._held("front", t, map(front_of, self.simulations, self.members, paths))
        return xr.Dataset({"front": fronts} | ({} if noise is None else {"common_noise": noise}))

    def _common_noise(self) -> xr.Variable | None:
        if not any(each.problem.correlation for each in self.simulations):
            return None
        t, dims = self.times(), [dim for dim in self.sizes if dim in ("horizon", "scenario")]
        every = np.array(self.simulations).reshape(tuple(self.sizes.values()))
        apart = np.asarray(every[tuple(slice(None) if dim in dims else 0 for dim in self.sizes)])
        paths = np.full((apart.size, len(t)), np.nan)
        for path, simulation in zip(paths, apart.flat, strict=True):
            within = t <= simulation.problem.horizon
            path[within] = simulation.problem.front.common_noise(t[within])
        return xr.Variable((*dims, "t"), paths.reshape(*apart.shape, -1))

    def as_runs(self) -> xr.Dataset:
        t, curves = self.times(), [Curve(result.t, result.loss) for result in self.members]
        on_mesh = np.zeros((len(curves), len(t)), bool)
        for row, curve in zip(on_mesh, curves, strict=True):
            row[np.searchsorted(t, curve.t)] = True
        rows: dict[str, Any] = {"on_mesh": on_mesh}
        for name, declared in VARIABLES.items():
            if declared.of_run:
                rows[name] = [float(declared.of_run(curve)) for curve in curves]
        coords: dict[str, Any] = {"t": t}
        if field := self.simulations[0].field:
            rows["temperature"] = [result.temperature for result in self.members]
            coords |= {"field_t": list(field.times), "x": field.centres}
        others = {name: self.variable(name, each) for name, each in rows.items()}
        return xr.Dataset({"loss": self.losses("loss", t), **others}, coords)

    def as_limits(self) -> xr.Dataset:
        jumps = [Curve(result.t, result.loss).jumps for result in self.members]
        rows = {
            "limit_t": _padded([result.t for result in self.members]),
            "limit_loss": _padded([result.loss for result in self.members]),
            "limit_front": _padded(list(map(front_of, self.simulations, self.members))),
            "jump_t": _padded([[time for time, _, _ in found] for found in jumps]),
            "jump_size": _padded([[high - low for _, low, high in found] for found in jumps]),
            "jump_t_error": _padded([each.diagnostics["jump_t_error"] for each in self.members]),
            "limit_error": [result.diagnostics["limit_error"] for result in self.members],
        }
        return xr.Dataset({name: self.variable(name, each) for name, each in rows.items()})


def _padded(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    table = np.full((len(rows), max(1, *map(len, rows))), np.nan)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table
