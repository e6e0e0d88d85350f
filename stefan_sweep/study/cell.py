"""A cell: one simulation, known by a hash of just what decides its numbers."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stefan_sweep.engines import ENGINES, Engine
from stefan_sweep.engines.corrections import numerics, restart_numerics
from stefan_sweep.engines.costs import seconds_of_noise
from stefan_sweep.model.parameters import stated_values
from stefan_sweep.model.simulation import Simulation


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def identity(simulation: Simulation) -> dict[str, Any]:
    """Stored results are found by this, so its form must not change between releases."""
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
    """`name` says where a study has it, as in `table1/a=1,alpha=0.5,n=25,seed=1`.

    Neither the name nor the wishes for `workers`, `chunk_size` and an estimate of the noise are
    part of the identity.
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
    def seconds(self) -> float:
        noise = seconds_of_noise(self.simulation) if self.estimates_noise else 0
        return self.engine.cost(self.simulation)[0] + noise

    @cached_property
    def memory(self) -> float:
        return self.engine.cost(self.simulation)[1]
