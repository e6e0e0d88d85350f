"""What is known of each step before the run."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.particles import route, tree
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


class Ladder:
    """Runs that differ only in their meshes, each of which has a part of the first one's times.

    A step of rung r is 2^shifts[r] steps of the first. A run by itself is a ladder of one rung.
    """

    def __init__(self, simulations: Sequence[Simulation]) -> None:
        self.simulations, self.finest = simulations, simulations[0]
        self.rungs = [_steps_of(simulation) for simulation in simulations]
        self.n = len(self.rungs[0].known)
        self.shifts = [(self.n // len(rung.known)).bit_length() - 1 for rung in self.rungs]
        self.groups, finest = tree.groups(self.n), self.rungs[0]
        bridge = SCHEMES[self.finest.scheme].bridge
        self.mesh = route.Mesh(finest.clock, finest.rises, np.array(self.shifts), bridge)

    @cached_property
    def walks(self) -> Any:
        return route.walks(self.mesh)

    def group_holding(self, step: int) -> tree.Node:
        return next(group for group in self.groups if step < group.end)


def _steps_of(simulation: Simulation) -> Steps:
    clock = simulation.problem.front.variance * simulation.mesh_times()
    known, gains = simulation.forcing()
    if SCHEMES[simulation.scheme].bridge:
        return Steps(clock, known[:-1], gains[:-1], np.diff(known))
    return Steps(clock, known[1:], gains[1:], np.zeros(len(clock) - 1))
