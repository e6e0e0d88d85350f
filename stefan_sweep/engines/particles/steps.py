"""What is known of each step before the run."""

from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation


class Steps(NamedTuple):
    """`clock` is the variance of a particle's own motion at each mesh time.

    The front that catches in step j has the known part known[j], and its feedback gains[j]. That
    is at the step's end, or for the bridge at its start, from where the front goes up by rises[j].
    """

    clock: Floats
    known: Floats
    gains: Floats
    rises: Floats


def steps_of(simulation: Simulation) -> Steps:
    clock = simulation.problem.front.variance * simulation.mesh_times()
    known, gains = simulation.course()
    if SCHEMES[simulation.scheme].bridge:
        return Steps(clock, known[:-1], gains[:-1], np.diff(known))
    return Steps(clock, known[1:], gains[1:], np.zeros(len(clock) - 1))
