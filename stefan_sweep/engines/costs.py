"""Roughly what a simulation costs: seconds on one core, and bytes at its peak."""

import math
from functools import lru_cache

import numpy as np

from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Simulation


def expected_steps(simulation: Simulation) -> int:
    if simulation.tolerance:
        return round(min(1.5 / simulation.tolerance + 1, 2e6))
    return simulation.steps or 2000


@lru_cache(maxsize=4096)
def _rough_loss(problem: Problem, steps: int) -> float:
    """Where the front stalls if it can borrow the mass within √T, or its speed limit."""
    spread, losses = math.sqrt(problem.horizon), np.linspace(0, 1, 101)
    front = problem.front.push(losses)
    stalled = problem.density.cdf(front + 0.8 * spread) < losses
    reached = front[stalled.argmax() if stalled.any() else -1]
    fastest = problem.initial_front + spread * math.sqrt(steps)
    return float(problem.density.cdf(min(reached, fastest) + 2 * spread))


def of_particles(simulation: Simulation) -> tuple[float, float]:
    steps, particles = expected_steps(simulation), simulation.particles or 0
    # The work is in the particles that the front reaches, and grows with the tree's depth.
    depth = max(steps.bit_length() - 4, 1)
    seconds_each = 25e-9 + _rough_loss(simulation.problem, steps) * 60e-9 * depth
    # The worst case, in which every particle is near the front at once.
    bytes_each = 64 if simulation.field else 56
    return (
        0.003 + particles * seconds_each + steps * 3e-6,
        2e7 + 200 * steps + bytes_each * particles,
    )


def of_grid(simulation: Simulation) -> tuple[float, float]:
    steps = expected_steps(simulation)
    return 0.005 + 3.5e-5 * steps + (0.5 if simulation.restart else 0), 5e7 + 200 * steps


def seconds_of_noise(simulation: Simulation) -> float:
    """An estimate of the noise takes three runs on the grid."""
    return 3 * of_grid(simulation)[0]
