"""From the sums of an estimate's rungs to each column's value with no time step, and its interval.

With the rungs' means c_0, …, c_K, the value is Σ c_k + REST·c_K. The interval adds the sampling
error to an allowance for the bias that is left. docs/methods.md, "Precision", gives the reasons.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from stefan_sweep.analysis.sampling import CONFIDENCE, Interval
from stefan_sweep.engines import rungs
from stefan_sweep.engines.pairs import REST, extrapolated
from stefan_sweep.engines.rungs import TAIL_LEVELS, UNTILTED, Sums
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation

# REST is right to within this if each correction is at most half of the one before: the order ½.
_REST_ERROR = 1 - REST
# Corrections that are seen to shrink more slowly are taken to go on so, up to this ratio.
_SLOWEST_RATIO = 0.8
# The probe's error is taken so many times, since the model that it stands for has noise.
_PROBE_MARGIN = 1.5
# The grid leaves out mass, and lines leave out chances, that are smaller than this.
LEAST_KNOWN = 1e-16
# With Student's multiple for one such repeat, this share of it stands for three unseen ones.
_UNSEEN_SHARE = 0.7
# An event that so many repeats in all could have shown, and none did, has that chance at most.
_UNSEEN_HITS = -np.log((1 - CONFIDENCE) / 2)


class Multilevel:
    """All columns of an estimate, from the sums of each rung, the lowest first.

    `unforeseen` is an error of the loss at each time, which the corrections do not show.

    corrections, variances    each rung's mean, and the variance of that mean: (rung, column)
    counts                    how many of its repeats count there, of the same shape
    spreads, unseen           V and U, with which R repeats give a mean the variance V/R + U/R²
    next_unseen               the U that one more rung would have
    student                   the multiple of the standard error that makes a 95% interval
    bias, sure_bias           the allowance for the bias, and as much of it as is not mere noise
    half_width                the sampling error and the allowance together
    """

    def __init__(self, estimate: Simulation, sums: Sequence[Floats], unforeseen: Floats) -> None:
        self.estimate, self.columns = estimate, rungs.columns(estimate)
        s = Sums(*np.swapaxes(sums, 0, 1))
        self.counts, self.corrections = s.count_, s.y / s.w
        c = self.corrections
        large = _UNSEEN_SHARE * _large_values(s)
        unseen = np.vstack([large[:1], large[:-1]])
        spread = np.maximum(s.yy - 2 * c * s.wy + c**2 * s.ww, 0)
        self.variances = (spread + unseen**2) / s.w**2
        repeats = self.counts[:, :1]
        self.spreads, self.unseen = spread / s.w**2 * repeats, (unseen / s.w * repeats) ** 2
        self.next_unseen = (large[-1] / s.w[-1] * repeats[-1]) ** 2
        parts = self.variances * self.factors(len(c))[:, None] ** 2
        self.value = c.sum(axis=0) + REST * c[-1]
        # A variance that rests on a few repeats is itself in doubt (Satterthwaite).
        freedoms = 2 * _ratio((s.yy + unseen**2) ** 2, s.yyyy + unseen**4, 1).clip(1)
        freedom = 1 / _ratio((_ratio(parts, parts.sum(axis=0), 1) ** 2), freedoms, 1).sum(axis=0)
        self.student = scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2)
        size, error = np.abs(c[-2:]), np.sqrt(self.variances[-2:])
        self.bias, self.sure_bias = _allowances(size, error)
        for more in (partial(self._moved, unforeseen), self._blur):
            added = more()
            self.bias, self.sure_bias = self.bias + added, self.sure_bias + added
        self.half_width = self.student * np.sqrt(parts.sum(axis=0)) + self.bias + LEAST_KNOWN

    @staticmethod
    def factors(count: int) -> Floats:
        """What multiplies each of so many rungs' means in the value."""
        return np.append(np.ones(count - 1), 1 + REST)

    def _moved(self, errors: Floats) -> Floats:
        """How far each column would move if the loss were off by these errors at each time."""
        columns, found, error = self.columns, np.zeros(len(self.value)), errors[-1]
        tail = np.minimum.accumulate(np.append(1, np.abs(self.value[columns.tail])))

        def between(low: Floats, high: Floats) -> Floats:
            """The chance that the final loss lies between these, or within its error of them."""
            ends = np.array([low - error, high + error])
            return np.subtract(*np.interp(ends, np.append(0, TAIL_LEVELS), tail, right=0))

        (chances, levels), among = self._chances(), rungs.quantile_losses(self.estimate)
        starts, ends = self.estimate.risks.tranche_bounds.T
        found[columns.mean], found[columns.excess] = errors, error * between(among, among + 1)
        found[chances] = between(levels, levels) / 2
        found[columns.tranches] = errors / (ends - starts)[:, None]
        found[columns.tranches[:, -1]] *= between(starts, ends)
        return found

    def _blur(self) -> Floats:
        """A further allowance, where the law is so narrow that the mesh moves it past a level.

        All meshes might then agree on a chance of 0 or 1, and be wrong.
        """
        columns, risks, found = self.columns, self.estimate.risks, np.zeros(len(self.value))
        mean, shift = self.value[columns.mean[-1]], self.bias[columns.mean[-1]] / _REST_ERROR
        first, second = self.corrections[:, [columns.mean[-1], columns.square[0]]].sum(axis=0)
        if 4 * shift**2 > second - first**2:
            among, (starts, ends) = rungs.quantile_losses(self.estimate), risks.tranche_bounds.T
            for own, x, size in (
                (*self._chances(), 1),
                (columns.excess, among, 2 * shift),
                (columns.tranches[:, -1], starts, 2 * shift / (ends - starts)),
            ):
                found[own] = size * ((np.abs(x - mean) < 12 * shift) & (x > 0))
        return found

    def _chances(self) -> tuple[np.ndarray, Floats]:
        """The columns of all chances, and the level of each."""
        columns, among = self.columns, rungs.quantile_losses(self.estimate)
        levels = np.r_[self.estimate.risks.levels, TAIL_LEVELS, among]
        return np.r_[columns.levels, columns.tail, columns.reached], levels

    def intervals(self) -> Interval:
        """Each column's value and interval.

        Where that is wider than half the value, too few repeats have shown the event to trust their
        weights. The upper end then allows for unseen ones of the largest weight. The same figure at
        another level or time may bound it better.
        """
        value, columns = self.value.clip(0, 1), self.columns
        is_doubtful = 2 * self.half_width >= value
        unseen = _UNSEEN_HITS / UNTILTED / self.counts.min(axis=0)
        high = np.minimum(value + self.half_width + is_doubtful * unseen, 1)
        low = np.maximum(value - self.half_width, 0)
        high[columns.tranches[self.estimate.risks.tranche_bounds[:, 0] >= 1]] = 0  # out of reach
        chances, levels = self._chances()
        falling = [chances[levels.argsort(kind="stable")], columns.excess, columns.mean[::-1]]
        for own in [*falling, *columns.tranches[:, ::-1], columns.tranches[:, -1]]:
            doubtful = own[is_doubtful[own]]
            low[doubtful] = np.maximum.accumulate(low[own][::-1])[::-1][is_doubtful[own]]
            high[doubtful] = np.minimum.accumulate(high[own])[is_doubtful[own]]
        return Interval(
            value.clip(low, np.maximum(low, high)), np.minimum(low, high), np.maximum(low, high)
        )


