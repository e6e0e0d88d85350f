"""Rates of convergence, by regression."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.analysis.repeats import CONFIDENCE, mean_and_error
from stefan_sweep.model.densities import Floats

# A loss is at most 1, so an error below this is zero but for rounding.
ROUNDING = 1e-14
# A local rate agrees with a fit if it is within this share of it, or within this much.
AGREEING_SHARE, AGREEING_GAP = 0.25, 0.05
# A reference's own error of this share of an error moves a local rate by about 0.1.
NEAR_REFERENCE_ERROR = 0.1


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


def local_rates(sizes: Floats, errors: Floats) -> Floats:
    """The rate between each size and the next smaller one, along the last axis, or else NaN."""
    sizes, errors = np.broadcast_arrays(sizes, errors)
    order = np.argsort(sizes, kind="stable")
    sizes, errors = (np.take_along_axis(each, order, -1) for each in (sizes, errors))
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.where(errors > ROUNDING, errors, np.nan)
        rates = np.log(errors[..., :-1] / errors[..., 1:]) / np.log(
            sizes[..., 1:] / sizes[..., :-1]
        )
    local = np.full(sizes.shape, np.nan)
    np.put_along_axis(local, order[..., 1:], np.where(np.isfinite(rates), rates, np.nan), -1)
    return local


def bends(sizes: Floats, errors: Floats, repeats: int = 1) -> NDArray[np.bool_]:
    """Whether the errors are no power law. The last axes are the `repeats`, and then the sizes."""
    fits = decay_rate(sizes, errors)
    departures = np.moveaxis(local_rates(sizes, errors) - fits[..., None], -1, 0)
    departure, error, _ = mean_and_error(departures, repeats)
    allowed = np.maximum(AGREEING_SHARE * np.abs(mean_and_error(fits, repeats)[0]), AGREEING_GAP)
    # What the repeats do not agree on is noise, which the interval shows.
    return np.asarray((np.abs(departure) > np.maximum(allowed, 2 * error)).any(0))


def rate_over_seeds(rates: Floats, repeats: int = 1) -> Rate:
    """The mean of the runs' own rates over the last `repeats` axes, with Student's interval.

    One run's errors are correlated across meshes, so residuals would understate the spread.
    """
    mean, error, freedom = mean_and_error(rates, repeats)
    half_width = scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * error
    return Rate(mean, mean - half_width, mean + half_width)
