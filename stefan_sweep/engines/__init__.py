"""How the problem is solved. An engine is a module with `run(simulation) -> Result`.

This table imports none of them, so that planning a sweep needs no compiler.
"""

import importlib
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from types import ModuleType

from stefan_sweep.engines import costs, spare
from stefan_sweep.model.simulation import Result, Simulation

# The two engines that errors are measured against.
GRID, LIMIT = "grid", "limit"
# It searches among limits, and is asked for as `alpha: critical`.
CRITICAL = "critical"


@dataclass(frozen=True)
class Engine:
    """What an engine can do. Whatever is not stated here is refused.

    `numerics` is part of a cell's identity, unless `corrections` gives the cell a later one.
    `keys` are the optional parameters that it honours, the problem's among them. A `noisy` engine
    has particles and a seed. A `threaded` one can share a run among threads and workers.
    """

    numerics: int
    cost: Callable[[Simulation], tuple[float, float]]
    keys: Set[str] = frozenset()
    schemes: tuple[str, ...] = ()
    noisy: bool = False
    threaded: bool = False

    @property
    def takes(self) -> set[str]:
        return {*self.keys, *(["scheme"] if self.schemes else ()), *(NOISE if self.noisy else ())}

    def can(self, key: str, value: object) -> bool:
        return value in self.schemes if key == "scheme" else key in self.takes


NOISE = ("particles", "seed")
_MODEL = {"alpha", "drift", "volatility", "shock", "feedback", "delay"}
_STEPPED = _MODEL | {"correlation", "scenario", "n", "grading", "times", "field"}
_SCHEMES = "plain", "bridge", "implicit"
ENGINES = {
    "particles": Engine(1, costs.of_particles, _STEPPED, _SCHEMES, noisy=True, threaded=True),
    GRID: Engine(1, costs.of_grid, _STEPPED | {"tolerance", "restart"}, _SCHEMES),
    "binomial": Engine(1, costs.of_grid, _STEPPED, _SCHEMES, noisy=True),
    LIMIT: Engine(1, costs.of_limit, _MODEL),
    CRITICAL: Engine(1, costs.of_critical, _MODEL),
}
NOISY = [name for name, engine in ENGINES.items() if engine.noisy]
THREADED = " or ".join(name for name, engine in ENGINES.items() if engine.threaded)


def load(engine: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{engine}")


def run(simulation: Simulation, threads: int = 1, chunk_size: int | None = None) -> Result:
    """`threads` and `chunk_size` change how a threaded engine runs, never its numbers."""
    if ENGINES[simulation.engine].threaded:
        return load(simulation.engine).run(simulation, threads, chunk_size)
    spare.drop()
    return load(simulation.engine).run(simulation)


def run_ladder(
    simulations: Sequence[Simulation], threads: int = 1, chunk_size: int | None = None
) -> list[Result]:
    """What `run` gives for each. Several must be of one `ladders.family`, with the finest first."""
    if len(simulations) == 1:
        return [run(simulations[0], threads, chunk_size)]
    return load(simulations[0].engine).run_ladder(simulations, threads, chunk_size)
