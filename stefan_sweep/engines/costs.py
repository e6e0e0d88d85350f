"""Roughly what a simulation costs: seconds on one core, and bytes at its peak."""

import math
from functools import lru_cache

import numpy as np

from stefan_sweep.model.problem import Problem
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation


def _knots(simulation: Simulation) -> int:
    return len(shock.times) if (shock := simulation.problem.shock) else 0


def expected_steps(simulation: Simulation) -> int:
    if simulation.engine == "critical":
        return 0
    if simulation.tolerance:
        return round(min(1.5 / simulation.tolerance + 1, 2e6)) + _knots(simulation)
    return simulation.steps or 2000


@lru_cache(maxsize=4096)
def _rough_loss(problem: Problem, steps: int) -> float:
    """Where the front stalls if it can borrow the mass within √T, or its speed limit."""
    front, losses = problem.front, np.linspace(0, 1, 101)
    spread = math.sqrt(front.variance * problem.horizon)
    # The range of the known part allows for a far larger W than is usual.
    known = (
        front.known_range[1] - 5 * problem.volatility * problem.correlation * problem.horizon**0.5
    )
    fronts = front.push(losses) + known
    stalled = problem.density.cdf(fronts + 0.8 * spread) < losses
    reached = fronts[stalled.argmax() if stalled.any() else -1]
    fastest = problem.initial_front + known + spread * math.sqrt(steps)
    return float(problem.density.cdf(min(reached, fastest) + 2 * spread))


def of_particles(simulation: Simulation) -> tuple[float, float]:
    steps, particles = expected_steps(simulation), simulation.particles or 0
    # The work is in the particles that the front reaches, and grows with the tree's depth.
    depth = max(steps.bit_length() - 4, 1)
    seconds_each = 25e-9 + _rough_loss(simulation.problem, steps) * 60e-9 * depth
    # The worst case, in which every particle is near the front at once.
    bytes_each = 56 + 8 * bool(simulation.field) + 56 * SCHEMES[simulation.scheme].implicit
    return (
        0.003 + particles * seconds_each + steps * 3e-6,
        2e7 + 200 * steps + bytes_each * particles,
    )


def shared_seconds(simulation: Simulation) -> float:
    """What a particle run saves as a coarser rung of a ladder."""
    return 0.5 * of_particles(simulation)[0]


def bytes_as_rung(simulation: Simulation) -> float:
    return 6 * (simulation.particles or 0) + 200 * expected_steps(simulation)


def of_grid(simulation: Simulation) -> tuple[float, float]:
    steps = expected_steps(simulation)
    return 0.005 + 3.5e-5 * steps + (0.5 if simulation.restart else 0), 5e7 + 200 * steps


def grid_steps_in(seconds: float) -> int:
    return int((seconds - 0.005) / 3.5e-5)


def of_limit(simulation: Simulation) -> tuple[float, float]:
    return 0.15 + 0.01 * _knots(simulation), 2e8


def of_critical(simulation: Simulation) -> tuple[float, float]:
    seconds, memory = of_limit(simulation)
    return 12 * seconds, memory


def seconds_of_noise(simulation: Simulation) -> float:
    """An estimate of the noise takes three runs on the grid."""
    return 3 * of_grid(simulation)[0]
