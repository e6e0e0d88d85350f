"""A blow-up: how far its push goes, and where it leaves the particles.

M(x) is the mass within x of zero just before it. A push by x makes S(x) spikes, which is M(x), or
Σ_k M(x − k·r) if those who spike come back at once. The blow-up ends at the least x at which those
spikes no longer carry the push so far.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit.profile import MassWithin, Profile, SurvivorMass, fit_profile
from stefan_sweep.model.densities import Floats

Mass = Callable[[Floats], Floats]
_MOST_PANELS = 4096
_SCAN = np.linspace(0, 1, 4097)
# A push that has gone so many times the reset has no end.
_MOST_ROUNDS = 1000
_POWERS_OF_FOUR = np.ldexp(1.0, np.arange(-200, 332, 2))


def profile_of(mass: Mass, breakpoints: Floats, nearest: float, error: float) -> Profile:
    """Fit the mass within each distance, to an absolute error, out to where it ends."""
    far = mass(distances := _POWERS_OF_FOUR[nearest < _POWERS_OF_FOUR])
    # An atom at that very distance must lie inside.
    farthest = 2 * distances[(far >= far[-1] - max(error, 1e-13)).argmax()]

    def within(x: Floats) -> MassWithin:
        return MassWithin(x - (own := mass(x)), own)

    survivors = SurvivorMass(within, np.sort(breakpoints), error, near_range=0.0, has_atoms=True)
    return fit_profile(survivors, nearest, farthest, 0.0, _MOST_PANELS)


class BlowUp(NamedTuple):
    """The rise of the loss, which is ∞ if it has no end, and the particles' positions after it."""

    size: float
    mass: Mass
    breakpoints: Floats


def blow_up(
    before: Profile, needed: Mass, start: float, furthest: float, reset: float | None
) -> BlowUp:
    """Follow a push that the spikes have carried to `start`. `needed(x)` of them carry it to x.

    `reset` is given only if those who spike come back at once. Otherwise no push passes `furthest`.
    """

    def mass(x: Floats) -> Floats:
        inside = np.clip(x, 0, before.edges[-1])
        return np.where(x > 0, inside - before.linear_deficit(inside), 0.0)

    def rounds(x: float) -> Floats:
        """The multiples of the reset, from 0 up to x."""
        return reset * np.arange(x // reset + 1) if reset else np.zeros(1)

    def spikes(x: float) -> float:
        return float(mass(x - rounds(x)).sum())

    period = reset or furthest
    offsets = np.union1d(period * _SCAN, before.edges % period)
    so_far, last, is_certain = np.zeros(len(offsets)), start, False
    for k in range(_MOST_ROUNDS if reset else 1):
        x = k * period + offsets
        so_far += mass(x)
        if (is_short := (so_far < needed(x)) & (x > start)).any():
            first = int(is_short.argmax())
            low, high = max(x[first - 1] if first else last, start), x[first]
            length = _root(lambda x: spikes(x) - float(needed(np.array(x))), low, high)
            break
        if is_certain:
            return BlowUp(math.inf, np.zeros_like, np.empty(0))
        # Once so many take part that each round pays for itself, one more round settles it.
        last, is_certain = x[-1], bool(mass(x[-1:]) >= needed(np.array(period)) - 1e-9)
    else:
        return BlowUp(math.inf if reset else spikes(furthest), np.zeros_like, np.empty(0))

    def after(x: Floats) -> Floats:
        found = mass(x + length) - mass(np.array(length))
        for back in length - rounds(length) - reset if reset else ():
            found += mass(np.minimum(x, period) + back) - mass(np.array(back))
        return found

    breakpoints = [reset, reset - length % reset] if reset else []
    return BlowUp(spikes(length), after, np.array(breakpoints))


def _root(surplus: Callable[[float], float], low: float, high: float) -> float:
    """Where a surplus ends. It may be so slight at `low` that the profile has rounded it away."""
    return (
        scipy.optimize.brentq(surplus, low, high, xtol=1e-15 * high) if surplus(low) > 0 else high
    )
