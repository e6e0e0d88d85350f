"""The schemes for a network: groups that act on each other, or neurons.

Each step has two halves. The *coupling* turns all groups' losses so far into an *order* for each
group, which says how its particles move. A *population* carries the orders out, and answers with
the new losses. So the scheme stands once, in `coupling`, and an engine is one kind of population.

    coupling       the orders, and the test for spikes that run away. Read this first.
    driver         a run from step to step, with its field and its warnings
    particles      N particles in chunks, each of which takes every step
    slots          their kernels
    on_panels      groups without neurons' keys, on the densities of the grid and of binomial
    on_points      neurons with N = ∞, as masses on evenly spaced points

docs/methods.md, "Groups" and "Neurons", has the methods.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stefan_sweep.engines import PARTICLES, costs
from stefan_sweep.engines.network.driver import NetworkDriver, NetworkPopulation
from stefan_sweep.engines.network.on_panels import OnPanels
from stefan_sweep.engines.network.on_points import OnPoints
from stefan_sweep.engines.network.particles import OnParticles, threaded_chunks
from stefan_sweep.engines.noise import LossMoments
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation, threads: int = 1, chunk_size: int | None = None) -> Result:
    """Run a network's scheme on its engine. `threads` and `chunk_size` divide the particles."""
    if simulation.engine != PARTICLES:
        return NetworkDriver(simulation).run(on_grid(simulation))
    chunks = threaded_chunks(simulation, range(simulation.particles or 0), threads, chunk_size)
    with chunks.executor:
        alone = chunks.chunks[0] if len(chunks.chunks) == 1 else None
        return NetworkDriver(simulation).run(OnParticles(simulation, chunks.call, alone))


def run_nested(
    simulations: Sequence[Simulation], threads: int = 1, chunk_size: int | None = None
) -> list[Result]:
    """Run each simulation by itself, since a network's meshes share no paths."""
    return [run(simulation, threads, chunk_size) for simulation in simulations]


@lru_cache(maxsize=4)
def means_and_deviations(simulation: Simulation) -> list[LossMoments]:
    """Estimate how each loss varies with the seed, from a few seeds with fewer particles."""
    small = costs.smaller_network(simulation)
    assert small.particles and simulation.particles
    runs = [run(replace(small, seed=seed)).loss for seed in range(costs.NOISE_SEEDS)]
    losses = np.reshape(runs, (len(runs), simulation.problem.curves, -1))
    deviations = losses.std(axis=0, ddof=1) * (small.particles / simulation.particles) ** 0.5
    return list(map(LossMoments, losses.mean(axis=0), deviations))


def on_grid(simulation: Simulation, repeat: int = 0) -> NetworkPopulation:
    """The population of the engine grid or binomial, for a single run or for one of the repeats."""
    if simulation.problem.network.has_neuron_keys:
        return OnPoints(simulation)
    return OnPanels(simulation, repeat)
