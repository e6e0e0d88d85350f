"""Which particle runs are made together, because their meshes are nested.

Runs that differ only in n, by powers of two, have the same starts and the same paths: a coarser
mesh looks at every second, fourth, ... point of the finest. So one pass over the paths serves all
of them, and gives each the counts that it would have alone.
"""

import math
from collections.abc import Hashable, Sequence

from stefan_sweep.engines import engine_of
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

# One byte says where a particle is alive, with a bit for each mesh.
MOST_NESTED_MESHES = 8
# A mesh counts as far finer than another from this ratio of steps on.
_FAR_FINER = 8
# Where the front's noise passes this share of a particle's motion in a step, windows are short.
_NOISY = 0.05


def shared_paths(simulation: Simulation) -> Hashable | None:
    """A key that is equal for runs on nested meshes, or None for a run that must be made alone."""
    n = simulation.n
    if (
        not (engine_of(simulation).threaded and n)
        or simulation.field
        or simulation.problem.is_network
    ):
        return None
    if SCHEMES[simulation.scheme].bridge:  # its crossings are drawn anew on each mesh
        return None
    odd_part = n // (n & -n)
    return tuple((vars(simulation) | {"n": odd_part}).values())


def has_short_windows(run: Simulation) -> bool:
    """Whether its front is so noisy that the engine can forecast it for only a few steps."""
    assert run.steps and run.particles
    front = run.problem.front
    motion = math.sqrt(front.variance * front.horizon / run.steps)
    return abs(front.alpha) / math.sqrt(run.particles) > _NOISY * motion


def is_worth_nesting(finer: Sequence[Simulation], coarser: Simulation) -> bool:
    """Whether a run should join these finer ones with the same paths, which come finest first.

    Short windows would hold a far coarser mesh up for longer than sharing the paths saves.
    """
    last = finer[-1]
    assert last.n and coarser.n
    is_held_up = has_short_windows(last) and last.n >= _FAR_FINER * coarser.n
    return len(finer) < MOST_NESTED_MESHES and not is_held_up
