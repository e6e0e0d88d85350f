"""An estimate of the mean and the spread of the loss of N particles, from three runs of the grid.

Along a given front the particles are independent, so the share that is lost has the standard
deviation √(ℓ(1 − ℓ)/N) about its mean ℓ. A *displaced* run holds that share z such deviations away
from ℓ throughout, and lets the front answer. The feedback amplifies the displacement, and a jump
saturates it. The Gauss-Hermite rule over a standard normal z then gives the moments of the loss.
See docs/methods.md, "The noise of one seed".
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import binomial, grid
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation

_NODES, _WEIGHTS = (-math.sqrt(3), 0.0, math.sqrt(3)), np.array([1, 4, 1]) / 6
# Strong feedback integrates the noise, and true noise partly cancels where a steady displacement
# does not. So z is scaled down. Over [0, 1], a Brownian motion's integral has the standard
# deviation 1/√3, whereas the integral of its standard deviation is 2/3.
_CANCELLATION = (1 / math.sqrt(3)) / (2 / 3)
# Where the high run ends so many times further from the middle one than the low run does, a rare
# runaway makes the spread. A displacement overstates that, so this many seeds are drawn instead.
_MOST_SKEW, _SEEDS = 5, 32


class LossMoments(NamedTuple):
    """The mean and the standard deviation of the loss over all seeds, each of shape (time,)."""

    mean: Floats
    deviation: Floats


class DisplacedPopulation(grid.Population):
    """A population whose loss is ℓ + displacement·√(ℓ(1 − ℓ)), but never falls or exceeds 1.

    ℓ is the mass that its density has lost.
    """

    def __init__(self, displacement: float) -> None:
        super().__init__()
        self._displacement, self._mean = displacement, 0.0

    def loss_after(self, mass: float) -> float:
        mean = min(self._mean + mass, 1.0)
        return min(max(mean + self._displacement * math.sqrt(mean * (1 - mean)), self.loss), 1.0)

    def lose(self, mass: float) -> None:
        super().lose(mass)
        self._mean = min(self._mean + mass, 1.0)


def mean_and_deviation(simulation: Simulation) -> LossMoments:
    """Estimate how a simulation's loss varies with its seed.

    The deviation is raised, if need be, to that of independent particles, √(L(1 − L)/N).
    """
    simulation, particles = replace(simulation, field=None), simulation.particles
    assert particles
    runs = np.array([displaced_run(simulation, particles, z).loss for z in _NODES])
    low, middle, high = runs
    mean = _WEIGHTS @ runs
    variance = _WEIGHTS @ (runs - mean) ** 2
    if high[-1] - middle[-1] > _MOST_SKEW * max(middle[-1] - low[-1], 1 / particles):
        runs = np.array([binomial.run(replace(simulation, seed=k)).loss for k in range(_SEEDS)])
        mean, variance = runs.mean(axis=0), runs.var(axis=0, ddof=1)
    without_feedback = middle * (1 - middle) / particles
    return LossMoments(mean, np.sqrt(np.maximum(variance, without_feedback)))


def displaced_run(simulation: Simulation, particles: int, deviations: float) -> Result:
    """Run the grid as if the noise of so many particles were so many standard deviations."""
    population = DisplacedPopulation(deviations * _CANCELLATION / math.sqrt(particles))
    return grid.run_population(simulation, population)
