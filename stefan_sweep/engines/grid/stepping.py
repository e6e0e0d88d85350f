"""The scheme itself, one step at a time."""

import math

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid.cascade import Cascade
from stefan_sweep.engines.grid.start import Start
from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import next_delayed_loss
from stefan_sweep.model.initial_jump import UNDRAWN
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Result, Simulation

# Log feedback would make much of the grid's own error in a smaller share of survivors.
_LAST_SHARE = 1e-9
_MOST_DOUBT = 1e-7


class Continuum:
    """Infinitely many particles, whose loss is the mass that the density loses."""

    def __init__(self, loss: float) -> None:
        self.loss = loss

    def loss_after(self, mass: float) -> float:
        return 1.0 if (loss := self.loss + mass) > 1 else loss

    def lose(self, mass: float) -> None:
        self.loss = self.loss_after(mass)

    def follow(self, cascade: Cascade) -> None:
        self.lose(cascade.least_mass(self.loss_after))

    def share_per_mass(self) -> float:
        """The share of the population that a unit of the density's mass stands for."""
        return 1.0


class Stepper:
    """The state of the scheme at a mesh time, which is counted from the start of the run.

    `felt` is H at the start, which matters only with a delay.
    """

    def __init__(
        self, simulation: Simulation, start: Start, population: Continuum, felt: float = 0.0
    ) -> None:
        front = simulation.problem.front
        self._scheme, self._population = SCHEMES[simulation.scheme], population
        self._variance, self._clock, self._doubt = front.variance, 0.0, 0.0
        is_cut_off = not front.law.is_bounded and type(population) is Continuum
        self._most_loss = 1 - _LAST_SHARE * is_cut_off
        self._known = front.external_shift(np.array([simulation.restart])).item()
        self._front, self._delayed = front, felt if front.delay else population.loss
        # A finite population's front is not quite where its initial jump ended. The plain scheme
        # first looks for those whom it has passed at t_1; for the bridge they have touched it.
        first = front.scalar_push(self._delayed) + self._known
        first = first if self._scheme.bridge else min(first, start.front)
        self._survivors = Survivors(start, first)
        self._passed = self._survivors.mass_passed_below(first) if first < math.inf else 0.0

    @property
    def loss(self) -> float:
        return loss if (loss := self._population.loss) < self._most_loss else 1.0

    @property
    def diagnostics(self) -> dict[str, str]:
        if self._doubt <= _MOST_DOUBT:
            return {}
        return {
            "warning": f"The implicit scheme is good only to about {min(self._doubt, 1):.1g}, "
            "because the density at the front is within rounding of 1/alpha, so that rounding "
            "decides where a cascade ends: use another scheme, or the particle engine."
        }

    def step_to(self, time: float, known: float, gain: float) -> float:
        """Take one step, and return the new loss. `known` and `gain` are those of its Forcing."""
        survivors, population, time = self._survivors, self._population, self._variance * time
        if time <= self._clock:  # the product can round neighbouring times to one
            time = math.nextafter(self._clock, math.inf)
        self._clock = time
        if population.loss >= self._most_loss:
            return 1.0
        survivors.prepare(time)
        if self._scheme.implicit:
            cascade = Cascade(survivors, time, known, gain, self._front, self._delayed)
            population.follow(cascade)
            self._doubt += cascade.doubt
        else:
            lost = self._passed
            if self._scheme.bridge:
                lost += survivors.catch_touching(time, known - self._known)
            population.lose(0.0 if lost < 0 else lost)
        if population.loss >= self._most_loss:
            return 1.0
        self._delayed = next_delayed_loss(self._delayed, gain, population.loss)
        push = self._front.scalar_push(self._delayed)
        self._passed, self._known = survivors.advance(time, push + known), known
        if not (self._scheme.lag or self._scheme.bridge or self._scheme.implicit):
            population.lose(max(self._passed, 0.0))  # with no lag, they count in this step
            self._passed = 0.0
        return self.loss

    def temperature(self, edges: Floats) -> Floats:
        """The mean density in each bin of all who are not yet counted as lost."""
        if self.loss == 1:
            return np.zeros(len(edges) - 1)
        ahead = self._survivors.ahead(edges[-1])
        below = ahead.mass_up_to(edges)
        if (
            self._scheme.lag or self._scheme.bridge
        ):  # those whom the front has just passed are yet to count
            behind = edges < ahead.front
            below += self._passed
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
    steps = zip(*(each.tolist() for each in (elapsed, *simulation.forcing())), strict=True)
    for m, step in enumerate(steps):
        loss[m] = stepper.step_to(*step) if m else stepper.loss
        if request and m in rows:
            rows[m] = stepper.temperature(request.edges)
    temperature = np.array([rows[m] for m in wanted]) if request else None
    return Result(t, loss, temperature, stepper.diagnostics)


def run_from_the_start(simulation: Simulation, population: Continuum) -> Result:
    """A population that has lost nobody yet, not even to the jump at time zero."""
    problem = simulation.problem
    if problem.initial_front >= abs(problem.front.alpha) * UNDRAWN > 0:
        population.lose(float(problem.density.cdf(problem.initial_front)))
    stepper = Stepper(simulation, Start.after_initial_jump(problem), population)
    return run_on_fixed_mesh(simulation, stepper)
