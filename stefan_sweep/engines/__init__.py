"""The engines, which compute a loss, and the table of what each can do.

Start with `ENGINES` below. An engine is the module of its name, with `run(simulation) -> Result`.
Only `stefan_sweep.solve` calls it.

    particles/       N particles, each with a path. Read `particles/plain.py` first.
    grid/            the same scheme with N = ∞, on the survivors' density
    binomial         N particles in their exact law, at the cost of the grid
    limit/           the physical solution, with no mesh
    critical         a search among limits for the least α that gives a jump
    threshold        the same for any number in an interval, or for a final loss
    bracketing       the bisection that those two share
    steady           the rates at which neurons can fire for ever

Groups and neurons have no single front. `network/` runs them for the first three engines, and
`neuron_limit/` gives the physical solution of one group with a leak or a reset.
`repeats/` runs many independent systems on any of the first three.
`noise` estimates the spread of N particles' loss from runs of the grid.

These modules serve all engines, and need no compiler, so that planning a sweep is quick:

    request          from a user's keys to a checked Simulation
    abilities        refusing what an engine cannot do
    network_checks   the same for groups and neurons
    blocks           how repeats are divided among workers, and merged
    pairs            two meshes, from which the loss with no time step is judged
    rungs            the meshes and blocks of an estimate to a precision
    costs            estimates of time and memory
    corrections      which stored cells an earlier release got wrong
    nested_meshes    which particle runs are made together
    field_bins       where the bins of a temperature field lie
    buffer_pool      the large arrays that one particle run leaves to the next
    scales           the smallest features that a limit must resolve

`compiled`, `kernel_cache` and `simd` hold all that is particular to Numba. `compiled_front`,
`randomness` and `streams` are the parts that several engines' kernels share.
"""

import importlib
from collections.abc import Callable, Set
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from types import ModuleType

from stefan_sweep.engines import costs
from stefan_sweep.model.search import THRESHOLD
from stefan_sweep.model.simulation import Simulation

PARTICLES, GRID, LIMIT, STEADY = "particles", "grid", "limit", "steady"
# Users ask for this one as `alpha: critical`.
CRITICAL = "critical"
# The keys of every engine that has sampling noise.
NOISE = ("particles", "seed")


class ResultKind(Enum):
    """What an engine gives. Code that reads a result asks this, and not the engine's name."""

    MESH_CURVE = auto()  # a loss that is constant between the times of a mesh
    LIMIT_CURVE = auto()  # a loss that is linear between its rows, and has two rows at a jump
    BRACKET = auto()  # no loss, but two values of α with the critical one between them
    THRESHOLD = auto()  # the same for any number, with the outcome at each
    STATES = auto()  # no loss, but the firing rates of each steady state
    REPEATS = auto()  # many systems' outcomes, and their mean loss, which is like a MESH_CURVE
    ESTIMATE = auto()  # statistics with no time step, and their intervals
    SUMS = auto()  # a part of an estimate, which no user sees


SEARCHES = ResultKind.BRACKET, ResultKind.THRESHOLD


@dataclass(frozen=True)
class Engine:
    """What an engine gives, and all that it can do. Whatever is not stated here is refused.

    tests/engines/test_declarations.py holds each engine to every key and scheme that it declares.
    """

    gives: ResultKind
    cost: Callable[[Simulation], costs.Cost]
    # The optional keys that it honours, the problem's among them.
    keys: Set[str]
    schemes: tuple[str, ...] = ()
    # Whether it has a finite number of particles, and so a seed.
    noisy: bool = False
    # Whether one run can use several threads or workers. Such an engine also makes nested meshes
    # in one pass, and its module has `run_nested` in place of `run`.
    threaded: bool = False
    # The engine whose compiled kernels it runs on, if it has none of its own.
    builds_on: str | None = None
    # The module in `repeats/` that computes its repeats, if it can have any.
    repeats_by: str | None = None
    # The version of its numbers, which is part of a cell's id. See also `corrections`.
    numerics: int = 1

    @property
    def takes(self) -> set[str]:
        """All optional keys that it accepts."""
        return {*self.keys, *(["scheme"] if self.schemes else ()), *(NOISE if self.noisy else ())}

    def can(self, key: str, value: object) -> bool:
        """Whether it honours this value of an optional key."""
        return value in self.schemes if key == "scheme" else key in self.takes


