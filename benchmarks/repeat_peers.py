"""Many small systems as a researcher would script them in Numba.

Both run the shifted scheme on [0, 1] for starts that are uniform on [1, 2], with the feedback α and
the weight ρ of the common noise. They keep just the final losses.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy.polynomial import polynomial

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import OVERSHOOT


@numba.njit(fastmath=True)
def banks(random: Any, repeats: int, particles: int, n: int, alpha: float, rho: float) -> Floats:
    """Step each survivor with `Generator.standard_normal`, and close the gaps without a branch."""
    sd, x, final = math.sqrt(1 / n), np.empty(particles), np.empty(repeats)
    own = sd * math.sqrt(1 - rho * rho)
    for repeat in range(repeats):
        for i in range(particles):
            x[i] = 1 + random.random()
        alive, shift = particles, OVERSHOOT * sd
        for _ in range(n - 1):
            shift -= rho * sd * random.standard_normal()
            front, kept = alpha * (1 - alive / particles) + shift, 0
            for i in range(alive):
                position = x[i] + own * random.standard_normal()
                x[kept] = position
                kept += position >= front
            alive = kept
        final[repeat] = 1 - alive / particles
    return final


# The Gaussian is cut at six standard deviations, and 16 points correct the trapezoid rule.
_HALF_TAPS, _STENCIL = 12, 16


def _front_weights() -> Floats:
    """For a front at θ between the stencil's middle points, the weights as polynomials in θ.

    They integrate, from the front on, the piecewise polynomial through the nearest points.
    """
    nodes = np.arange(_STENCIL) - _STENCIL // 2 + 1.0
    integrals = np.array(
        [
            polynomial.polyint(polynomial.polyfromroots(others) / np.prod(node - others))
            for node in nodes
            for others in [nodes[nodes != node]]
        ]
    )
    weights = -integrals
    weights[:, 0] = np.cumsum(integrals.sum(axis=1))
    return np.ascontiguousarray(weights.T[::-1])


def density(paths: Floats, alpha: float, rho: float) -> Floats:
    """Hold the density on an even grid, with two points for each standard deviation of a step.

    `paths` has W at the mesh times, with a row for each repeat.
    """
    from scipy.special import ndtr

    n = paths.shape[1] - 1
    own = math.sqrt((1 - rho * rho) / n)
    x = np.arange(-4, 7, own / 2)
    first = (ndtr((x - 1) / own) - ndtr((x - 2) / own)) * own / 2
    taps = np.exp(-((np.arange(-_HALF_TAPS, _HALF_TAPS + 1) / 2) ** 2) / 2)
    fronts = (OVERSHOOT / math.sqrt(n) - rho * paths - x[0]) / (own / 2)
    return _convolved(first, taps / taps.sum(), _front_weights(), fronts, alpha / (own / 2))


@numba.njit(fastmath=True)
def _convolved(first: Floats, taps: Floats, cut: Floats, fronts: Floats, alpha: float) -> Floats:
    final, weights = np.empty(len(fronts)), np.empty(_STENCIL)
    for repeat in range(len(fronts)):
        p, q, loss, low = first.copy(), np.zeros(len(first)), 0.0, _HALF_TAPS
        for m in range(1, fronts.shape[1] - 1):
            front = fronts[repeat, m] + alpha * loss
            start, theta = int(front) - _STENCIL // 2 + 1, front - int(front)
            weights[:] = 0
            for power in range(len(cut)):
                for j in range(_STENCIL):
                    weights[j] = weights[j] * theta + cut[power, j]
            loss += p[low:start].sum()
            p[low:start] = 0
            for j in range(_STENCIL):
                loss += p[start + j] * (1 - weights[j])
                p[start + j] *= weights[j]
            # Only the points within reach of the survivors are convolved.
            q[low:] = 0
            low = max(max(low, start) - _HALF_TAPS, _HALF_TAPS)
            out = q[low:-_HALF_TAPS]
            for k in range(len(taps)):
                source, tap = p[low - _HALF_TAPS + k :], taps[k]
                for i in range(len(out)):
                    out[i] += tap * source[i]
            p, q = q, p
        final[repeat] = loss
    return final
