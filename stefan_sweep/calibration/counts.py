"""The likelihood of the defaults in each period, given the loss that was seen before.

Each count is binomial, with a chance that `engines/grid/observed.py` finds. That chance includes
the push of the period's own defaults, which calls for two amendments:

- A default pushes only those that come after it, whereas that chance lets each of them feel all.
  So a count's probability has the further factor *unaided*: the chance without the period's own
  push, over the chance with it. Consul's generalised Poisson law has the same factor.
- In a cascade it matters when within the period the defaults came, and that was not seen. This adds
  noise to the period and the next few, which is measured at a first fit and then weighed out.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from stefan_sweep.calibration.likelihood import (
    SIGNIFICANCE,
    Diagnosis,
    Likelihood,
    chi_square_in_words,
    p_in_words,
)
from stefan_sweep.calibration.observations import Observations
from stefan_sweep.engines.grid.observed import Fluctuation, Hazards, hazards
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The factor holds for a weak push, so it is kept within this ratio of 1. Beyond, a cascade tells so
# much that the factor is of no account.
_MOST_AID = 3.0
# The timing of the defaults counts in periods that are this steep, and in at most so many.
_STEEP, _MOST_STEEP = 0.1, 4
# The parts of a period whose timing varies: each is half as large as the next, and has defaults.
_MOST_PARTS, _FEWEST_IN_PART = 10, 4
# The most steps in a period, for the scan of the box.
_ROUGH_STEPS = 6
# Pearson's test joins periods until each group expects so many defaults, and so many survivors.
_FEWEST_EXPECTED = 5


class Counts(Likelihood):
    def __init__(self, data: Observations) -> None:
        assert data.population
        self._t, self._defaults = data.t, data.defaults
        self._hazards = partial(
            hazards, t=data.t, defaults=data.defaults, population=data.population
        )
        self._at_risk = data.population - np.cumsum(self._defaults) + self._defaults
        # How the residuals move with each independent source of noise in the timing.
        self._timing = np.zeros((len(data.t), 0))
        self.assumption = (
            f"The defaults are those of one system of {data.population:,}, and each t is the end "
            "of its period. They are fitted by their likelihood."
        )

    def _deviates(self, chance: Floats) -> Floats:
        """The signed root of each period's binomial deviance."""
        lost, expected = self._defaults, self._at_risk * chance
        halves = scipy.special.kl_div(lost, expected)
        halves += scipy.special.kl_div(self._at_risk - lost, self._at_risk * (1 - chance))
        return np.sign(lost - expected) * np.sqrt(2 * np.maximum(halves, 0))

    def residuals(self, problem: Problem) -> Floats:
        return self._residuals_of(self._hazards(problem))

    def rough_residuals(self, problem: Problem) -> Floats:
        return self._residuals_of(self._hazards(problem, most_steps=_ROUGH_STEPS))

    def _residuals_of(self, found: Hazards) -> Floats:
        of_factors = -2 * np.log(np.clip(found.unaided, 1 / _MOST_AID, _MOST_AID)).sum()
        # Least squares takes only squares, and the factors' deviance may be negative. So it gets
        # a large offset. That moves no estimate, and gives its root almost no curvature to add.
        offset = 100 * (10 + len(self._t))
        rest = np.sqrt([offset + of_factors, found.strain.sum()])
        return np.append(_whitened(self._deviates(found.chance), self._timing), rest)

    def weigh(self, best: Problem, varied: int) -> bool:
        found, moves = self._hazards(best), []
        steepest = np.argsort(-found.steepness)[:_MOST_STEEP]
        for period in steepest[found.steepness[steepest] > _STEEP].tolist():
            defaults = self._defaults[period]
            parts = min(int(math.log2(max(defaults / _FEWEST_IN_PART, 1))), _MOST_PARTS)
            edges = [0.0, *(2.0**-k for k in range(parts, -1, -1))]
            for k, (first, last) in enumerate(pairwise(edges) if parts else ()):
                # One standard deviation of a Brownian bridge, now early and now late.
                lead = (-1) ** k * math.sqrt((last - first) / defaults)
                moved = self._hazards(best, timing=Fluctuation(period, first, last, lead)).chance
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
        freedom = max(len(starts) - slopes.shape[1], 0)
        # With no freedom left the fit should be perfect. That proves nothing, but a miss does.
        p_value = scipy.stats.chi2.sf(chi_square, max(freedom, 1))
        p_value = p_value if freedom or p_value < SIGNIFICANCE else math.nan
        residuals = _whitened(self._deviates(found.chance), self._timing)
        variables = {
            "defaults": self._defaults,
            "expected_defaults": expected,
            "residual": np.copysign(np.sqrt(residuals**2 + found.strain), residuals),
            "chi_square": chi_square,
            "degrees_of_freedom": freedom,
            "p_value": p_value,
        }
        return Diagnosis(variables, self._notices(chi_square, freedom, p_value))

    def _notices(self, chi_square: float, freedom: int, p_value: float) -> list[str]:
        if math.isnan(p_value):
            return [
                "Too few periods have several defaults for a test of the fit. So a wrong density "
                "or population would go unseen, and the intervals hold only if both are right."
            ]
        if p_value >= SIGNIFICANCE:
            return []
        rises = np.diff(self._defaults)
        may_be_totals = (rises >= 0).all() and np.count_nonzero(rises) > len(rises) / 2
        return [
            f"The model does not fit ({chi_square_in_words(chi_square, freedom)}, "
            f"{p_in_words(p_value)}), so the intervals do not hold. Check the population and the "
            "density, or vary more numbers. Common noise would do this too."
            + " If your defaults are running totals, give their differences."
            * bool(may_be_totals)
        ]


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
