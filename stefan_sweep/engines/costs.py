"""Roughly what a simulation costs: seconds on one core among busy ones, and bytes at its peak."""

import math
from functools import lru_cache

import numpy as np

from stefan_sweep.model.problem import Problem
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

_GRID_START, _GRID_STEP = 0.004, 3.1e-5


def _knots(simulation: Simulation) -> int:
    return len(shock.times) if (shock := simulation.problem.shock) else 0


def expected_steps(simulation: Simulation) -> int:
    if simulation.engine == "critical":
        return 0
    if simulation.tolerance:
        return round(min(1.5 / simulation.tolerance + 1, 2e6)) + _knots(simulation)
    return simulation.steps or 2000


@lru_cache(maxsize=4096)
def _rough_shares(problem: Problem, steps: int) -> tuple[float, float]:
    """Of the particles that outlive time zero: those the front reaches, and those it might.

    It stalls where it can no longer borrow the mass within √T, or is held by its speed limit.
    """
    front, losses = problem.front, np.linspace(0, 1, 101)
    spread = math.sqrt(front.variance * problem.horizon)
    # The range of the known part allows for a far larger W than is usual.
    known = (
        front.external_shift_range[1]
        - 5 * problem.volatility * problem.correlation * problem.horizon**0.5
    )
    fronts = front.push(losses) + known
    stalled = problem.density.cdf(fronts + 0.8 * spread) < losses
    reached = fronts[stalled.argmax() if stalled.any() else -1]
    fastest = problem.initial_front + known + spread * math.sqrt(steps)
    ends = min(reached, fastest) + spread * np.array([2, 10])
    near, awake = problem.density.cdf(ends) - problem.density.cdf(problem.initial_front)
    return max(float(near), 0), max(float(awake), 0)


def of_particles(simulation: Simulation) -> tuple[float, float]:
    steps, particles = expected_steps(simulation), simulation.particles or 0
    near, awake = _rough_shares(simulation.problem, steps)
    # Every level of the tree costs alike. The windows grow in number with both N and n.
    each = 3e-9 + 70e-9 * awake + 52e-9 * near**0.6 * math.log2(1 + steps / 25)
    each *= {"bridge": 1.35, "implicit": 1.15}.get(simulation.scheme, 1)
    seconds = 0.012 + 2e-6 * steps + particles * each + 6e-7 * math.sqrt(particles * steps)
    if simulation.problem.correlation:  # the grid guides it, or else windows are short
        seconds += min(of_grid(simulation)[0], 1e-5 * steps + 4e-7 * particles)
    # The worst case, in which every particle is near the front at once.
    bytes_each = 56 + 13 * bool(simulation.field) + 56 * SCHEMES[simulation.scheme].implicit
    return seconds, 2e7 + 200 * steps + bytes_each * particles


def shared_seconds(simulation: Simulation) -> float:
    """What a particle run saves as a coarser rung of a ladder."""
    return 0.45 * of_particles(simulation)[0]


def bytes_as_rung(simulation: Simulation) -> float:
    return 6 * (simulation.particles or 0) + 200 * expected_steps(simulation)


def of_grid(simulation: Simulation) -> tuple[float, float]:
    steps, front = expected_steps(simulation), simulation.problem.front
    dearer = {"bridge": 1.4, "implicit": 3.6}.get(simulation.scheme, 1)
    dearer *= 1.4 if front.correlation or front.alpha < 0 else 1
    seconds = _GRID_START + _GRID_STEP * dearer * steps + (0.5 if simulation.restart else 0)
    return seconds, 5e7 + 200 * steps


def grid_steps_in(seconds: float) -> int:
    return int((seconds - _GRID_START) / _GRID_STEP)


def of_limit(simulation: Simulation) -> tuple[float, float]:
    return 0.08 + 0.01 * _knots(simulation), 2e8


def of_critical(simulation: Simulation) -> tuple[float, float]:
    seconds, memory = of_limit(simulation)
    return 24 * seconds, memory


def seconds_of_noise(simulation: Simulation) -> float:
    """An estimate of the noise takes three runs on the grid."""
    return 3 * of_grid(simulation)[0]
