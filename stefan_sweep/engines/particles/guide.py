"""The grid knows the front beforehand, to within the noise. It is asked where that pays."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import GRID, costs
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

# A rough front cannot be extrapolated. With fewer particles for each step, the grid still takes
# longer than it saves.
WORTH_PARTICLES = 100
_ROUGH_KNOTS = 100
# Any front is hard to extrapolate at first, so the grid gets this share of a run's time.
WORTH_SHARE = 0.021
_WORTH_A_THREAD = 2000
# The grid's cost grows with the front's move in a step, in units of a particle's. It has no bound.
_FASTEST_FRONT = 100


class Guide(NamedTuple):
    """The size of the feedback with N = ∞, as each step sets out. It serves up to step `last`."""

    steps: Floats
    pushes: Floats
    last: int

    def rise(self, step: int, ahead: Any) -> Any:
        return np.interp(step + ahead, self.steps, self.pushes) - self.pushes[step]


def _guided_steps(simulation: Simulation) -> int:
    problem, steps = simulation.problem, simulation.steps or 0
    if problem.front.has_external_shift:
        motions = np.sqrt(problem.front.variance * np.diff(simulation.mesh_times()))
        if (np.abs(np.diff(simulation.forcing().external_shift)) > _FASTEST_FRONT * motions).any():
            return 0
    if problem.correlation or (problem.shock and len(problem.shock.times) > _ROUGH_KNOTS):
        return steps if (simulation.particles or 0) >= WORTH_PARTICLES * steps else 0
    return min(costs.grid_steps_in(WORTH_SHARE * costs.of_particles(simulation)[0]), steps)


@contextmanager
def guides_for(simulations: Sequence[Simulation]) -> Iterator[Iterator[Guide | None]]:
    """They are made beside the caller's first work, since the other threads would wait for them."""
    if max(map(_guided_steps, simulations)) < _WORTH_A_THREAD:
        yield map(guide_for, simulations)
        return
    with ThreadPoolExecutor(1) as beside:
        yield beside.map(guide_for, simulations)


def guide_for(simulation: Simulation, deviations: float = 0) -> Guide | None:
    """For the mean run, or for one whose noise is so many deviations."""
    if not simulation.problem.front.alpha or (steps := _guided_steps(simulation)) < 2:
        return None
    wanted = replace(simulation, engine=GRID, particles=None, seed=None, field=None)
    if steps != simulation.steps:
        problem = replace(wanted.problem, horizon=float(wanted.mesh_times()[steps]))
        mesh = {"times": wanted.times[: steps + 1]} if wanted.times else {"n": steps}
        wanted = replace(wanted, problem=problem, **mesh)
    guide = _run(wanted, simulation.particles, deviations)
    # One that covers the mesh never runs out.
    return guide._replace(last=2 * steps) if guide and steps == simulation.steps else guide


@lru_cache(maxsize=32)
def _run(simulation: Simulation, particles: int, deviations: float) -> Guide | None:
    """All seeds share it."""
    from stefan_sweep.engines import grid, noise

    try:
        run = (
            noise.displaced_run(simulation, particles, deviations)
            if deviations
            else grid.run(simulation)
        )
    except InputError:  # too sudden for the grid
        return None
    losses, lag = np.minimum(run.loss, 1 - 1 / (particles + 1)), SCHEMES[simulation.scheme].lag
    pushes = np.abs(simulation.problem.front.pushes(run.t, losses))
    return Guide(np.arange(len(pushes) - lag, dtype=float), pushes[lag:], len(pushes) - lag - 1)
