"""Repeats on the survivors' density: with N = ∞, or with the binomial counts of N particles.

With N = ∞ a repeat is within 1e-6 of the grid's run on the same W. It takes the even grid wherever
that serves, and otherwise the panels of a single run, which are a hundred times as slow.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from stefan_sweep.engines import binomial, costs, grid
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.grid import even
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import Forcing
from stefan_sweep.model.simulation import Simulation

# A cascade magnifies errors. Where one step's loss pushes the front by more than this share of the
# step's standard deviation, those of the coarse resolution could come near 1e-6.
_STEEP = 0.5


def repeater(
    simulation: Simulation, weights: Floats, diagnostics: dict[str, Any], is_refined: bool
) -> Callable[[Int64s, Floats], Floats]:
    """Make the function from repeats' numbers and external shifts to their losses.

    Shifts and losses have the shape (repeat, time). `weights` are the mesh's delay weights.
    The grid has no paths of its own, so nothing changes if the run `is_refined`.
    """
    is_even = not simulation.particles and costs.suits_even_grid(simulation)

    def on_panels(number: int, shift: Floats) -> Floats:
        if simulation.particles:
            seed = np.random.SeedSequence(simulation.seed, spawn_key=[number])
            population = binomial.BinomialPopulation(simulation.particles, seed)
            result = grid.run_population(simulation, population, Forcing(shift, weights))
        else:
            result = grid.run_on_panels(simulation, Forcing(shift, weights))
        diagnostics.update(result.diagnostics)
        return result.loss

    @cache
    def without_noise() -> Floats:
        return on_panels(0, simulation.forcing().external_shift)

    def losses(numbers: Int64s, shifts: Floats) -> Floats:
        if not simulation.is_random:
            return np.tile(without_noise(), (len(numbers), 1))
        found = _on_even_grid(simulation, shifts, weights) if is_even else np.nan * shifts
        for row in np.flatnonzero(np.isnan(found[:, -1])):
            found[row] = on_panels(numbers.item(row), shifts[row])
        return found

    return losses


def _on_even_grid(simulation: Simulation, shifts: Floats, weights: Floats) -> Floats:
    """The losses at the coarse resolution, but at the fine one for repeats with a steep cascade."""
    front, found = simulation.problem.front, even.losses(simulation, shifts, weights, even.COARSE)
    # A prompt run goes into means, which have far larger errors, unless its last survivors count.
    if (
        simulation.is_prompt
        and front.law.is_bounded
        and max([0, *simulation.risks.levels]) < 0.9999
    ):
        return found
    sd = front.spread / math.sqrt(len(weights) - 1)
    with np.errstate(invalid="ignore"):  # ∞ − ∞ after a total loss, which is steep too
        is_calm = np.diff(front.law.value(found)).max(axis=1) * abs(front.alpha) <= _STEEP * sd
    if not is_calm.all():
        found[~is_calm] = even.losses(simulation, shifts[~is_calm], weights, even.FINE)
    return found
