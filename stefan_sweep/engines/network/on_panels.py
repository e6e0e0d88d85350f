"""Groups without neurons' keys, each on a density of its own, as one group is on the grid.

Each group is a Brownian motion above its own front, so `grid/survivors.py` can carry it. The
engine binomial draws each group's counts from that density, as it does for one.
"""

import math
from copy import deepcopy

import numpy as np

from stefan_sweep.engines.binomial import BinomialPopulation
from stefan_sweep.engines.grid.start import Distribution
from stefan_sweep.engines.grid.stepping import Population
from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.engines.network.coupling import Coupling, Records
from stefan_sweep.engines.network.driver import take_steps
from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.schemes import Scheme
from stefan_sweep.model.simulation import Simulation


class _GroupDensity:
    """One group's survivors, in the frame in which its front moves.

    The bridge and the implicit scheme learn where a step's front ends only from later orders. So
    their step stays *open* until the next begins.
    """

    def __init__(self, density: Density, push: float, population: Population, scheme: Scheme):
        self._start = Distribution(push, density.cdf, density.breakpoints)
        self._survivors, self._scheme = Survivors(self._start, push), scheme
        self.population, self._front = population, push
        self._clock, self._is_open, self._passed, self._share = 0.0, False, 0.0, 1.0
        if push:
            population.lose(float(density.cdf(push)))
            self._share = population.share_per_mass()

    def obey(self, move: float, push: float, sd: float, barrier: float, front: float) -> None:
        """Carry out an order, after which the front stands at `front`."""
        if not math.isfinite(front) or self.population.loss == 1:
            self.population.lose(1.0 if front > 0 else 0.0)
            self._front, self._share = front, self._share * (front < 0)
            return
        mass = self._close(self._front + push * self._scheme.bridge) if sd else 0.0
        if sd:
            self._clock = max(self._clock + sd * sd, math.nextafter(self._clock, math.inf))
            self._survivors.prepare(self._clock)
            self._is_open, self._passed = self._scheme.bridge or self._scheme.implicit, 0.0
        self._front = front
        if self._scheme.bridge:
            mass += self._survivors.catch_touching(self._clock, -move)
        elif self._scheme.implicit:
            passed = max(self._survivors.would_pass(self._clock, front).mass, self._passed)
            mass, self._passed = passed - self._passed, passed
        else:
            mass = self._passed = self._survivors.advance(self._clock, front + barrier)
        before = self.population.share_per_mass()
        self.population.lose(max(mass, 0.0))
        self._share = before if self._scheme.lag else self.population.share_per_mass()

    def _close(self, front: float) -> float:
        """End the last step with the front there. Returns the mass that is yet to be counted."""
        if self._scheme.bridge and not self._clock:
            self._survivors = Survivors(self._start, front)
            return self._survivors.mass_passed_below(front)
        passed = self._survivors.advance(self._clock, front) if self._is_open else 0.0
        return passed * self._scheme.bridge

    def mass_below(self, edges: Floats) -> Floats:
        """The share below each edge in X of those whom the scheme's loss does not yet count."""
        if not (self._share and math.isfinite(self._front)):
            return np.zeros(len(edges))
        survivors = deepcopy(self._survivors) if self._is_open else self._survivors
        if self._is_open:
            survivors.advance(self._clock, self._front)
        passed = self._passed if self._scheme.lag and self._clock else None
        return self._share * survivors.mass_below(edges + self._front, passed)


class OnPanels:
    """The population of the engine grid or binomial. A single run is the repeat 0."""

    def __init__(self, simulation: Simulation, repeat: int) -> None:
        self._simulation, self._repeat = simulation, repeat

    def start(self, pushes: Floats) -> Floats:
        simulation, self._groups = self._simulation, list[_GroupDensity]()
        network = simulation.problem.network
        sizes = network.sizes(simulation.particles) if simulation.particles else None
        for g, (member, push) in enumerate(zip(network.members, pushes.tolist(), strict=True)):
            population = Population()
            if sizes:
                seed = np.random.SeedSequence(simulation.seed, spawn_key=[self._repeat, g])
                population = BinomialPopulation(sizes[g], seed)
            self._groups.append(
                _GroupDensity(member.density, push, population, simulation.stepping)
            )
        return np.array([group.population.loss for group in self._groups])

    def take(self, coupling: Coupling, steps: Records, noise: Floats, first: int) -> None:
        orders = coupling.orders[["move", "push", "sd", "barrier", "front"]]

        def obey(m: int) -> None:
            for g, (group, order) in enumerate(zip(self._groups, orders.tolist(), strict=True)):
                group.obey(*order)
                coupling.loss[g] = group.population.loss

        take_steps(coupling, steps, noise, first, obey)

    def mass_below(self, edges: Floats) -> Floats:
        return np.array(list(map(_GroupDensity.mass_below, self._groups, edges)))
