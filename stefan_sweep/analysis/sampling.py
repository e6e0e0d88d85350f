"""Statistics of an outcome over S scenarios and K seeds. See docs/methods.md, "Outcomes".

Below, x_sk is the outcome in scenario s with seed k, and a dot stands for the mean over an index.
The runs lie along an array's last axes, and each result lacks them. Independent repeats are like
scenarios with one seed.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import QUANTILES

CONFIDENCE = 0.95
# The share of the runs that the expected shortfall is the mean of.
WORST_SHARE = 0.05


class Mean(NamedTuple):
    """A mean, its standard error, and the degrees of freedom of that error."""

    value: Floats
    error: Floats
    freedom: Floats


class Interval(NamedTuple):
    """Values with the ends of their 95% intervals. The three arrays have one shape."""

    value: Floats
    low: Floats
    high: Floats

    @classmethod
    def read(cls, name: str, variable: Callable[[str], Any]) -> "Interval":
        """Gather a statistic and its ends, from a function that gives a variable by its name."""
        return cls(variable(name), variable(f"{name}_low"), variable(f"{name}_high"))

    def at(self, index: NDArray) -> "Interval":
        return Interval(*(each[index] for each in self))

    def named(self, name: str) -> dict[str, Floats]:
        """The three arrays, by their names in a dataset."""
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def precision(self) -> Floats:
        """The further end's distance from the value, over the value. It is 0 for an exact 0."""
        reach = np.maximum(self.value - self.low, self.high - self.value)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(reach > 0, reach / self.value, 0.0)


def _variance(values: Floats) -> Floats:
    """The unbiased variance along the last axis."""
    # The mean of equal values may be off by a rounding error, which is no spread.
    return (values - values[..., :1]).var(-1, ddof=1)


def mean_and_error(values: Floats, repeats: int) -> Mean:
    """The mean over the last `repeats` axes, with its standard error.

        error² = v₁ + v₂,   v₁ = var(x_s·)/S,   v₂ = var(x_·k)/K
        freedom = error⁴ / (v₁²/(S − 1) + v₂²/(K − 1))      (Satterthwaite)

    All scenarios share the seeds, so the runs are not independent, and each axis adds the variance
    of its own means. An axis of copies adds nothing. A single run has the error 0 and the freedom
    NaN.
    """
    axes = range(-repeats, 0)
    mean = values.mean(tuple(axes))
    variance, squares = np.zeros_like(mean), np.zeros_like(mean)
    for axis in axes:
        if (count := values.shape[axis]) > 1:
            part = _variance(values.mean(tuple(other for other in axes if other != axis))) / count
            variance, squares = variance + part, squares + part**2 / (count - 1)
    fewest = np.full_like(mean, 1.0 if values.size > mean.size else np.nan)
    freedom = np.divide(variance**2, squares, out=fewest, where=squares > 0)
    return Mean(mean, np.sqrt(variance), freedom)


def seed_deviation(values: Floats) -> Floats:
    """The standard deviation between the seeds of one scenario, pooled over the scenarios.

    Its square is Σ (x_sk − x_s·)² / (S(K − 1)). `values` has the shape (..., S, K).
    """
    return np.sqrt(_variance(values).mean(-1))


def scenario_deviation(values: Floats) -> Floats:
    """The standard deviation between scenarios, for `values` of shape (..., S, K).

    Each scenario's mean still has sampling noise, whose variance is subtracted:

        sd² = var(x_s·) − Σ (x_sk − x_s· − x_·k + x_··)² / ((S − 1)(K − 1)K)

    A negative result counts as 0. With one seed the noise cannot be told, and stays in.
    """
    scenarios, seeds = values.shape[-2:]
    variance = _variance(values.mean(-1))
    if seeds > 1:
        residuals = values - values.mean(-1, keepdims=True)
        residuals = residuals - residuals.mean(-2, keepdims=True)
        variance = variance - (residuals**2).sum((-2, -1)) / ((scenarios - 1) * (seeds - 1) * seeds)
    return np.sqrt(np.maximum(variance, 0))


