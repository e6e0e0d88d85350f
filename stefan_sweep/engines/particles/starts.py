"""Starting positions, from a table of the inverse of F."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.compiled import inline
from stefan_sweep.model.densities import Density, Floats

# The law that is sampled has an F within this of the true one.
TOLERANCE = 1e-8
WORDS = 2**32
_GUIDE_SHIFT = 17


class StartTable(NamedTuple):
    """F, linear between knots. A knot's row is F in units of 2^-32, x, and the slope dx/dF.

    `guide` has the knot at which to start the search, by a word's leading bits.
    """

    knots: Any
    guide: Any

    def words_below(self, x: float) -> int:
        """No word from this one on gives a position below x."""
        return min(int(np.interp(x, self.knots[:, 1], self.knots[:, 0])) + 2, WORDS)


@lru_cache(maxsize=32)
def start_table(density: Density) -> StartTable:
    x, mass = _knots(density)
    scaled = np.maximum.accumulate(mass) * WORDS
    scaled[-1] = WORDS
    rise = np.diff(scaled)
    slope = np.divide(np.diff(x), rise, out=np.zeros_like(rise), where=rise > 1e-200)
    firsts = np.arange(0, WORDS, 2**_GUIDE_SHIFT)
    guide = np.maximum(np.searchsorted(scaled, firsts, "right") - 1, 0).astype(np.int32)
    return StartTable(np.column_stack([scaled, x, np.append(slope, 0)]), guide)


def _knots(density: Density) -> tuple[Floats, Floats]:
    """Halve every interval on which F is not yet as good as linear."""
    x = np.union1d(np.ldexp(1.0, np.arange(-40, 1000)), density.breakpoints)
    with np.errstate(over="ignore"):
        mass = density.cdf(x)
    last = min(int(np.sum(mass < 1 - 0.25 / WORDS)), len(x) - 1)
    xs, masses = [x[: last + 1]], [mass[: last + 1]]
    left, right, below, above = x[:last], x[1 : last + 1], mass[:last], mass[1 : last + 1]
    while len(left):
        middle = (left + right) / 2
        mass = density.cdf(middle)
        # F may cross its chord in the middle, so an interval with much mass is halved anyway.
        bent = (np.abs(mass - (below + above) / 2) > TOLERANCE / 2) | (above - below > 2e-4)
        split = bent & (right - left > np.maximum(1e-15 * right, 1e-290))
        middle, mass = middle[split], mass[split]
        xs.append(middle)
        masses.append(mass)
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        below, above = np.append(below[split], mass), np.append(mass, above[split])
    x, order = np.unique(np.concatenate(xs), return_index=True)
    return x, np.concatenate(masses)[order]


@inline
def start_position(table: StartTable, word: Any) -> float:
    level = word + 0.5
    k = np.uint32(table.guide[word >> _GUIDE_SHIFT])
    # The first step is taken without a branch, since it is the one that cannot be predicted.
    k += np.uint32(table.knots[k + 1, 0] <= level)
    while table.knots[k + 1, 0] <= level:
        k += np.uint32(1)
    return table.knots[k, 1] + (level - table.knots[k, 0]) * table.knots[k, 2]
