"""The jump at time zero, which a density makes if it starts above the critical level."""

import math

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.front import Front

ROUNDING = 8 * np.finfo(float).eps
# A curved G⁻¹ and an F that equals it come from different formulas, whose last digits differ.
_CURVED_ROUNDING = 32 * ROUNDING
# Below this share of the particles, an F that is found as a difference has few digits left.
FAINT = 2.0**-30
# No particle is drawn for a smaller jump at time zero. A draw would shift a seed's later numbers.
UNDRAWN = 2.0**-59
# The distances, in units of α, at which the search looks for the end of the jump.
_NEAR_ZERO = 2.0 ** np.arange(-500.0, -14)
_UP_TO_ONE = np.append(_NEAR_ZERO, np.arange(1, 2**14 + 1) / 2**14)


def jump_at_zero(front: Front, density: Density) -> float:
    """Λ_0 = inf{x > 0: α·G(F(x)) < x}, which is α·G(1) if the jump takes everyone.

    A scan finds the first distance at which mass is lacking, and bisection the last digit.
    Whether Λ_0 is 0 follows from f at 0. No probe beside 0 can tell, since f may cross the
    critical level nearer to it than any floating-point number. See docs/methods.md, "The scheme".
    """
    if not front.cascades:
        return 0.0
    alpha, law = front.alpha, front.law
    if (excess := alpha * density.at_zero / law.critical_density(1.0) - 1) < -ROUNDING:
        return 0.0
    kinks = np.union1d(density.breakpoints, np.nextafter(density.atoms, 0))
    kinks = np.union1d(kinks, front.push(law.kinks)) if len(law.kinks) else kinks
    # To go further, a jump needs all but a rounding error of the particles.
    furthest = math.ceil(law.rise_until(1, 2.0**-53))
    beyond_one = np.linspace(1, furthest, 2**14 if furthest > 1 else 0)
    for lengths in _NEAR_ZERO, np.append(_UP_TO_ONE, beyond_one):
        scan = alpha * lengths
        scan = np.union1d(scan[scan > 0], kinks[(kinks > 0) & (kinks < scan[-1])])
        # A density of exactly the critical level carries the front on. Rounding must not stop it.
        deficit = front.deficit(density, scan)
        rounding = (ROUNDING if law.is_linear else _CURVED_ROUNDING) * scan / alpha
        short = deficit > rounding
        faint = scan <= alpha * FAINT
        short[faint] &= _has_dipped(density, front, scan[faint])
        if short.any():
            break
    else:
        return float(front.push(1.0))
    first = int(short.argmax())
    # Where f leaves the critical level smoothly, the deficit is there but too small to see.
    surplus = (deficit < -rounding)[:first] & _has_risen(density, front, scan[:first])
    in_surplus = excess > ROUNDING or surplus.any()
    on_plateau = np.isin(scan[:first], kinks).any()
    if first == 0 or not (in_surplus or on_plateau):
        return 0.0
    low, high = float(scan[first - 1]), float(scan[first])
    while low < (middle := (low + high) / 2) < high:
        if front.deficit(density, middle) > rounding[first]:
            high = middle
        else:
            low = middle
    return low


def _has_risen(density: Density, front: Front, x: Floats) -> NDArray[np.bool_]:
    """Whether f has passed the critical level by each x. Any earlier surplus is F's rounding."""
    critical = front.law.critical_profile(x / front.alpha)
    return np.logical_or.accumulate(front.alpha * density.pdf(x) > critical * (1 + ROUNDING))


def _has_dipped(density: Density, front: Front, x: Floats) -> NDArray[np.bool_]:
    """Whether f has been below the critical level by each x. No mass can be lacking before.

    Very near 0, F and f may both round to nothing, which is no dip.
    """
    f = density.pdf(x)
    is_resolved = np.logical_or.accumulate(f > 0)
    critical = front.law.critical_profile(x / front.alpha)
    critical = critical if front.law.is_linear else critical - _CURVED_ROUNDING
    dips = (is_resolved & (front.alpha * f < critical)) | np.isin(x, density.breakpoints)
    return np.logical_or.accumulate(dips)
