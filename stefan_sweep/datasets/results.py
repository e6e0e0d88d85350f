"""From results to a dataset: one of them for the Python API, or a grid of them for a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.analysis.outcomes import first_jump, largest_rise, times_to_levels
from stefan_sweep.datasets.variables import OWN_ROWS, VARIABLES
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation
from stefan_sweep.solve import Solution
from stefan_sweep.store.row_wise import RowWise

Long = dict[str, RowWise]


def whole(curves: Long) -> xr.Dataset:
    return xr.Dataset({name: each.whole() for name, each in curves.items()})


@dataclass(frozen=True)
class Results:
    """`members` and their `simulations` are in C order over the dimensions of `sizes`.

    Curves lie on times that all share, unless each keeps its `own_times`.
    """

    members: Sequence[Solution]
    sizes: Mapping[str, int]
    own_times: bool = False
    _noises: dict[Any, Floats] = field(default_factory=dict)

    @cached_property
    def simulations(self) -> list[Simulation]:
        return [member.simulation for member in self.members]

    def variable(self, name: str, rows: Any) -> xr.Variable:
        """A declared variable, from a row for each member."""
        rows = np.asarray(rows)
        shape = (*self.sizes.values(), *rows.shape[1:])
        return xr.Variable((*self.sizes, *VARIABLES[name].dims), rows.reshape(shape))

    def _variables(self, rows: Mapping[str, Any]) -> xr.Dataset:
        return xr.Dataset({name: self.variable(name, each) for name, each in rows.items()})

    @cached_property
    def times(self) -> Floats:
        meshes = {result.t.tobytes(): result.t for result in self.members}
        return np.unique(np.concatenate(list(meshes.values())))

    @cached_property
    def _curves(self) -> list[Curve]:
        return [member.curve() for member in self.members]

    def padded(self, dim: str, values: Callable[[int], Floats], length: int = 0) -> RowWise:
        """Each member's values at its own times, and NaN after the last."""

        def fill(member: int, row: Floats) -> None:
            row[: len(self.members[member].t)] = values(member)

        length = length or max(len(result.t) for result in self.members)
        return RowWise((*self.sizes, dim), (*self.sizes.values(), length), fill)

    def held(self, dim: str, values: Callable[[int], Floats], t: Floats | None = None) -> RowWise:
        """Each step function at all the times `t`, and NaN outside its own interval."""
        if self.own_times:
            return self.padded(OWN_ROWS[dim], values)
        shared = self.times if t is None else t

        def fill(member: int, row: Floats) -> None:
            places = np.searchsorted(shared, self.members[member].t)
            lengths = np.diff(places, append=places[-1] + 1)
            row[places[0] : places[-1] + 1] = np.repeat(values(member), lengths)

        return RowWise((*self.sizes, dim), (*self.sizes.values(), len(shared)), fill)

    def time_of(self, member: int) -> Floats:
        return self.members[member].t

    def loss_of(self, member: int) -> Floats:
        return self.members[member].loss[0, 0]

    def _front_of(self, member: int) -> Floats:
        """It follows from the loss, so no cell stores it."""
        simulation, result = self.simulations[member], self.members[member]
        noise = self._noise(member, result.t) if simulation.problem.correlation else None
        return result.front(noise)[0, 0]

    def _noise(self, member: int, t: Floats) -> Floats:
        """W is slow to make, and all runs of one scenario, horizon and mesh share it."""
        front = self.simulations[member].problem.front
        if (key := (front.horizon, front.scenario, hash(t.tobytes()))) not in self._noises:
            self._noises[key] = front.common_noise(t)
        return self._noises[key]

    def _common_noise(self) -> RowWise:
        if self.own_times:
            return self.held("t", lambda member: self._noise(member, self.time_of(member)))
        t, dims = self.times, [dim for dim in self.sizes if dim in ("case", "horizon", "scenario")]
        every = np.arange(len(self.members)).reshape(tuple(self.sizes.values()))
        apart = np.asarray(every[tuple(slice(None) if dim in dims else 0 for dim in self.sizes)])

        def fill(place: int, row: Floats) -> None:
            member = int(apart.flat[place])
            front = self.simulations[member].problem.front
            within = t[t <= front.horizon]
            is_own = len(within) == len(self.time_of(member))
            row[: len(within)] = (
                self._noise(member, within) if is_own else front.common_noise(within)
            )

        return RowWise((*dims, "t"), (*apart.shape, len(t)), fill)

    def run_curves(self) -> Long:
        curves = {"loss": self.held("t", self.loss_of), "front": self.held("t", self._front_of)}
        if any(each.problem.correlation for each in self.simulations):
            curves["common_noise"] = self._common_noise()
        if self.own_times:
            return curves | {"t": self.held("t", self.time_of)}

        def mark(member: int, row: np.ndarray) -> None:
            row[np.searchsorted(self.times, self.time_of(member))] = True

        return curves | {"on_mesh": RowWise(curves["loss"].dims, curves["loss"].shape, mark, bool)}

    def as_runs(self) -> xr.Dataset:
        """All but the curves and the outcomes."""
        rows: dict[str, Any] = {"steps": [len(result.t) - 1.0 for result in self.members]}
        coords: dict[str, Any] = {} if self.own_times else {"t": self.times}
        if request := self.simulations[0].field:
            rows["temperature"] = [result.result.temperature for result in self.members]
            coords |= {"field_t": list(request.times), "x": request.centres}
        return self._variables(rows).assign_coords(coords)

    def as_outcomes(self, levels: Sequence[float] = ()) -> xr.Dataset:
        rows: dict[str, Any] = {"final_loss": [curve.loss[-1] for curve in self._curves]}
        if not self._curves[0].linear:
            rises = np.array([largest_rise(curve) for curve in self._curves])
            rows |= {"largest_rise": rises[:, 0], "largest_rise_t": rises[:, 1]}
        if levels:
            rows["time_to_level"] = [times_to_levels(curve, levels) for curve in self._curves]
        # A limit that stops short is held constant, which says nothing of its outcomes.
        for member, result in enumerate(self.members):
            if self._curves[0].linear and result.limit_errors.solved_until < result.t[-1]:
                rows["final_loss"][member] = np.nan
                for times in rows.get("time_to_level", [])[member : member + 1]:
                    times[np.isinf(times)] = np.nan
        return self._variables(rows).assign_coords({"level": list(levels)} if levels else {})

    def limit_curves(self) -> Long:
        makers = {"t": self.time_of, "loss": self.loss_of, "front": self._front_of}
        return {f"limit_{name}": self.padded("limit_row", make) for name, make in makers.items()}

    def as_limits(self) -> xr.Dataset:
        """All but the curves and the outcomes that runs have too."""
        jumps, firsts = [c.jumps for c in self._curves], list(map(first_jump, self._curves))
        rows = {
            "jump_t": _padded([[time for time, _, _ in found] for found in jumps]),
            "jump_size": _padded([[high - low for _, low, high in found] for found in jumps]),
            "jump_t_error": _padded([each.limit_errors.jump_t_error for each in self.members]),
            "first_jump_t": [time for time, _ in firsts],
            "first_jump_size": [size for _, size in firsts],
        }
        for name in ("limit_error", "solved_until"):
            rows[name] = [getattr(result.limit_errors, name) for result in self.members]
        return self._variables(rows)

    def as_brackets(self) -> xr.Dataset:
        brackets = [member.bracket._asdict() for member in self.members]
        return self._variables({end: [each[end] for each in brackets] for end in brackets[0]})


def _padded(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    table = np.full((len(rows), max(1, *map(len, rows))), np.nan)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table
