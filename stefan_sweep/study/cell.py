"""A cell: one simulation, known by a hash of just what decides its numbers."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stefan_sweep.engines import ENGINES, LIMIT
from stefan_sweep.model.simulation import Simulation


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def identity(simulation: Simulation) -> dict[str, Any]:
    """Stored results are found by this, so its form must not change between releases."""
    problem = simulation.problem
    data = {
        "density": problem.density.identity(),
        "alpha": problem.alpha,
        "horizon": problem.horizon,
        "engine": simulation.engine,
        "numerics": ENGINES[simulation.engine].numerics,
        "mesh": simulation.mesh and vars(simulation.mesh),
        "scheme": simulation.scheme,
        "particles": simulation.particles,
        "seed": simulation.seed,
        "restart": simulation.restart and [simulation.restart, ENGINES[LIMIT].numerics],
        "field": simulation.field and vars(simulation.field),
    }
    return {key: value for key, value in data.items() if value is not None}


@dataclass(frozen=True, eq=False)
class Cell:
    """`name` says where a study has it, as in `table1/a=1,alpha=0.5,n=25,seed=1`.

    Neither the name nor the wishes for `workers` and `chunk_size` are part of the identity.
    """

    simulation: Simulation
    name: str
    workers: int = 1
    chunk_size: int | None = None

    @property
    def study(self) -> str:
        return self.name.partition("/")[0]

    @cached_property
    def id(self) -> str:
        return digest(identity(self.simulation))

    @cached_property
    def seconds(self) -> float:
        return ENGINES[self.simulation.engine].seconds(self.simulation)

    @cached_property
    def memory(self) -> float:
        return ENGINES[self.simulation.engine].memory(self.simulation)
