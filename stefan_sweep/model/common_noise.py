"""The Brownian motion W that all particles share, as a pure function of the scenario and the time.

On [0, 1] it is Lévy's construction, a straight line plus one tent from each level of halving:

    W(s) = s·Z + Σ_k 2^(−k/2)·min(u_k, 1 − u_k)·Z(k, j_k),    where 2^k·s = j_k + u_k, 0 ≤ u_k < 1

Each Z is a normal number that depends only on the scenario and on (k, j). A double has finitely
many binary digits, so the sum ends. Every mesh and engine therefore sees the same path.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.model.densities import Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TENTHS = np.array([float(f"1e-{k}") for k in range(1, 9)])
_SCALES = np.array([float(10**k) for k in range(15, 23)])
_LEVELS_AT_ONCE, _TIMES_AT_ONCE = 16, 2048


def _mixed(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def _normals(scenario: int, levels: NDArray[np.uint64], places: NDArray[np.uint64]) -> Floats:
    """The heights Z of these tents. Each level of a scenario is a stream of SplitMix64."""
    streams = _mixed(_mixed(np.full(1, scenario, np.uint64) * _GOLDEN + _GOLDEN) + levels * _GOLDEN)
    words = _mixed(streams + (places + np.uint64(1)) * _GOLDEN)
    return scipy.special.ndtri(((words >> np.uint64(12)).astype(np.int64) + 0.5) * 2.0**-52)


def _to_15_digits(shares: Floats) -> Floats:
    """Round the shares t/T. Their last digit depends on T, and would show in W's eighth."""
    zeros = np.searchsorted(-_TENTHS, -shares)
    scale = _SCALES[np.minimum(zeros, len(_SCALES) - 1)]
    return np.where(zeros < len(_SCALES), np.rint(shares * scale) / scale, shares)


def unit_path(scenario: int, shares: Floats) -> Floats:
    """W at the times `shares` of [0, 1], in an array of the same shape."""
    shares = _to_15_digits(shares)
    first = np.zeros(1, np.uint64)
    path = shares * _normals(scenario, first, first)
    for start in range(0, len(shares), _TIMES_AT_ONCE):
        open_at, level = np.arange(start, min(start + _TIMES_AT_ONCE, len(shares))), 0
        while len(open_at):
            levels = np.arange(level, level + _LEVELS_AT_ONCE)[:, None]
            inside, places = np.modf(np.ldexp(shares[open_at], levels))
            row, column = np.nonzero(inside)
            tents = np.minimum(inside, 1 - inside) * np.sqrt(np.ldexp(1.0, -levels))
            keys = (level + 1 + row).astype(np.uint64), places[row, column].astype(np.uint64)
            tents[row, column] *= _normals(scenario, *keys)
            # One order of summation, whichever other times are asked for.
            path[open_at] += np.add.accumulate(tents)[-1]
            open_at, level = open_at[inside[-1] > 0], level + _LEVELS_AT_ONCE
    return path
