"""What a block keeps of its repeats' losses: each one's outcomes, and sums over time.

The outcomes are those of `analysis/outcomes.py`, compiled, since NumPy would take longer over them
than the engine does over the losses. `engines/blocks.py` describes the arrays.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines import blocks
from stefan_sweep.engines.blocks import MOST_BINS, OUTCOMES
from stefan_sweep.engines.compiled import Int64s, in_place, inline
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import EQUAL_RISES, Simulation

_FIRST_LEVEL = len(OUTCOMES)


class Summary:
    """The summary of a block, to which its repeats' losses are added in order."""

    def __init__(self, simulation: Simulation) -> None:
        repeats = simulation.repeats
        self._t = t = simulation.typed_times() if simulation.n else simulation.mesh_times()
        self._levels, self._total, self._done = np.array(repeats.levels), np.zeros(len(t)), 0
        self._outcomes = np.empty((_FIRST_LEVEL + len(repeats.levels), len(repeats)))
        self._particles = simulation.particles if blocks.counts_each_loss(simulation) else 0
        binned = blocks.binned_steps(len(t) - 1)
        self._rows = np.searchsorted(binned, np.arange(len(t)))
        self._moves = np.zeros((len(binned), len(blocks.bin_ranges(simulation)[0])), np.int32)

    def add(self, losses: Floats) -> None:
        """Take in the next repeats' losses, of shape (repeat, time)."""
        _summarise(
            losses, self._t, self._levels, self._outcomes, self._done, self._particles or 0,
            self._rows, self._moves,
        )  # fmt: skip
        self._total += losses.sum(axis=0)
        self._done += len(losses)

    def mean_loss(self) -> Floats:
        return self._total / self._done

    def arrays(self) -> dict[str, NDArray]:
        names = [*OUTCOMES, *map(blocks.time_to_level, range(len(self._levels)))]
        bins = self._moves.cumsum(axis=0, dtype=np.int32)
        return dict(zip(names, self._outcomes, strict=True)) | {blocks.BINS: bins}


@inline
def _bin(loss: float, particles: int) -> int:
    """Find a loss's bin, as `blocks.bin_ranges` has them. `particles` is 0 for the bins of √L."""
    if particles:
        return int(loss * particles + 0.5)
    return min(int(math.sqrt(loss) * MOST_BINS), MOST_BINS - 1) + (loss > 0) + (loss >= 1)


@in_place
def _summarise(
    losses: Floats, t: Floats, levels: Floats, outcomes: Floats, first: int, particles: int,
    rows: Int64s, moves: NDArray[np.int32],
) -> None:  # fmt: skip
    """Write the outcomes from column `first` on, and count the repeats' moves between bins.

    A move at the mesh time m counts in moves[rows[m]]. Few particles seldom move, so that is
    quicker than counting each repeat at each time. The levels must rise.
    """
    for repeat in range(len(losses)):
        loss, column = losses[repeat], first + repeat
        before, largest, largest_t, reached, place = 0.0, 0.0, math.nan, 0, 0
        moves[0, 0] += 1
        for m in range(len(loss)):
            if loss[m] > before:
                if loss[m] - before > largest + EQUAL_RISES * loss[m]:
                    largest, largest_t = loss[m] - before, t[m]
                before = loss[m]
                while reached < len(levels) and before >= levels[reached]:
                    outcomes[_FIRST_LEVEL + reached, column] = t[m]
                    reached += 1
                moves[rows[m], place] -= 1
                place = _bin(before, particles)
                moves[rows[m], place] += 1
        outcomes[0, column], outcomes[1, column], outcomes[2, column] = before, largest, largest_t
        for level in range(reached, len(levels)):
            outcomes[_FIRST_LEVEL + level, column] = math.inf
