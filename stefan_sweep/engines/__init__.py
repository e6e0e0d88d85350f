"""How the problem is solved. An engine is a module with `run(simulation) -> Result`.

This table imports none of them, so that planning a sweep needs no compiler.
"""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from stefan_sweep.model.meshes import AdaptiveMesh
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation

GRID, LIMIT = "grid", "limit"


@dataclass(frozen=True)
class Engine:
    """What an engine takes and roughly what it costs on one core.

    `numerics` is part of every cell's identity. Raise it when the engine's numbers change.
    """

    numerics: int
    takes: frozenset[str]
    seconds: Callable[[Simulation], float]
    memory: Callable[[Simulation], float]


def expected_steps(simulation: Simulation) -> int:
    mesh = simulation.mesh
    if isinstance(mesh, AdaptiveMesh):
        return round(min(1.5 / mesh.tolerance + 1, 2e6))
    return mesh.n if mesh else 2000


@lru_cache(maxsize=4096)
def _rough_loss(problem: Problem, steps: int) -> float:
    """Where the front stalls if it can borrow the mass within √T, or its speed limit."""
    spread = math.sqrt(problem.horizon)
    front = np.linspace(0, problem.alpha, 101)
    stalled = problem.density.cdf(front + 0.8 * spread) < front / problem.alpha
    reached = front[stalled.argmax()] if stalled.any() else problem.alpha
    fastest = problem.initial_front + spread * math.sqrt(steps)
    return float(problem.density.cdf(min(reached, fastest) + 2 * spread))


def _particle_seconds(simulation: Simulation) -> float:
    # The work is in the particles that the front reaches, and grows with the tree's depth.
    reach = _rough_loss(simulation.problem, expected_steps(simulation))
    depth = max(expected_steps(simulation).bit_length() - 4, 1)
    per_particle = 25e-9 + reach * 60e-9 * depth
    return 0.003 + (simulation.particles or 0) * per_particle + expected_steps(simulation) * 3e-6


def _particle_memory(simulation: Simulation) -> float:
    # The worst case, in which every particle is near the front at once.
    each = 64 if simulation.field else 56
    return 2e7 + 200 * expected_steps(simulation) + each * (simulation.particles or 0)


def _grid_seconds(simulation: Simulation) -> float:
    return 0.005 + 3.5e-5 * expected_steps(simulation) + (0.5 if simulation.restart else 0)


def _grid_memory(simulation: Simulation) -> float:
    return 5e7 + 200 * expected_steps(simulation)


_MESH = frozenset({"n", "grading", "times", "scheme", "field"})
ENGINES = {
    "particles": Engine(1, _MESH | {"particles", "seed"}, _particle_seconds, _particle_memory),
    GRID: Engine(1, _MESH | {"tolerance", "restart"}, _grid_seconds, _grid_memory),
    "binomial": Engine(1, _MESH | {"particles", "seed"}, _grid_seconds, _grid_memory),
    LIMIT: Engine(1, frozenset(), lambda _: 0.3, lambda _: 2e8),
}


def run(simulation: Simulation, **resources: Any) -> Result:
    """Run the simulation's engine. `resources` change how it runs, never its numbers."""
    engine = importlib.import_module(f"{__name__}.{simulation.engine}")
    return engine.run(simulation, **resources)
