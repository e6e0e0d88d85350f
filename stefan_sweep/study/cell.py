"""A cell: one simulation in a study, known by a hash of just what decides its numbers."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stefan_sweep.engines import ENGINES, Engine
from stefan_sweep.engines.corrections import numerics, restart_numerics
from stefan_sweep.engines.costs import Cost, seconds_of_noise
from stefan_sweep.model.parameters import stated_values
from stefan_sweep.model.simulation import Simulation


def digest(data: object) -> str:
    """The first 32 hex digits of the SHA-256 of plain data, as JSON with sorted keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def identity(simulation: Simulation) -> dict[str, Any]:
    """All that decides a simulation's numbers, as plain data. Its digest is the cell's id.

    Stored results are found by it, so its form must not change between releases.
    docs/results.md, "Format 1", describes it.
    """
    data = simulation.problem.stated | stated_values(simulation)
    if shock := simulation.problem.shock:
        data["shock"] = shock.identity()
    # Format 1 gives the mesh, a restart and a field forms of their own.
    mesh = {name: data.pop(name) for name in ("n", "grading", "times", "tolerance") if name in data}
    if "n" in mesh:
        mesh["grading"] = simulation.grading
    if mesh:
        data["mesh"] = {"points": mesh["times"]} if "times" in mesh else mesh
    if simulation.restart:
        data["restart"] = [simulation.restart, restart_numerics(simulation)]
    if simulation.field:
        data["field"] = stated_values(simulation.field)
    engine = {"engine": simulation.engine, "numerics": numerics(simulation)}
    return {"density": simulation.problem.density.identity(), **engine, **data}


@dataclass(frozen=True, eq=False)
class Cell:
    """A simulation, with its place in a study and the wishes for how it is run.

    `name` is that place, as in `table1/a=1,alpha=0.5,n=25,seed=1`. Only the simulation is part
    of the id, so studies share a cell under different names.
    """

    simulation: Simulation
    name: str
    workers: int = 1
    chunk_size: int | None = None
    estimates_noise: bool = False

    @property
    def study(self) -> str:
        return self.name.partition("/")[0]

    @cached_property
    def id(self) -> str:
        return digest(identity(self.simulation))

    @property
    def engine(self) -> Engine:
        return ENGINES[self.simulation.engine]

    @cached_property
    def cost(self) -> Cost:
        """The estimated cost of its simulation, run alone."""
        return self.engine.cost(self.simulation)

    @property
    def noise_seconds(self) -> float:
        """The further time that a worker takes to estimate its noise."""
        return seconds_of_noise(self.simulation) if self.estimates_noise else 0.0

    @property
    def memory(self) -> float:
        return self.cost.memory

    @cached_property
    def seconds(self) -> float:
        return self.cost.seconds + self.noise_seconds