_MODEL = {"alpha", "drift", "volatility", "shock", "feedback", "delay"}
_GROUPS, _NEURON = {"groups", "exposures"}, {"leak", "reset", "refractory"}
_NETWORK = _GROUPS | _NEURON | {"noise_exposures"}
_STEPPED = _MODEL | _GROUPS | {"correlation", "scenario", "n", "grading", "times", "field"}
_SCHEMES = ("plain", "bridge", "implicit", "shifted")
_ON_MESH = ResultKind.MESH_CURVE
ENGINES = {
    PARTICLES: Engine(
        _ON_MESH,
        costs.of_particles,
        _STEPPED | _NETWORK,
        _SCHEMES,
        noisy=True,
        threaded=True,
        repeats_by="direct",
    ),
    GRID: Engine(
        _ON_MESH,
        costs.of_grid,
        _STEPPED | _NETWORK | {"tolerance", "restart"},
        _SCHEMES,
        repeats_by="on_grid",
    ),
    "binomial": Engine(
        _ON_MESH,
        costs.of_grid,
        _STEPPED,
        _SCHEMES,
        noisy=True,
        builds_on=GRID,
        repeats_by="on_grid",
    ),
    LIMIT: Engine(ResultKind.LIMIT_CURVE, costs.of_limit, _MODEL | _GROUPS | _NEURON | {"field"}),
    CRITICAL: Engine(
        ResultKind.BRACKET,
        costs.of_critical,
        _MODEL - {"alpha"} | _GROUPS | _NEURON,
        builds_on=LIMIT,
    ),
    THRESHOLD: Engine(
        ResultKind.THRESHOLD, costs.of_critical, _MODEL | _NEURON | {"exposures"}, builds_on=LIMIT
    ),
    STEADY: Engine(ResultKind.STATES, costs.of_steady, _MODEL - {"feedback"} | _NETWORK),
}
NOISY = [name for name, engine in ENGINES.items() if engine.noisy]
THREADED = " or ".join(name for name, engine in ENGINES.items() if engine.threaded)


def engine_of(simulation: Simulation) -> Engine:
    """The declaration of a simulation's engine, as it holds for that simulation.

    A block of repeats takes one thread, and has its own cost and kind of result. So does an
    estimate, which `stefan_sweep.precision` makes of such blocks.
    """
    if simulation.goal:
        return _repeating(simulation.engine, ResultKind.ESTIMATE)
    if not (repeats := simulation.repeats):
        is_stepped = module_of(simulation) == "network"
        return _on_network(simulation.engine) if is_stepped else ENGINES[simulation.engine]
    kind = ResultKind.MESH_CURVE if repeats.is_replay else ResultKind.REPEATS
    return _repeating(simulation.engine, ResultKind.SUMS if repeats.rung else kind)


@cache
def _repeating(name: str, gives: ResultKind) -> Engine:
    cost = costs.of_estimate if gives is ResultKind.ESTIMATE else costs.of_block
    return replace(ENGINES[name], gives=gives, cost=cost, threaded=False)


@cache
def _on_network(name: str) -> Engine:
    return replace(ENGINES[name], cost=costs.of_network)


def module_of(simulation: Simulation) -> str:
    """The name of the module in this package whose `run` computes a simulation."""
    if simulation.repeats or simulation.goal:
        return "repeats"
    if simulation.problem.is_network and ENGINES[simulation.engine].schemes:
        return "network"
    is_for_neurons = simulation.problem.is_network and simulation.engine == LIMIT
    return "neuron_limit" if is_for_neurons else simulation.engine


def load(engine: str) -> ModuleType:
    """Import an engine's module. That takes a second, for the compiler."""
    return importlib.import_module(f"{__name__}.{engine}")