def quantiles(values: Floats, shares: Sequence[float] = QUANTILES) -> Floats:
    """The quantiles of the last axis, which becomes an axis of `shares`.

    The q-th lies at the place q(m − 1) among the m sorted values, and is linear between them. That
    is `numpy.quantile`'s rule, but here a value may be infinite, as a time that never comes is.
    """
    ordered = np.sort(values, axis=-1)
    places = np.round(np.multiply(shares, values.shape[-1] - 1), 9)
    low = ordered[..., np.floor(places).astype(int)]
    high = ordered[..., np.ceil(places).astype(int)]
    gaps = np.subtract(high, low, out=np.zeros_like(low), where=high != low)
    found = low + places % 1 * gaps
    return np.where(np.isnan(values).any(-1, keepdims=True), np.nan, found)


def binned_quantiles(counts: NDArray[np.int64], values: Floats, shares: Sequence[float]) -> Floats:
    """`quantiles` of runs that have only these rising values, from how many have each.

    `counts` has the shape (row, value), and every row has the same sum. The result's is
    (row, quantile).
    """
    cumulative = counts.cumsum(axis=1)[:, None]
    places = np.round(np.multiply(shares, cumulative[0, 0, -1] - 1), 9)
    ranks = np.floor(places), np.ceil(places)
    low, high = (values[(cumulative <= rank[:, None]).sum(axis=-1)] for rank in ranks)
    return low + places % 1 * (high - low)


def expected_shortfall(values: Floats) -> Floats:
    """The mean of the largest WORST_SHARE of the m values along the last axis.

    The j-th largest, from j = 0, has the weight WORST_SHARE·m − j, cut to lie between 0 and 1. So
    the value at the edge counts in part.
    """
    worst = WORST_SHARE * values.shape[-1]
    weights = np.minimum(worst - np.arange(math.ceil(worst)), 1)
    return np.sort(values, axis=-1)[..., ::-1][..., : len(weights)] @ (weights / weights.sum())


def effective_trials(mean: Mean, variance: Floats, most: Floats) -> Floats:
    """How many independent trials tell as much as runs that share scenarios and seeds.

        trials = variance/error² · (t_(most − 1) / t_freedom)²      (Korn and Graubard)

    The variance is that between runs, and t is Student's 97.5% quantile. The last factor, at most
    1, allows for an error that is itself judged from a few seeds. The trials are at most `most`,
    which also stands if all runs agree.
    """
    level = (1 + CONFIDENCE) / 2
    t_most, t_own = (scipy.special.stdtrit(each, level) for each in (most - 1, mean.freedom))
    spread = variance * np.fmin(t_most / t_own, 1) ** 2
    trials = np.divide(spread, mean.error**2, out=np.array(most, float), where=mean.error > 0)
    return np.minimum(trials, most)


def chance_interval(chance: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """The two ends of Clopper and Pearson's interval for a chance, from h hits in m trials.

    They are the 2.5% quantile of Beta(h, m − h + 1) and the 97.5% quantile of Beta(h + 1, m − h).
    Unlike a normal approximation, the interval also holds for h = 0 and h = m.
    """
    hits, tail = chance * trials, (1 - CONFIDENCE) / 2
    low = scipy.special.betaincinv(hits, trials - hits + 1, tail)
    high = scipy.special.betaincinv(hits + 1, trials - hits, 1 - tail)
    return np.where(chance > 0, low, 0.0), np.where(chance < 1, high, 1.0)


def bounded_interval(mean: Floats, variance: Floats, trials: Floats) -> Interval:
    """The interval for a mean of values between 0 and 1, from theirs over m independent trials.

    Each end adds one unseen value, 0 or 1, and gives all m + 1 random weights that sum to 1
    (Gaffke). The end is a quantile of the Beta law with that weighted sum's mean and variance. For
    values that are only 0 or 1, this is `chance_interval`.
    """
    ends = []
    for unseen, share in ((0, (1 - CONFIDENCE) / 2), (1, (1 + CONFIDENCE) / 2)):
        centre = (trials * mean + unseen) / (trials + 1)
        spread = (variance + (mean - unseen) ** 2 / (trials + 1)) * trials / (trials + 1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            size = centre * (1 - centre) * (trials + 2) / spread - 1
            end = scipy.special.betaincinv(centre * size, (1 - centre) * size, share)
        ends.append(np.where(np.isfinite(end), end, unseen))
    return Interval(mean, np.minimum(ends[0], mean), np.maximum(ends[1], mean))
