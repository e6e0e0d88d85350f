"""Which particle runs can be made in one descent of the tree, as the rungs of a ladder.

Runs that differ only in n, by powers of two, share their starts and their paths.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

# A particle has a byte, with a bit for each.
MOST_RUNGS = 8
# A mesh is far finer than another from this ratio on.
_FAR_FINER = 8
# Where the front's noise passes this share of a step's motion, windows are short.
_NOISY = 0.05


def family(simulation: Simulation) -> Hashable | None:
    """The same for runs that may share a ladder, and None for one that must run alone."""
    n = simulation.n
    if simulation.engine != "particles" or not n or simulation.field:
        return None
    # A bridge's lowest point is drawn anew on each mesh.
    return None if SCHEMES[simulation.scheme].bridge else replace(simulation, n=n // (n & -n))


def has_short_windows(run: Simulation) -> bool:
    assert run.steps and run.particles
    motion = math.sqrt(run.problem.front.variance * run.problem.horizon / run.steps)
    return abs(run.problem.front.alpha) / math.sqrt(run.particles) > _NOISY * motion


def can_join(ladder: Sequence[Simulation], coarser: Simulation) -> bool:
    """Short windows would hold up a far coarser mesh for more than the two have to share."""
    last = ladder[-1]
    assert last.n and coarser.n
    is_held_up = has_short_windows(last) and last.n >= _FAR_FINER * coarser.n
    return len(ladder) < MOST_RUNGS and not is_held_up
