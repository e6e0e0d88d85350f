"""The scheme itself, one step at a time."""

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid.start import Start
from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import UNDRAWN
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Result, Simulation


class Continuum:
    """Infinitely many particles, whose loss is the mass that the density loses."""

    def __init__(self, loss: float) -> None:
        self.loss = loss

    def lose(self, mass: float) -> None:
        self.loss = min(self.loss + mass, 1.0)

    def share_per_mass(self) -> float:
        """The share of the population that a unit of the density's mass stands for."""
        return 1.0


class Stepper:
    """The state of the scheme at a mesh time, which is counted from the start of the run."""

    def __init__(self, simulation: Simulation, start: Start, population: Continuum) -> None:
        self._bridge, self._population = SCHEMES[simulation.scheme].bridge, population
        self._began = simulation.restart
        self._front = simulation.problem.front.advance(self._began, population.loss)
        # A finite population's front is not quite where its initial jump ended. The plain scheme
        # first looks for those whom it has passed at t_1; for the bridge they have touched it.
        front = self._front.position if self._bridge else min(self._front.position, start.front)
        self._survivors = Survivors(start, front, absorbing=self._bridge)
        self._passed = self._survivors.mass_passed_below(front)

    @property
    def loss(self) -> float:
        return self._population.loss

    def step_to(self, time: float) -> float:
        """Take one step, and return the new loss."""
        survivors, population = self._survivors, self._population
        survivors.prepare(time)
        touching = survivors.mass_touching(time) if self._bridge else 0.0
        population.lose(max(self._passed + touching, 0.0))
        self._front = self._front.advance(self._began + time, population.loss)
        self._passed = survivors.advance(time, self._front.position, touching)
        return population.loss

    def temperature(self, edges: Floats) -> Floats:
        """The mean density in each bin of all who are not yet counted as lost."""
        ahead = self._survivors.ahead(edges[-1])
        below = self._passed + ahead.mass_up_to(edges)
        behind = edges < ahead.front
        below[behind] = [self._survivors.mass_passed_below(x) for x in edges[behind].tolist()]
        below[0] = 0.0
        return np.maximum(np.diff(below), 0) / np.diff(edges) * self._population.share_per_mass()


def run_on_fixed_mesh(simulation: Simulation, stepper: Stepper) -> Result:
    t, request = simulation.mesh_times(), simulation.field
    # Taking the time of a restart from t would round the shortest steps away.
    elapsed = simulation.mesh_times(origin=simulation.restart)
    if not (np.diff(elapsed) > 0).all():
        raise InputError(
            "grading: some steps of this mesh are too short for floating-point numbers. "
            "Use a grading nearer 1, or fewer steps."
        )
    wanted = request.steps(t).tolist() if request else []
    loss, rows = np.empty(len(t)), dict.fromkeys(wanted, np.empty(0))
    for m, time in enumerate(elapsed.tolist()):
        loss[m] = stepper.step_to(time) if m else stepper.loss
        if request and m in rows:
            rows[m] = stepper.temperature(request.edges)
    return Result(t, loss, np.array([rows[m] for m in wanted]) if request else None)


def run_from_the_start(simulation: Simulation, population: Continuum) -> Result:
    """A population that has lost nobody yet, not even to the jump at time zero."""
    problem = simulation.problem
    if problem.initial_front >= problem.front.push(UNDRAWN):
        population.lose(float(problem.density.cdf(problem.initial_front)))
    stepper = Stepper(simulation, Start.after_initial_jump(problem), population)
    return run_on_fixed_mesh(simulation, stepper)
