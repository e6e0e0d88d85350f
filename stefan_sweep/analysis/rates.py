"""Rates of convergence, by regression."""

from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.model.densities import Floats

CONFIDENCE = 0.95
# A loss is at most 1, so an error below this is zero but for rounding.
ROUNDING = 1e-14


class Rate(NamedTuple):
    """An estimate and its confidence interval, which is NaN for one seed."""

    rate: Floats
    low: Floats
    high: Floats


def decay_rate(sizes: Floats, errors: Floats) -> Floats:
    """Minus the least-squares slope of log error on log size, along the last axis.

    A NaN size leaves its point out. An error of zero has no logarithm, and makes the rate NaN.
    """
    sizes, errors = np.broadcast_arrays(sizes, errors)
    used = ~np.isnan(sizes)
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.where(used, np.log(sizes), 0)
        x = np.where(used, x - x.sum(-1, keepdims=True) / used.sum(-1, keepdims=True), 0)
        y = np.where(used, np.log(np.where(errors > ROUNDING, errors, np.nan)), 0)
        spread = (x * x).sum(-1)
        return np.where(spread > 1e-20, -(x * y).sum(-1) / spread, np.nan)


def rate_over_seeds(rates: Floats) -> Rate:
    """The mean of the seeds' own rates, along the last axis, with Student's interval.

    One seed's errors are correlated across meshes, so residuals would understate the spread.
    """
    seeds = rates.shape[-1]
    mean = rates.mean(-1)
    if seeds < 2:
        return Rate(mean, mean * np.nan, mean * np.nan)
    quantile = scipy.special.stdtrit(seeds - 1, (1 + CONFIDENCE) / 2)
    half_width = quantile * rates.std(-1, ddof=1) / np.sqrt(seeds)
    return Rate(mean, mean - half_width, mean + half_width)
