"""How small the features are that the limit of a problem must resolve, known before it is solved.

The *limit* is the solution in continuous time. Its tolerances are fixed for features of ordinary
size, and shrink with smaller ones. Its stated error and the ids of its stored results depend on
them too, and must be found without the solver, so this file imports no compiled code. Distances are
in units of α, in which the paper's front equals its loss. See docs/methods.md, "Scales".

f and F are the density and the distribution function of the starts, and Λ_0 is the front after any
jump at time zero. A *row* is a time at which the limit lists its loss.

A *surplus* is a distance ahead of the front within which there is more mass than the front needs
in order to go so far. A front that meets one jumps.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.initial_jump import ROUNDING
from stefan_sweep.model.problem import Problem

# Down to this length or loss, the fixed tolerances leave several digits.
ORDINARY = 1e-3
# A surplus this near the front, as a share of `jump_scale_after`, sets off a jump.
TRIGGER_SHARE = 2.5e-7
# It is looked for there, and at three nearer distances.
TRIGGER_SHARES = TRIGGER_SHARE * 2.0 ** -np.arange(4.0)
# Rounding and the Gaussian's far tail leave this error in any loss.
LEAST_ERROR = 1e-15

# Where a surplus is looked for. The front crosses the first within 1e-20 of the shortest horizon.
_DISTANCES = np.geomspace(1e-110, ORDINARY, 1500)
# The midpoint rule for the size |Z| of a standard normal, up to 9.
_NORMAL_SIZES = (np.arange(72) + 0.5) / 8
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_SIZES**2) / 2) / np.exp(-(_NORMAL_SIZES**2) / 2).sum()
# The error of reading linearly between rows: relative to the loss, but within these bounds.
_CHORD_ERROR, _LEAST_CHORD_ERROR, _MOST_CHORD_ERROR = 2e-5, 2e-8, 5e-7


class Scales(NamedTuple):
    """A problem's two scales. Each is 1 where it is of ordinary size.

    `first_surplus` is the distance from Λ_0 to the nearest surplus. `loss` is the loss after time
    zero if there were no feedback, and the front stood at the top of its external shift throughout.
    """

    first_surplus: float = 1.0
    loss: float = 1.0

    @property
    def are_ordinary(self) -> bool:
        return self == Scales()

    def chord_error(self, loss: Floats, stage_loss: float) -> Floats:
        """How far a line between two rows may stray from the limit, at each of these losses.

        With small scales that is a share of `stage_loss`, all that is lost along those rows.
        """
        if self.are_ordinary:
            return np.clip(_CHORD_ERROR * loss, _LEAST_CHORD_ERROR, _MOST_CHORD_ERROR)
        return np.full(np.shape(loss), _MOST_CHORD_ERROR * max(stage_loss, 1e-290))


@lru_cache(maxsize=4096)
def scales_of(problem: Problem) -> Scales:
    """Find a problem's scales. Nothing is left to resolve if all are lost at time zero."""
    front = problem.front
    if front.cascades and problem.initial_front >= front.push(1.0):
        return Scales()
    first_surplus = _first_surplus(problem) if front.cascades else 1.0
    return Scales(first_surplus, loss if (loss := _loss_scale(problem)) < ORDINARY else 1.0)


def jump_scale_after(jump_scale: float, travelled: float) -> float:
    """The jump scale once the front or the particles have travelled so far.

    The *jump scale* is the length, at most 1, that the solver's test for a jump is relative to.
    It grows with the distance travelled, since far finer detail has been passed or smoothed away.
    """
    return min(max(jump_scale, travelled / ORDINARY), 1.0)


def loss_at_rest(problem: Problem, position: float) -> float:
    """The loss by the horizon to a front that stands still: E F(position + spread·|Z|).

    That is the reflection principle, for a standard normal Z. The `position` and the *spread*, a
    particle's standard deviation at the horizon, are in the user's units.
    """
    return float(_mass_within_reach(problem, position) @ _NORMAL_WEIGHTS)


def _mass_within_reach(problem: Problem, position: float) -> Floats:
    return problem.density.cdf(position + problem.front.spread * _NORMAL_SIZES)


def _first_surplus(problem: Problem) -> float:
    density, front, start = problem.density, problem.front, problem.initial_front
    x = start + front.alpha * _DISTANCES
    surplus = front.shortfall(density, x) < -4 * ROUNDING * x / front.alpha
    if surplus.any():
        # A surplus before f has a kink or has passed the critical level is only the rounding of F.
        kinked = ((density.breakpoints > start) & (density.breakpoints < x[-1])).any()
        critical = front.law.critical_profile(x / front.alpha)
        surplus &= kinked | np.logical_or.accumulate(front.alpha * density.pdf(x) > critical)
    return float(_DISTANCES[surplus.argmax()]) if surplus.any() else 1.0


def _loss_scale(problem: Problem) -> float:
    highest = problem.initial_front + problem.front.external_shift_range[1]
    within = _mass_within_reach(problem, highest) - problem.density.cdf(problem.initial_front)
    # The Gaussian's tail is cut off, so there is no use in resolving far less than it holds.
    return max(float(within @ _NORMAL_WEIGHTS), 1e-7 * float(within[-1]), 1e-100)
