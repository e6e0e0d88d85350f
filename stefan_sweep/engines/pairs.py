"""Pairs of meshes, from which the loss with no time step is judged.

Both meshes run the shifted scheme without its lag, which is the most accurate of the cheap ones.
The finer has four steps for each. See docs/methods.md, "The bias of a mesh".
"""

from dataclasses import replace

import numpy as np

from stefan_sweep.engines.costs import REFINEMENT
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import Front
from stefan_sweep.model.simulation import Simulation

# With the order 3/4, all further corrections add up to this share of the last: 1/(4^¾ − 1).
REST = 0.55


def pair(simulation: Simulation) -> tuple[Simulation, Simulation]:
    """The coarse and the fine run that go with a simulation. The coarse one has its mesh."""
    coarse = replace(simulation, scheme="shifted", is_prompt=True)
    if simulation.n and simulation.grading == 1:
        return coarse, replace(coarse, n=REFINEMENT * simulation.n)
    t = simulation.mesh_times()
    times = np.interp(np.arange(REFINEMENT * (len(t) - 1) + 1) / REFINEMENT, np.arange(len(t)), t)
    return coarse, replace(coarse, n=None, grading=1.0, times=tuple(times.tolist()))


def extrapolated(coarse: Floats, fine: Floats) -> Floats:
    """A figure with no time step, from its values on a pair of meshes."""
    return fine + REST * (fine - coarse)


def sees_peaks(front: Front, t: Floats) -> bool:
    """Whether the mesh t comes within a step's deviation of each peak of the certain shift.

    A brief shock could pass between its times unseen, or a drift carry everyone off before the
    first. Meshes that all miss it would agree with each other, and be wrong.
    """
    heights, knots = front.certain_shift(t), front.knots
    heights[0] = -np.inf  # nobody has moved yet
    after = np.maximum(t.searchsorted(knots), 1)
    missed = front.certain_shift(knots) - np.maximum(heights[after - 1], heights[after])
    return bool((missed <= front.volatility * np.sqrt(t[after] - t[after - 1])).all())
