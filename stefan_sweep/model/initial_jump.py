"""The jump at time zero."""

from typing import Any

import numpy as np

from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.front import Front

ROUNDING = 8 * np.finfo(float).eps
# Log feedback sets F against 1 − exp(−x/α), which an equal law may give with other last digits.
_LOG_ROUNDING = 32 * ROUNDING
# Below this share of the particles, an F that is found as a difference has few digits left.
FAINT = 2.0**-30
# No particle is drawn for a smaller jump at time zero. A draw would shift a seed's later numbers.
UNDRAWN = 2.0**-59
_NEAR_ZERO = 2.0 ** np.arange(-500.0, -14)
_EVERYWHERE = np.append(_NEAR_ZERO, np.arange(1, 2**14 + 1) / 2**14)
# Beyond this, log feedback needs all but a rounding error of the particles.
_WITH_LOG = np.append(_EVERYWHERE, np.linspace(1, 37, 2**14))


def jump_at_zero(front: Front, density: Density) -> float:
    """Λ_0 = inf{x > 0: α·G(F(x)) < x}, which is infinite if log feedback takes everyone.

    Whether it is 0 follows from f at 0. No probe beside 0 can tell, since f may cross 1/α
    nearer to it than any floating-point number.
    """
    if not front.cascades or (excess := front.alpha * density.at_zero - 1) < -ROUNDING:
        return 0.0
    alpha, kinks = front.alpha, np.union1d(density.breakpoints, np.nextafter(density.atoms, 0))
    for lengths in _NEAR_ZERO, _WITH_LOG if front.is_log else _EVERYWHERE:
        scan = alpha * lengths
        scan = np.union1d(scan[scan > 0], kinks[(kinks > 0) & (kinks < scan[-1])])
        # A density of exactly 1/α carries the front on, and rounding must not stop it.
        shortfall = front.shortfall(density, scan)
        rounding = (_LOG_ROUNDING if front.is_log else ROUNDING) * scan / alpha
        short = shortfall > rounding
        faint = scan <= alpha * FAINT
        short[faint] &= _has_dipped(density, front, scan[faint])
        if short.any():
            break
    else:
        return float(front.push(1.0))
    first = int(short.argmax())
    # Where f leaves 1/α smoothly, the shortfall is there but too small to see.
    surplus = (shortfall < -rounding)[:first] & _has_risen(density, front, scan[:first])
    in_surplus = excess > ROUNDING or surplus.any()
    on_plateau = np.isin(scan[:first], kinks).any()
    if first == 0 or not (in_surplus or on_plateau):
        return 0.0
    low, high = float(scan[first - 1]), float(scan[first])
    while low < (middle := (low + high) / 2) < high:
        if front.shortfall(density, middle) > rounding[first]:
            high = middle
        else:
            low = middle
    return low


def _has_risen(density: Density, front: Front, x: Floats) -> Any:
    """No mass can be in surplus before f passes 1/α. What looks like it is the rounding of F."""
    needed = np.exp(-x / front.alpha) if front.is_log else 1
    return np.logical_or.accumulate(front.alpha * density.pdf(x) > needed * (1 + ROUNDING))


def _has_dipped(density: Density, front: Front, x: Floats) -> Any:
    """No mass can lack before f dips below 1/α. Near 0, F and f may only round to nothing."""
    f = density.pdf(x)
    is_told = np.logical_or.accumulate(f > 0)
    needed = np.exp(-x / front.alpha) - _LOG_ROUNDING if front.is_log else 1
    dips = (is_told & (front.alpha * f < needed)) | np.isin(x, density.breakpoints)
    return np.logical_or.accumulate(dips)
