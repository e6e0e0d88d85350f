"""Statistics of runs that are repeated over scenarios and seeds, which are an array's last axes."""

from collections.abc import Sequence

import numpy as np
import scipy

from stefan_sweep.model.densities import Floats

CONFIDENCE = 0.95
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
WORST_SHARE = 0.05


def _variance(values: Floats) -> Floats:
    # The mean of equal values may be off by a rounding error, which is no spread.
    return (values - values[..., :1]).var(-1, ddof=1)


def mean_and_error(values: Floats, repeats: int) -> tuple[Floats, Floats, Floats]:
    """The mean over the last `repeats` axes, its standard error, and the degrees of freedom.

    All scenarios share the seeds, so each axis adds the variance of its own means. The degrees
    of freedom are Satterthwaite's. An axis of copies adds nothing.
    """
    axes = range(-repeats, 0)
    mean = values.mean(tuple(axes))
    variance, squares = np.zeros_like(mean), np.zeros_like(mean)
    for axis in axes:
        if (count := values.shape[axis]) > 1:
            part = _variance(values.mean(tuple(other for other in axes if other != axis))) / count
            variance, squares = variance + part, squares + part**2 / (count - 1)
    fewest = np.full_like(mean, 1.0 if values.size > mean.size else np.nan)
    return mean, np.sqrt(variance), np.divide(variance**2, squares, out=fewest, where=squares > 0)


def seed_deviation(values: Floats) -> Floats:
    """The standard deviation between the seeds of one scenario, pooled over the scenarios."""
    return np.sqrt(_variance(values).mean(-1))


def scenario_deviation(values: Floats) -> Floats:
    """That between the scenarios' means, less the noise which several seeds show to be in them."""
    scenarios, seeds = values.shape[-2:]
    variance = _variance(values.mean(-1))
    if seeds > 1:
        left = values - values.mean(-1, keepdims=True)
        left = left - left.mean(-2, keepdims=True)
        variance = variance - (left**2).sum((-2, -1)) / ((scenarios - 1) * (seeds - 1) * seeds)
    return np.sqrt(np.maximum(variance, 0))


def quantiles(values: Floats, shares: Sequence[float] = QUANTILES) -> Floats:
    """As NumPy's, along the last axis, but a value may be infinite."""
    ordered = np.sort(values, axis=-1)
    places = np.round(np.multiply(shares, values.shape[-1] - 1), 9)
    low, high = (
        ordered[..., np.floor(places).astype(int)],
        ordered[..., np.ceil(places).astype(int)],
    )
    gaps = np.subtract(high, low, out=np.zeros_like(low), where=high != low)
    found = low + places % 1 * gaps
    return np.where(np.isnan(values).any(-1, keepdims=True), np.nan, found)


def expected_shortfall(values: Floats) -> Floats:
    """The mean of the largest WORST_SHARE along the last axis. The last of them counts in part."""
    weights = np.clip(WORST_SHARE * values.shape[-1] - np.arange(values.shape[-1]), 0, 1)
    return -np.sort(-values, axis=-1) @ (weights / weights.sum())


def chance_interval(chance: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Clopper and Pearson's, which holds also where no trial, or each, was a hit."""
    hits, tail = chance * trials, (1 - CONFIDENCE) / 2
    low = scipy.special.betaincinv(hits, trials - hits + 1, tail)
    high = scipy.special.betaincinv(hits + 1, trials - hits, 1 - tail)
    return np.where(chance > 0, low, 0.0), np.where(chance < 1, high, 1.0)
