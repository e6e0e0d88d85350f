"""A rough front cannot be extrapolated. The grid knows it beforehand, to within the noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

# With fewer particles for each step, the grid takes longer than it saves.
WORTH_PARTICLES = 100
_ROUGH_KNOTS = 100


class Guide(NamedTuple):
    """As each step sets out with N = ∞: the loss, and the size of the feedback."""

    losses: Floats
    pushes: Floats


def guide_for(simulation: Simulation) -> Guide | None:
    problem, particles = simulation.problem, simulation.particles or 0
    is_rough = problem.correlation or (problem.shock and len(problem.shock.times) > _ROUGH_KNOTS)
    if not (is_rough and problem.alpha) or particles < WORTH_PARTICLES * (simulation.steps or 0):
        return None
    from stefan_sweep.engines import GRID, grid

    try:
        run = grid.run(replace(simulation, engine=GRID, particles=None, seed=None, field=None))
    except InputError:  # too sudden for the grid
        return None
    losses, lag = np.minimum(run.loss, 1 - 1 / (particles + 1)), SCHEMES[simulation.scheme].lag
    pushes = np.abs(problem.front.pushes(run.t, losses))
    return Guide(losses[lag:], pushes[lag:])