def _allowances(sizes: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The allowance for the bias, and its sure part, from the last two corrections' sizes."""
    least = np.maximum(sizes - errors, 0)
    ratio = _ratio(least[1], sizes[0] + errors[0], 0).clip(0.5, _SLOWEST_RATIO)
    # The last correction may be small by chance, but none shrinks faster than the step does.
    whole, sure = (
        (ratio / (1 - ratio) - REST) * np.maximum(c[1], c[0] / 4) for c in (sizes, least)
    )
    return whole, sure


def unforeseen_error(probes: Sequence[Floats], right: Interval) -> Floats:
    """By how much the probe's error at each time exceeds the allowance that its corrections give.

    `probes` are its losses on each mesh, and `right` is its limit. Meshes can agree and yet be
    wrong, where much happens within a step of each: at a start near the front, or in a late shock.
    """
    value, sizes = extrapolated(*probes[-2:]), np.abs(np.diff(probes[-3:], axis=0))
    error = np.maximum(right.low - value, value - right.high)
    return np.maximum(_PROBE_MARGIN * error - _allowances(sizes, 0 * sizes)[0], 0)


def _large_values(sums: Sums) -> Floats:
    """For each rung, a weighted value that is among its largest, or else the rung's below.

    Corrections are mostly tiny, but large where only one mesh has a cascade or reaches a level. A
    rung may not have seen such a repeat yet. So its variance allows for one from the rung below.
    """
    large = np.sqrt(_ratio(np.maximum(sums.yyyy, 0), sums.yy, 0))
    for below, own in pairwise(large):
        np.copyto(own, below, where=own == 0)
    return large


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """The quotient, where the bottom is above 0."""
    return np.divide(top, bottom, out=np.full(np.shape(top), float(otherwise)), where=bottom > 0)
