"""The chance of a level, given all of a repeat's common noise but one normal number.

That number z is how far the driver has fallen along one direction, the *line*. With N = ∞ and
α ≥ 0 the final loss rises with z. So it reaches a level from one root z* on, which has the chance
Φ(−z*). That varies far less between repeats, and between meshes, than a yes or no does.
"""

from functools import partial

import numpy as np
import scipy

from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.engines.repeats.tilted import TiltedSystems
from stefan_sweep.model.densities import Floats

# A root beyond this counts as none, and its chance, under 1e-17, as 0.
_FURTHEST = 8.5
# A root is found to within this. Its error has no sign of its own, and so cancels in a mean.
_TOLERANCE = 5e-4


def chances(systems: TiltedSystems, places: Int64s, line: Floats, levels: Floats) -> Floats:
    """The chance of each level for the repeats at these places, of shape (mesh, level, repeat)."""
    roots = np.zeros((1 + len(systems.meshes), len(levels), len(places)))
    for batch in systems.meshes[-1].batches(len(places)):
        for k, mesh in enumerate(systems.meshes):
            own = _Lines(systems, mesh, places[batch] + 1, line / np.hypot.reduce(line))
            roots[k + 1, :, batch] = list(map(own.roots, levels, roots[k, :, batch]))
    return scipy.special.ndtr(-roots[1:]) * (roots[1:] < _FURTHEST - 2 * _TOLERANCE)


class _Lines:
    """The lines through some repeats, on one mesh."""

    def __init__(
        self, systems: TiltedSystems, mesh: Systems, numbers: Int64s, line: Floats
    ) -> None:
        self._mesh, self._numbers, self._largest_loss = mesh, numbers, systems.largest_loss
        noise, self._along = mesh.common_noise(numbers), systems.shifts(-line[None], mesh)
        drawn = np.einsum("rp,p->r", systems.steps(numbers, noise), -line)
        self._at_zero = mesh.shifts(noise) - drawn[:, None] * self._along

    def roots(self, level: float, guesses: Floats) -> Floats:
        """Each repeat's z*. The search begins in the middle of its bracket, which is the guess."""
        from scipy.optimize.elementwise import find_root  # slow to import, and seldom needed

        guesses = guesses.clip(1 - _FURTHEST, _FURTHEST - 1)
        bracket = guesses - 2 * _FURTHEST, guesses + 2 * _FURTHEST
        # With no feedback the gap rises by about ρ for each unit of z.
        gap = _TOLERANCE * self._mesh.simulation.problem.correlation
        given, tolerances = (np.arange(len(guesses)), guesses), {"xatol": _TOLERANCE, "fatol": gap}
        return find_root(partial(self._gap, level), bracket, args=given, tolerances=tolerances).x

    def _gap(self, level: float, z: Floats, rows: Floats, guesses: Floats) -> Floats:
        """How far the loss lies above the level, on a scale on which it is nearly linear in z."""
        found, inside = z - guesses, np.abs(z) < _FURTHEST  # outside, only the sign matters
        own = rows[inside].astype(np.int64)
        shifts = self._at_zero[own] + z[inside, None] * self._along
        loss = np.minimum(self._mesh.losses(self._numbers[own], shifts)[:, -1], self._largest_loss)
        size = np.abs(_score(loss) - _score(level))
        size[size == 0] = 1  # a total loss equals the level 1 on a whole ray, which is no root
        found[inside] = np.where(loss >= level, size, -size)
        return found


def _score(loss: Floats | float) -> Floats:
    return scipy.special.ndtri(np.clip(loss, 1e-300, 1 - 1e-12))
