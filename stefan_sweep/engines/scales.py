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

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import Front
from stefan_sweep.model.initial_jump import ROUNDING
from stefan_sweep.model.problem import Problem

# Down to this length or loss, the fixed tolerances leave several digits.
ORDINARY = 1e-3
# A surplus this near the front, as a share of `jump_scale_after`, sets off a jump.
TRIGGER_SHARE = 2.5e-7
# It is looked for there, and at three nearer distances.
TRIGGER_SHARES = TRIGGER_SHARE * 2.0 ** -np.arange(4.0)
# Rounding and the Gaussian's far tail leave this error in a loss of ordinary size.
LEAST_ERROR = 1e-15

# Where a surplus is looked for. The front crosses the first within 1e-20 of the shortest horizon.
_DISTANCES = np.geomspace(1e-110, ORDINARY, 1500)
# The midpoint rule for the size |Z| of a standard normal, up to 22. Beyond lies 1e-106 of it.
_NORMAL_SIZES = (np.arange(176) + 0.5) / 8
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_SIZES**2) / 2) / np.exp(-(_NORMAL_SIZES**2) / 2).sum()
# A smaller loss is not resolved.
_LEAST_LOSS = 1e-100
# The shares of the horizon at which a front that retreats may be nearest to the particles.
_TIME_SHARES = 2.0 ** -np.arange(100.0)
# The error of reading linearly between rows: relative to the loss, but within these bounds.
_CHORD_ERROR, _LEAST_CHORD_ERROR, _MOST_CHORD_ERROR = 2e-5, 2e-8, 5e-7


class Scales(NamedTuple):
    """A problem's two scales. Each is 1 where it is of ordinary size.

    `first_surplus` is the distance from Λ_0 to the nearest surplus. `loss` is about the least
    that will be lost after time zero.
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
    return Scales(first_surplus, _loss_scale(problem))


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
    mass = problem.density.cdf(position + problem.front.spread * _NORMAL_SIZES)
    return float(mass @ _NORMAL_WEIGHTS)


def outruns_diffusion(front: Front, speed: float, tolerance: float) -> bool:
    """Whether a shift of this speed moves by half a particle's motion, in an adaptive mesh's step.

    That step is the longest, tolerance·T. The loss may then speed up too suddenly for the mesh.
    """
    return abs(speed) * math.sqrt(tolerance * front.horizon) > math.sqrt(front.variance) / 2


def _first_surplus(problem: Problem) -> float:
    density, front, start = problem.density, problem.front, problem.initial_front
    x = start + front.alpha * _DISTANCES
    surplus = front.deficit(density, x) < -4 * ROUNDING * x / front.alpha
    if surplus.any():
        # A surplus before f has a kink or has passed the critical level is only the rounding of F.
        kinked = ((density.breakpoints > start) & (density.breakpoints < x[-1])).any()
        critical = front.law.critical_profile(x / front.alpha)
        surplus &= kinked | np.logical_or.accumulate(front.alpha * density.pdf(x) > critical)
    return float(_DISTANCES[surplus.argmax()]) if surplus.any() else 1.0


def _loss_scale(problem: Problem) -> float:
    """At most twice the loss after time zero, and as a rule not far below it. 1 if ORDINARY.

    All who lie behind the front at some time are lost by then. Without feedback their mass is at
    least half of E[F(Λ_t + σ√t·|Z|) − F(Λ_0)]⁺, and the scale is the largest of these over t. With
    α < 0 the loss drives the front away. The scale is then the largest ℓ for which a front that ℓ
    has pushed back would still take ℓ.
    """
    front, density, start = problem.front, problem.density, problem.initial_front
    t = np.array([front.horizon])
    if front.has_external_shift or front.alpha < 0:
        highest_knots = front.knots[np.argsort(front.certain_shift(front.knots))[-100:]]
        t = np.append(front.horizon * _TIME_SHARES, highest_knots)
    reached = np.outer(np.sqrt(front.variance * t), _NORMAL_SIZES)
    reached += start + front.certain_shift(t)[:, None]

    def taken(loss: float, times: slice = slice(None)) -> float:
        pushes = np.minimum(front.push(loss * front.delay_weights(t[times])), 0)
        mass = density.cdf(reached[times] + pushes[:, None]) - density.cdf(start)
        return float((np.maximum(mass, 0) @ _NORMAL_WEIGHTS).max())

    # As a rule the horizon alone shows that the loss is ordinary.
    if taken(ORDINARY, slice(1)) >= ORDINARY or (most := taken(ORDINARY)) >= ORDINARY:
        return 1.0
    low, high = max(most, _LEAST_LOSS), ORDINARY
    while front.alpha < 0 and high > 2 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if taken(middle) >= middle else (low, middle)
    return low
