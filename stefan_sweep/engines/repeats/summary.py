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
from stefan_sweep.model.risks import tranche_loss
from stefan_sweep.model.simulation import EQUAL_RISES, Simulation

_FIRST_LEVEL = len(OUTCOMES)
_tranche_loss = inline(tranche_loss)


class Summary:
    """The summary of one loss in a block, to which the repeats are added in order.

    That loss is a count of `counted` particles, unless that is 0.
    """

    def __init__(self, simulation: Simulation, counted: int) -> None:
        repeats, risks = simulation.repeats, simulation.risks
        self._t = t = simulation.typed_times() if simulation.n else simulation.mesh_times()
        self._levels, self._total, self._done = np.array(risks.levels), np.zeros(len(t)), 0
        self._outcomes = np.empty((_FIRST_LEVEL + len(risks.levels), len(repeats)))
        self._particles = counted if blocks.counts_each_loss(counted) else 0
        binned = blocks.binned_steps(len(t) - 1)
        self._rows = np.searchsorted(binned, np.arange(len(t)))
        self._moves = np.zeros((len(binned), len(blocks.bin_ranges(counted)[0])), np.int32)
        self._tranches = risks.tranche_bounds
        self._tranche_rises = np.zeros((2, len(self._tranches), len(t)))

    def add(self, losses: Floats) -> None:
        """Take in the next repeats' losses, of shape (repeat, time)."""
        _summarise(
            losses, self._t, self._levels, self._outcomes, self._done, self._particles,
            self._rows, self._moves,
        )  # fmt: skip
        _add_tranche_rises(losses, self._tranches, self._tranche_rises)
        self._total += losses.sum(axis=0)
        self._done += len(losses)

    def mean_loss(self) -> Floats:
        return self._total / self._done

    def arrays(self) -> dict[str, NDArray]:
        names = [*OUTCOMES, *map(blocks.time_to_level, range(len(self._levels)))]
        bins = self._moves.cumsum(axis=0, dtype=np.int32)
        sums = {blocks.BINS: bins, blocks.TRANCHE_SUMS: self._tranche_rises.cumsum(axis=-1)}
        return dict(zip(names, self._outcomes, strict=True)) | sums


@in_place
def _add_tranche_rises(losses: Floats, tranches: Floats, rises: Floats) -> None:
    """Add what each step adds to each tranche's loss, and to its square: (2, tranche, time)."""
    for k in range(len(tranches)):
        start, end = tranches[k, 0], tranches[k, 1]
        for loss in losses:
            before, m = 0.0, 0
            while m < len(loss) and before < 1 and loss[-1] > start:
                if loss[m] > start and (m == 0 or loss[m] > loss[m - 1]):
                    now = _tranche_loss(loss[m], start, end)
                    rises[0, k, m] += now - before
                    rises[1, k, m] += now * now - before * before
                    before = now
                m += 1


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
