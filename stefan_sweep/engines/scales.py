"""How small the things are that the limit of a problem must resolve, known before it is solved.

Lengths are in units of α, so that in the paper's equation a length is a loss.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.initial_jump import ROUNDING
from stefan_sweep.model.problem import Problem

# Down to this size, the solver's fixed tolerances leave several digits. Below it they shrink.
ORDINARY = 1e-3
# The front crosses less than this within 1e-20 of the shortest horizon.
NARROWEST = 1e-110
# A surplus this near the front, in a stage's unit of length, sets off a jump.
TRIGGER = 2.5e-7
# Rounding and the Gaussian's far tail leave this much doubt about any loss.
LEAST_ERROR = 1e-15

_DISTANCES = np.geomspace(NARROWEST, ORDINARY, 1500)
_DEVIATIONS = (np.arange(72) + 0.5) / 8
_CHANCES = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()
# The error of reading linearly between rows: relative to the loss, but within these bounds.
_CHORD_ERROR, _LEAST_CHORD_ERROR, _MOST_CHORD_ERROR = 2e-5, 2e-8, 5e-7


class Scales(NamedTuple):
    """`hump` is the distance from Λ_0 to the first surplus of mass, which may set off a jump.

    `rise` is what the loss would gain if the front stood still, at the top of its known part.
    Each is 1 where it is of ordinary size.
    """

    hump: float
    rise: float

    @property
    def are_ordinary(self) -> bool:
        return self == (1, 1)

    def chord_error(self, loss: Floats, gain: float) -> Floats:
        """How far a line between rows may stray at a loss, where it gains so much between jumps."""
        if self.are_ordinary:
            return np.clip(_CHORD_ERROR * loss, _LEAST_CHORD_ERROR, _MOST_CHORD_ERROR)
        return np.full(np.shape(loss), _MOST_CHORD_ERROR * max(gain, 1e-290))


USUAL = Scales(1.0, 1.0)


@lru_cache(maxsize=4096)
def scales_of(problem: Problem) -> Scales:
    front = problem.front
    if front.cascades and problem.initial_front >= front.push(1.0):
        return USUAL
    hump = _hump(problem) if front.cascades else 1.0
    return Scales(hump, rise if (rise := _rise(problem)) < ORDINARY else 1.0)


def unit_after(unit: float, travelled: float) -> float:
    """Detail far finer than the way that the front or the heat has gone is behind them."""
    return min(max(unit, travelled / ORDINARY), 1.0)


def _hump(problem: Problem) -> float:
    density, alpha, start = problem.density, problem.front.alpha, problem.initial_front
    x = start + alpha * _DISTANCES
    surplus = problem.front.shortfall(density, x) < -4 * ROUNDING * x / alpha
    if surplus.any():
        # A surplus before f has passed 1/α is the rounding of F.
        kinked = ((density.breakpoints > start) & (density.breakpoints < x[-1])).any()
        critical = problem.front.law.critical_profile(x / alpha)
        surplus &= kinked | np.logical_or.accumulate(alpha * density.pdf(x) > critical)
    return float(_DISTANCES[surplus.argmax()]) if surplus.any() else 1.0


def loss_at_rest(problem: Problem, front: float) -> float:
    """By reflection, those are lost who start within the size of their own motion of the front."""
    return float(_reached(problem, front) @ _CHANCES)


def _reached(problem: Problem, front: float) -> Floats:
    spread = math.sqrt(problem.front.variance * problem.horizon)
    return problem.density.cdf(front + spread * _DEVIATIONS)


def _rise(problem: Problem) -> float:
    start = problem.initial_front
    within = _reached(problem, start + problem.front.external_shift_range[1]) - problem.density.cdf(
        start
    )
    # The Gaussian's tail is cut off, so there is no use in resolving far less than it holds.
    return max(float(within @ _CHANCES), 1e-7 * float(within[-1]), 1e-100)
