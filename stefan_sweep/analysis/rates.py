"""Rates of convergence: the p in error = C/size^p, where a size counts steps or particles.

docs/methods.md, "Errors and rates", has the definitions.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.analysis.sampling import CONFIDENCE, mean_and_error
from stefan_sweep.model.densities import Floats

# A loss is at most 1, so an error below this is zero but for rounding.
ZERO_ERROR = 1e-14
# A local rate agrees with a fit if it is within this share of it, or within this much.
AGREEING_SHARE, AGREEING_GAP = 0.25, 0.05


class Rate(NamedTuple):
    """An estimate and the ends of its confidence interval, which are NaN for a single run."""

    rate: Floats
    low: Floats
    high: Floats


def decay_rate(sizes: Floats, errors: Floats) -> Floats:
    """Minus the least-squares slope of log error on log size, along the last axis.

        rate = −Σ (x − x̄)·y / Σ (x − x̄)²,   x = log size,   y = log error

    A NaN size leaves its point out. An error of zero has no logarithm, and makes the rate NaN.
    """
    sizes, errors = np.broadcast_arrays(sizes, errors)
    used = ~np.isnan(sizes)
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.where(used, np.log(sizes), 0)
        x = np.where(used, x - x.sum(-1, keepdims=True) / used.sum(-1, keepdims=True), 0)
        y = np.where(used, np.log(np.where(errors > ZERO_ERROR, errors, np.nan)), 0)
        spread = (x * x).sum(-1)
        return np.where(spread > 1e-20, -(x * y).sum(-1) / spread, np.nan)


def local_rates(sizes: Floats, errors: Floats) -> Floats:
    """The rate between each size and the next smaller one, along the last axis, in any order.

    It is log(e′/e)/log(s/s′), for the errors e and e′ at the sizes s > s′. The smallest size, and
    an error of zero, get NaN.
    """
    sizes, errors = np.broadcast_arrays(sizes, errors)
    order = np.argsort(sizes, kind="stable")
    sizes, errors = (np.take_along_axis(each, order, -1) for each in (sizes, errors))
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.where(errors > ZERO_ERROR, errors, np.nan)
        rates = np.log(errors[..., :-1] / errors[..., 1:]) / np.log(
            sizes[..., 1:] / sizes[..., :-1]
        )
    local = np.full(sizes.shape, np.nan)
    np.put_along_axis(local, order[..., 1:], np.where(np.isfinite(rates), rates, np.nan), -1)
    return local


def bends(sizes: Floats, errors: Floats, repeats: int = 1) -> NDArray[np.bool_]:
    """Whether a local rate departs from the fitted one so far that the errors are no power law.

    The arrays end in so many axes of `repeats`, and then that of the sizes. The result lacks these.
    """
    fits = decay_rate(sizes, errors)
    departures = np.moveaxis(local_rates(sizes, errors) - fits[..., None], -1, 0)
    departure, error, _ = mean_and_error(departures, repeats)
    allowed = np.maximum(AGREEING_SHARE * np.abs(mean_and_error(fits, repeats)[0]), AGREEING_GAP)
    # A departure within two standard errors is noise, which the rate's interval already shows.
    return np.asarray((np.abs(departure) > np.maximum(allowed, 2 * error)).any(0))


def mean_rate(rates: Floats, repeats: int = 1) -> Rate:
    """The mean of the runs' own rates over the last `repeats` axes, with Student's interval.

    The interval is mean ± t·stderr, from the spread between the runs. The fit's residuals would
    understate it, since one run's errors are correlated across meshes.
    """
    mean, error, freedom = mean_and_error(rates, repeats)
    half_width = scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * error
    return Rate(mean, mean - half_width, mean + half_width)
