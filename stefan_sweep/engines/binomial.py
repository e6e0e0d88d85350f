"""The loss of N particles in its exact law, at the cost of the grid.

Given the counts so far, the survivors are independent, each with the density that the grid carries
along the realised front. So every new count is binomial:

    newly lost ~ Binomial(survivors, mass that the density loses / mass that it had)

See docs/methods.md, "`binomial`".
"""

import numpy as np

from stefan_sweep.engines.grid import Population, run_population
from stefan_sweep.engines.grid.cascade import Cascade
from stefan_sweep.model.simulation import Result, Simulation

# NumPy's sampler accepts or rejects by logarithms times the number of trials, so its rounding
# error grows like trials × 1e-16. Up to this many, that is negligible.
_MOST_TRIALS_FOR_NUMPY = 10**8


def draw_binomial(generator: np.random.Generator, trials: int, chance: float) -> int:
    """How many of `trials` uniform numbers fall below `chance`, exactly for up to 2^53 trials.

    The k-th smallest of them is a beta variable. It settles those on one side of it, and leaves
    the rest uniform on the other. Taking k just past the mean leaves few to settle.
    """
    successes = 0
    while trials > _MOST_TRIALS_FOR_NUMPY and 0 < chance < 1:
        if chance > 0.5:
            return successes + trials - draw_binomial(generator, trials, 1 - chance)
        rank = int(trials * chance) + 1
        pivot = generator.beta(rank, trials + 1 - rank)
        if pivot <= chance:
            successes += rank
            trials, chance = trials - rank, (chance - pivot) / (1 - pivot)
        else:
            trials, chance = rank - 1, chance / pivot
    if not (trials and chance):  # RandomState would use up a random number for these
        return successes
    # NumPy keeps RandomState's numbers from one version to the next, and not Generator's.
    frozen = np.random.RandomState(generator.bit_generator)
    return successes + int(frozen.binomial(trials, chance))


class BinomialPopulation(Population):
    """N particles, of which a binomial number is lost whenever their common density loses mass."""

    def __init__(self, particles: int, seed: int | np.random.SeedSequence) -> None:
        super().__init__()
        self._generator = np.random.default_rng(seed)
        self._particles = self._alive = particles
        self._mass = 1.0

    def lose(self, mass: float) -> None:
        chance = mass / self._mass if mass < self._mass else 1.0
        self._alive -= draw_binomial(self._generator, self._alive, chance)
        self._mass -= mass
        self.loss = (self._particles - self._alive) / self._particles

    def lose_in_cascade(self, cascade: Cascade) -> None:
        """Draw the count in each slice that the front moves over, until a slice holds nobody."""
        taken, alive = 0.0, self._alive + 1
        while 0 < self._alive < alive:
            alive, passed = self._alive, max(cascade.passed(self.loss).mass, taken)
            self.lose(passed - taken)
            taken = passed

    def share_per_mass(self) -> float:
        return self._alive / self._particles / self._mass if self._alive else 0.0


def run(simulation: Simulation) -> Result:
    """Draw one run. Its temperature is the mean given the counts, with no noise of its own."""
    assert simulation.particles is not None and simulation.seed is not None
    return run_population(simulation, BinomialPopulation(simulation.particles, simulation.seed))
