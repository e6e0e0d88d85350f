"""One step of a scheme on the survivors' density: who is lost, and where the front goes.

The step to the mesh time t_m has three parts. See docs/methods.md, "The scheme".

1. Count the loss L_m that moves the front. The plain scheme counts those whom the front passed at
   t_(m−1). The bridge adds those who touch it during this step. The implicit scheme counts those
   whom it will pass at t_m, once their own loss has moved it.
2. Move the front to Λ_m = α·G(H_m) + the external shift, where H is the delayed loss.
3. Diffuse the density, and cut it off at Λ_m. A scheme with no lag, bridge or implicit step counts
   that mass at once, and it moves the front at t_(m+1).

`Survivors` carries the density, and says what *mass* it loses. A `Population` turns that mass
into a *loss*. The two are equal for N = ∞, and differ by sampling noise for finite N.
"""

import math

import numpy as np

from stefan_sweep.engines.grid.cascade import Cascade
from stefan_sweep.engines.grid.start import Start
from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import bin_means
from stefan_sweep.model.front import next_delayed_loss
from stefan_sweep.model.simulation import Simulation

# Where G is unbounded, a smaller share of survivors counts as none, since G would magnify the
# quadrature's error in it.
FEWEST_SURVIVORS = 1e-9
# Beyond this error in the cascades of a run, the user is warned.
_MOST_CASCADE_ERROR = 1e-7


class Population:
    """Infinitely many particles, whose loss is the mass that their density has lost.

    Subclasses stand for finitely many.
    """

    def __init__(self, loss: float = 0.0) -> None:
        self.loss = loss

    def loss_after(self, mass: float) -> float:
        """What the loss would be if the density lost this further mass."""
        return 1.0 if (loss := self.loss + mass) > 1 else loss

    def lose(self, mass: float) -> None:
        self.loss = self.loss_after(mass)

    def lose_in_cascade(self, cascade: Cascade) -> None:
        """Lose all whom a step of the implicit scheme takes."""
        self.lose(cascade.least_mass(self.loss_after))

    def share_per_mass(self) -> float:
        """The share of the population that a unit of the density's mass stands for."""
        return 1.0


class Stepper:
    """The state of a scheme at one mesh time, and the step to the next."""

    def __init__(self, simulation: Simulation, start: Start, population: Population) -> None:
        self._front = front = simulation.problem.front
        self._scheme = scheme = simulation.stepping
        # Whether those whom a move of the front passes are counted only in the next step.
        self._counts_later = bool(scheme.lag or scheme.bridge)
        self._population, self._variance = population, front.variance
        self._clock = self._cascade_error = 0.0
        is_cut_off = not front.law.is_bounded and type(population) is Population
        self._total_loss_from = 1 - FEWEST_SURVIVORS * is_cut_off
        self._external_shift = front.external_shift(np.array([simulation.restart])).item()
        self._delayed_loss = start.delayed_loss if front.delay else population.loss
        # A finite population's front may lie beyond the end of the jump at time zero. For the
        # bridge, those in between have touched it. Other schemes first look for them at t_1.
        position = front.scalar_push(self._delayed_loss) + self._external_shift
        position = position if scheme.bridge else min(position, start.survivors.front)
        self._survivors = survivors = Survivors(start.survivors, position)
        self._uncounted = survivors.mass_passed_below(position) if position < math.inf else 0.0

    @property
    def loss(self) -> float:
        return loss if (loss := self._population.loss) < self._total_loss_from else 1.0

    @property
    def diagnostics(self) -> dict[str, str]:
        """A warning if rounding has decided where cascades end, and otherwise nothing."""
        if self._cascade_error <= _MOST_CASCADE_ERROR:
            return {}
        return {
            "warning": "The implicit scheme is good only to about "
            f"{min(self._cascade_error, 1):.1g}, because the density at the front is within "
            "rounding of the critical level, so that rounding decides where a cascade ends: "
            "use another scheme, or the particle engine."
        }

    def step_to(self, elapsed: float, external_shift: float, delay_weight: float) -> float:
        """Step to the mesh time that is `elapsed` after the first, and return the loss there.

        The external shift is that at this time, and the delay weight is that of this step.
        """
        survivors, population, scheme = self._survivors, self._population, self._scheme
        time = self._variance * elapsed  # on this clock, the particles have unit variance
        if time <= self._clock:  # the product can round neighbouring times to one
            time = math.nextafter(self._clock, math.inf)
        self._clock = time
        if population.loss >= self._total_loss_from:
            return 1.0
        survivors.prepare(time)

        if scheme.implicit:
            cascade = Cascade(
                survivors, time, self._front, external_shift, self._delayed_loss, delay_weight
            )
            population.lose_in_cascade(cascade)
            self._cascade_error += cascade.error
        elif self._counts_later:
            mass = self._uncounted
            if scheme.bridge:
                mass += survivors.catch_touching(time, external_shift - self._external_shift)
            population.lose(0.0 if mass < 0 else mass)
        if population.loss >= self._total_loss_from:
            return 1.0

        delayed_loss = population.loss
        if delay_weight != 1:
            delayed_loss = next_delayed_loss(self._delayed_loss, delay_weight, delayed_loss)
        self._delayed_loss, self._external_shift = delayed_loss, external_shift
        position = self._front.scalar_push(delayed_loss) + external_shift

        passed = survivors.advance(time, position)
        if self._counts_later:
            self._uncounted = passed
        elif not scheme.implicit:  # a cascade has counted them already
            population.lose(max(passed, 0.0))
            return self.loss
        return population.loss

    def mass_overrun(self, elapsed: float, rise: float) -> float:
        """The mass that the front would pass by rising so far until `elapsed`. No step is taken."""
        if self.loss == 1:
            return 0.0
        time = max(self._variance * elapsed, math.nextafter(self._clock, math.inf))
        position = self._front.scalar_push(self._delayed_loss) + self._external_shift + rise
        self._survivors.prepare(time)
        return self._survivors.would_pass(time, position).mass

    def temperature(self, edges: Floats) -> Floats:
        """The mean density in each bin of all who are not yet counted as lost.

        `edges` has the shape (bins + 1,). The first bin also takes all the mass below it.
        """
        if self.loss == 1:
            return np.zeros(len(edges) - 1)
        below = self._survivors.mass_below(edges, self._uncounted if self._counts_later else None)
        return bin_means(below, edges) * self._population.share_per_mass()
