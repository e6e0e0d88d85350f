"""The likelihood of a loss that was measured with independent normal errors.

The errors of a loss that was counted up are not independent, and would make the intervals far too
narrow. So the fit is tested for runs of residuals with one sign, as well as for their size.
"""

import math
from fractions import Fraction

import numpy as np
import scipy

from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.calibration.likelihood import (
    SIGNIFICANCE,
    Diagnosis,
    Likelihood,
    chi_square_in_words,
    p_in_words,
)
from stefan_sweep.calibration.observations import Observations
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem
from stefan_sweep.solve import rough_limit

# No error is taken to be below this share of the largest loss. It is ten times the solver's own.
_LEAST_ERROR = 1e-5
# The solver takes some ten seconds to give up, so a fit ends after it has done that so often.
_MOST_UNSOLVED = 8
# A loss whose values are all multiples of 1/N, for an N up to this, may have been counted.
_LARGEST_POPULATION = 10**7
# If N is a power of ten it may also have been rounded. Then streaks with this p decide.
_SUSPICION = 0.2
# The test for streaks draws so many samples. In it, each rise counts as at least this share of the
# mean one.
_SAMPLES, _LEAST_RISE = 4000, 0.01


class MeasuredCurve(Likelihood):
    def __init__(self, data: Observations) -> None:
        self._data, self._least = data, _LEAST_ERROR * np.abs(data.loss).max()
        given = np.zeros(len(data.t)) if data.stderr is None else data.stderr
        self._errors, self._unsolved = np.hypot(given, self._least), 0
        size = "one size, which the residuals give" if data.stderr is None else "the given stderr"
        self.assumption = (
            f"The errors of the loss are taken as independent and normal, with {size}."
        )

    def _misses(self, problem: Problem) -> Floats:
        loss = rough_limit(problem, self._data.t)
        self._unsolved += bool(np.isnan(loss).any())
        if self._unsolved > _MOST_UNSOLVED:
            raise StefanSweepError(
                "The fit has stopped, since the limit cannot be followed in much of the box. "
                "Narrow the intervals in vary, or smooth the density or the shock."
            )
        if not np.isfinite(loss).all():
            raise InputError("the limit cannot be followed to the last t, or its spikes run away.")
        return self._data.loss - loss

    def residuals(self, problem: Problem) -> Floats:
        return self._misses(problem) / self._errors

    def weigh(self, best: Problem, varied: int) -> bool:
        if self._data.stderr is None:
            misses, freedom = self._misses(best), len(self._errors) - varied
            self._errors[:] = max(math.sqrt(misses @ misses / freedom), self._least)
            self.level = scipy.stats.t.isf(0.025, freedom)
        return self._data.stderr is None

    def diagnose(self, best: Problem, slopes: Floats) -> Diagnosis:
        residuals, has_stderr = self.residuals(best), self._data.stderr is not None
        freedom = len(residuals) - slopes.shape[1]
        misses, statistic, of_runs = residuals * self._errors, math.nan, 1.0
        if not (is_exact := np.abs(misses).max() <= 3 * self._least):
            fitted = self._data.loss - misses
            statistic, of_runs = _serial_test(residuals, slopes, self._errors, fitted)
        chi_square = float(residuals @ residuals) if has_stderr else math.nan
        of_size, notices = scipy.stats.chi2.sf(chi_square, freedom), []
        # With two tests, each must pass twice as strict a bar.
        p_value = min((1 + has_stderr) * float(np.fmin(of_size, of_runs)), 1.0)
        size = chi_square_in_words(chi_square, freedom)
        population = None if is_exact else _population(self._data.loss)
        if (1 + has_stderr) * of_runs < SIGNIFICANCE:
            notices.append(
                f"The residuals run in streaks ({p_in_words(of_runs)}). So the model does not fit, "
                "or the errors are not independent, and the intervals do not hold. If the loss was "
                "counted, give its population. If a scheme made it, it has that scheme's bias."
            )
        elif population and (math.log10(population) % 1 or not of_runs > _SUSPICION):
            notices.append(
                f"The loss looks counted: it never falls, and each value is a multiple of "
                f"1/{population:,}. If it was, give its population, or the intervals do not hold."
            )
        if 2 * of_size < SIGNIFICANCE:
            notices.append(
                f"The model does not fit, or stderr is too small ({size}), so the intervals do not "
                "hold. Check the density, vary more numbers, or leave stderr out."
            )
        if 1 - of_size < SIGNIFICANCE / 10 and not is_exact:
            notices.append(
                f"The residuals are far smaller than stderr ({size}). So stderr is too large, or "
                "the errors are not independent."
            )
        variables: dict[str, Floats | float] = {
            "loss_stderr": self._errors,
            "residual": residuals,
            "chi_square": chi_square,
            "degrees_of_freedom": freedom,
            "durbin_watson": statistic,
            "p_value": p_value,
        }
        return Diagnosis(variables, notices)


def _population(loss: Floats) -> int | None:
    """The least N for which the loss could be a count out of N, if there is one."""
    fractions = (Fraction(each).limit_denominator(_LARGEST_POPULATION) for each in loss.tolist())
    count = math.lcm(*(each.denominator for each in fractions))
    never_falls = (np.diff(loss, prepend=0.0) >= 0).all()
    return count if never_falls and count <= _LARGEST_POPULATION else None


def _serial_test(
    residuals: Floats, slopes: Floats, errors: Floats, fitted: Floats
) -> tuple[float, float]:
    """Durbin and Watson's statistic, and the chance of such streaks from independent errors.

    Their statistic is low for any smooth miss. A second one is low where the errors pile up as the
    loss does, which is far sharper for counts. The chance is that of the rarer of the two.
    """
    samples = np.random.RandomState(0).standard_normal((_SAMPLES, len(residuals)))
    rows = _unexplained(np.vstack([residuals, samples]), slopes)
    rises = np.abs(np.diff(fitted, prepend=0.0))
    noise = np.sqrt(rises + _LEAST_RISE * rises.mean() + 1e-300)
    piled, piled_slopes = (np.diff(each * errors, prepend=0.0) / noise for each in (rows, slopes.T))
    sizes = np.diff(rows), _unexplained(piled, piled_slopes.T)
    statistics = np.array([(each**2).sum(axis=1) for each in sizes]) / (rows**2).sum(axis=1)
    rarity = scipy.stats.rankdata(statistics, axis=1).min(axis=0)
    can_tell = len(residuals) - slopes.shape[1] > 1
    return statistics[0, 0], float(np.mean(rarity <= rarity[0])) if can_tell else math.nan


def _unexplained(rows: Floats, slopes: Floats) -> Floats:
    """What a fit would leave of each row of errors: it takes all that lies along the slopes."""
    directions = scipy.linalg.orth(slopes)
    return rows - rows @ directions @ directions.T
