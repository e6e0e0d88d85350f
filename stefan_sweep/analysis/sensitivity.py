"""Sobol's indices: the share of an outcome's variance that each parameter explains.

Saltelli's design draws two independent sets of parameters, A and B. For each parameter it also runs
A with that one taken from B. See docs/methods.md, "Sobol's indices".
"""

import numpy as np
import scipy

from stefan_sweep.analysis.sampling import Interval
from stefan_sweep.model.densities import Floats

_RESAMPLES = 1000
# So many values are resampled at once, which bounds the memory.
_AT_ONCE = 2_000_000
# Outcomes that differ by less than this share of their size differ by the solvers' errors alone.
_CONSTANT = 1e-9


def saltelli_design(pairs: Floats) -> Floats:
    """The points to run, from rows that each hold a point of A and then one of B.

    Each row gives a block: A, then A with each parameter in turn from B, and then B.
    """
    first, second = np.split(pairs[:, None], 2, axis=2)
    count = first.shape[2]
    from_second = np.vstack([np.zeros(count), np.eye(count), np.ones(count)]).astype(bool)
    return np.where(from_second, second, first).reshape(-1, count)


def sobol_indices(outcomes: Floats, count: int) -> tuple[Interval, Interval]:
    """The first-order and the total index of so many parameters, from the design's outcomes.

    The 95% intervals come from resampling the design's blocks. All is NaN for a constant outcome.
    """
    blocks = outcomes.reshape(-1, count + 2)
    if np.ptp(blocks[:, [0, -1]]) <= _CONSTANT * np.abs(blocks).max():
        return (Interval(*np.full((3, count), np.nan)),) * 2
    random, size = np.random.RandomState(0), len(blocks)
    at_once = int(np.clip(_AT_ONCE // blocks.size, 1, _RESAMPLES))
    picks = (random.randint(size, size=(at_once, size)) for _ in range(0, _RESAMPLES, at_once))
    resampled = np.concatenate([_estimated(blocks[each]) for each in picks], axis=1)
    first, total = (
        Interval(value[0], *np.quantile(others, [0.025, 0.975], axis=0))
        for value, others in zip(_estimated(blocks[None]), resampled, strict=True)
    )
    return first, total


def _estimated(samples: Floats) -> Floats:
    """Both indices, of shape (2, sample, parameter), from outcomes by (sample, block, run)."""
    runs = np.moveaxis(samples, 2, 0).copy()  # SciPy centres them in place
    outcomes = {"f_A": runs[0], "f_B": runs[-1], "f_AB": runs[1:-1]}
    found = scipy.stats.sobol_indices(func=outcomes, n=samples.shape[1])
    return np.reshape([found.first_order, found.total_order], (2, len(samples), -1))
