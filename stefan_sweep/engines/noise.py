"""The spread of the loss of N particles, feedback included, as a rule from three runs.

Along a given front the particles are independent, so the share lost has the standard deviation
√(ℓ(1 − ℓ)/N) about its mean ℓ. A run holds that share a fixed number of deviations off, and lets
the front answer. Gauss and Hermite's rule over that number gives the moments of the answer, which
the feedback amplifies and a jump saturates.
"""

import math
from dataclasses import replace

import numpy as np

from stefan_sweep.engines import binomial
from stefan_sweep.engines.grid.stepping import Continuum, run_from_the_start
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation

_NODES, _WEIGHTS = (-math.sqrt(3), 0.0, math.sqrt(3)), np.array([1, 4, 1]) / 6
# Strong feedback adds the noise up. Over [0, 1], a Brownian motion's integral has the deviation
# 1/√3, and the integral of its deviation is 2/3. So true noise pushes less than a steady one.
_COHERENCE = (1 / math.sqrt(3)) / (2 / 3)
# Where a rare runaway makes the spread, a steady push overstates it, and seeds are drawn instead.
_MOST_SKEW, _SEEDS = 5, 32


class Displaced(Continuum):
    """A population whose loss is always so many standard deviations of one particle off."""

    def __init__(self, deviations: float) -> None:
        super().__init__(loss=0.0)
        self._deviations, self._mean = deviations, 0.0

    def loss_after(self, mass: float) -> float:
        mean = min(self._mean + mass, 1.0)
        displaced = mean + self._deviations * math.sqrt(mean * (1 - mean))
        return min(max(displaced, self.loss), 1.0)

    def lose(self, mass: float) -> None:
        super().lose(mass)
        self._mean = min(self._mean + mass, 1.0)


def mean_and_deviation(simulation: Simulation) -> tuple[Floats, Floats]:
    """Those of the loss over all seeds, at each mesh time."""
    simulation = replace(simulation, field=None)
    assert simulation.particles
    low, middle, high = runs = np.array(
        [displaced_run(simulation, simulation.particles, node).loss for node in _NODES]
    )
    mean = _WEIGHTS @ runs
    variance = _WEIGHTS @ (runs - mean) ** 2
    if high[-1] - middle[-1] > _MOST_SKEW * max(middle[-1] - low[-1], 1 / simulation.particles):
        runs = np.array([binomial.run(replace(simulation, seed=k)).loss for k in range(_SEEDS)])
        mean, variance = runs.mean(axis=0), runs.var(axis=0, ddof=1)
    without_feedback = middle * (1 - middle) / simulation.particles
    return mean, np.sqrt(np.maximum(variance, without_feedback))


def displaced_run(simulation: Simulation, particles: int, deviations: float) -> Result:
    """On the grid, as if so many particles were so many deviations off."""
    population = Displaced(deviations * _COHERENCE / math.sqrt(particles))
    return run_from_the_start(simulation, population)
