"""The Brownian motion W that all particles share, as a pure function of the scenario and the time.

On [0, 1] it is Lévy's construction, a straight line plus one tent from each level of halving:

    W(s) = s·Z + Σ_k 2^(−k/2)·min(u_k, 1 − u_k)·Z(k, j_k),    where 2^k·s = j_k + u_k, 0 ≤ u_k < 1

Each Z is a normal number that depends only on the scenario and on (k, j). A double has finitely
many binary digits, so the sum ends. Every mesh and engine therefore sees the same path.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.model.densities import Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TENTHS = np.array([float(f"1e-{k}") for k in range(1, 9)])
_SCALES = np.array([float(10**k) for k in range(15, 23)])
_LEVELS_AT_ONCE, _TIMES_AT_ONCE = 16, 2048
_DOUBLINGS = 2.0 ** np.arange(_LEVELS_AT_ONCE)[:, None]


def _mixed(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def _streams(scenario: int, levels: NDArray[np.int64]) -> NDArray[np.uint64]:
    """The seeds of SplitMix64's streams: one for each of these levels of a scenario."""
    own = _mixed(np.full(1, scenario, np.uint64) * _GOLDEN + _GOLDEN)
    return _mixed(own + levels.astype(np.uint64) * _GOLDEN)


def _normals(streams: NDArray[np.uint64], places: Floats) -> Floats:
    """The heights Z of the tents at these places of these streams."""
    words = _mixed(streams + (places.astype(np.uint64) + np.uint64(1)) * _GOLDEN)
    return scipy.special.ndtri(((words >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52)


def _to_15_digits(shares: Floats) -> Floats:
    """Round the shares t/T. Their last digit depends on T, and would show in W's eighth."""
    zeros = np.searchsorted(-_TENTHS, -shares)
    scale = _SCALES[np.minimum(zeros, len(_SCALES) - 1)]
    return np.where(zeros < len(_SCALES), np.rint(shares * scale) / scale, shares)


def unit_path(scenario: int, shares: Floats) -> Floats:
    """W at the times `shares` of [0, 1], in an array of the same shape."""
    path = np.empty(len(shares))
    for start in range(0, len(shares), _TIMES_AT_ONCE):
        part = slice(start, start + _TIMES_AT_ONCE)
        path[part] = _sum_of_tents(scenario, np.asarray(shares[part], float).tobytes())
    return path


@lru_cache(maxsize=8)
def _sum_of_tents(scenario: int, times: bytes) -> Floats:
    """W at a few times. It is cached, since a run and its dataset ask for the same ones."""
    shares = _to_15_digits(np.frombuffer(times))
    path = shares * _normals(_streams(scenario, np.zeros(1, np.int64)), np.zeros(1))
    unfinished, level = np.arange(len(shares)), 0
    while len(unfinished):
        levels = np.arange(level, level + _LEVELS_AT_ONCE)[:, None]
        scaled = np.ldexp(shares[unfinished], level) * _DOUBLINGS
        inside = scaled - (places := np.floor(scaled))
        tents = np.minimum(inside, 1 - inside) * np.sqrt(np.ldexp(1.0, -levels))
        # Past a time's last digit its tents are 0, and their places may not fit into 64 bits.
        tents *= _normals(_streams(scenario, levels + 1), places * (inside > 0))
        # The order of summation must not depend on which other times are asked for.
        path[unfinished] += np.add.accumulate(tents)[-1]
        unfinished, level = unfinished[inside[-1] > 0], level + _LEVELS_AT_ONCE
    return path
