"""The likelihood of the defaults in each period, given the loss that was seen before.

Each count is binomial, with a chance that `engines/grid/observed.py` finds. That chance includes
the push of the period's own defaults, which calls for two amendments:

- Defaults cannot bring on themselves. So a count's probability has the further factor *unaided*,
  the chance without that push over the chance with it, as in Consul's generalised Poisson law.
- In a cascade it matters when within the period the defaults came, and that was not seen. This adds
  noise to the period and the next few, which is measured at a first fit and then weighed out.
"""

import math
from itertools import pairwise

import numpy as np
import scipy

from stefan_sweep.calibration.likelihood import SIGNIFICANCE, Diagnosis, Likelihood
from stefan_sweep.calibration.observations import Observations
from stefan_sweep.engines.grid.observed import Hazards, Luck, hazards
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The factor holds for a weak push, so it is kept within this ratio of 1. Beyond, a cascade tells so
# much that the factor is of no account.
_MOST_AID = 3.0
# The timing of the defaults counts in periods that are this steep, and in at most so many.
_STEEP, _MOST_STEEP = 0.1, 4
# The parts of a period whose timing varies: each is half as large as the next, and has defaults.
_MOST_PARTS, _FEWEST_IN_PART = 10, 4
# Pearson's test joins periods until each group expects so many defaults, and so many survivors.
_FEWEST_EXPECTED = 5


class Counts(Likelihood):
    def __init__(self, data: Observations) -> None:
        assert data.population
        self._t, self._defaults, self._population = data.t, data.defaults, data.population
        self._at_risk = data.population - np.cumsum(self._defaults) + self._defaults
        # How the residuals move with each independent source of noise in the timing.
        self._timing = np.zeros((len(data.t), 0))
        self.assumption = (
            f"The defaults are those of one system of {data.population:,}, and each t is the end "
            "of its period. They are fitted by their likelihood."
        )

    def _hazards(self, problem: Problem, luck: Luck | None = None) -> Hazards:
        return hazards(problem, self._t, self._defaults, self._population, luck)

    def _deviates(self, chance: Floats) -> Floats:
        """The signed root of each period's binomial deviance."""
        lost, expected = self._defaults, self._at_risk * chance
        halves = scipy.special.kl_div(lost, expected)
        halves += scipy.special.kl_div(self._at_risk - lost, self._at_risk * (1 - chance))
        return np.sign(lost - expected) * np.sqrt(2 * np.maximum(halves, 0))

    def residuals(self, problem: Problem) -> Floats:
        found = self._hazards(problem)
        aid = -2 * np.log(np.clip(found.unaided, 1 / _MOST_AID, _MOST_AID)).sum()
        # That sum may be negative. Under the root of a large constant, it adds to the deviance
        # and its slope, and leaves the curvature alone.
        rest = np.sqrt([1000 + 100 * len(self._t) + aid, found.strain.sum()])
        return np.append(_whitened(self._deviates(found.chance), self._timing), rest)

    def weigh(self, best: Problem, count: int) -> bool:
        found, moves = self._hazards(best), []
        steepest = np.argsort(-found.steepness)[:_MOST_STEEP]
        for period in steepest[found.steepness[steepest] > _STEEP].tolist():
            defaults = self._defaults[period]
            parts = min(int(math.log2(max(defaults / _FEWEST_IN_PART, 1))), _MOST_PARTS)
            edges = [0.0, *(2.0**-k for k in range(parts, -1, -1))]
            for k, (first, last) in enumerate(pairwise(edges) if parts else ()):
                # One standard deviation of a Brownian bridge, now early and now late.
                early = (-1) ** k * math.sqrt((last - first) / defaults)
                moved = self._hazards(best, Luck(period, first, last, early)).chance
                moves.append(self._deviates(moved) - self._deviates(found.chance))
        self._timing = np.reshape(moves, (-1, len(self._t))).T
        return bool(moves)

    def diagnose(self, best: Problem, slopes: Floats) -> Diagnosis:
        found = self._hazards(best)
        expected = self._at_risk * found.chance
        variance = expected * (1 - found.chance)
        starts = _group_starts(np.minimum(expected, self._at_risk - expected))
        sd = np.sqrt(np.add.reduceat(variance, starts))
        misses = np.add.reduceat(self._defaults - expected, starts) / sd
        timing = np.add.reduceat(self._timing * np.sqrt(variance)[:, None], starts) / sd[:, None]
        chi_square = float((_whitened(misses, timing) ** 2).sum() + found.strain.sum())
        freedom = len(starts) - slopes.shape[1]
        p_value = scipy.stats.chi2.sf(chi_square, freedom) if freedom > 0 else math.nan
        variables = {
            "defaults": self._defaults,
            "expected_defaults": expected,
            "residual": _whitened(self._deviates(found.chance), self._timing),
            "chi_square": chi_square,
            "degrees_of_freedom": max(freedom, 0),
            "p_value": p_value,
        }
        notices = []
        if p_value < SIGNIFICANCE:
            is_cumulative = (np.diff(self._defaults) >= 0).all()
            notices.append(
                f"The model does not fit: χ² is {chi_square:.1f} with {freedom} degrees of freedom "
                f"(p = {p_value:.1g}), so the intervals do not hold. Check the population and the "
                "density, or vary more numbers. Common noise would do this too."
                + " The defaults never fall: they must not be the number so far."
                * bool(is_cumulative)
            )
        return Diagnosis(variables, notices)


def _whitened(residuals: Floats, moves: Floats) -> Floats:
    """Residuals with the covariance I + moves·movesᵀ, made independent with unit variance."""
    if not moves.size:
        return residuals
    directions, sizes, _ = np.linalg.svd(moves, full_matrices=False)
    return residuals - directions @ ((1 - 1 / np.hypot(1, sizes)) * (residuals @ directions))


def _group_starts(expected: Floats) -> list[int]:
    """Join neighbouring periods into groups that each expect enough. The last takes any rest."""
    starts, so_far = [0], 0.0
    for place, count in enumerate(expected.tolist(), 1):
        if (so_far := so_far + count) >= _FEWEST_EXPECTED:
            starts.append(place)
            so_far = 0.0
    return starts[:-1] or starts
