"""The chances of each period's defaults, along a loss that was observed."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from stefan_sweep import Problem, limit
from stefan_sweep.calibration.counts import Counts
from stefan_sweep.calibration.observations import Observations
from stefan_sweep.engines.grid.observed import hazards

T = np.arange(1, 11) / 10
POINT = Problem("point:x=1", 0.6, 1)


def test_without_feedback_they_are_those_of_the_first_passage_law():
    passed = scipy.stats.invgauss(1 / 0.5, scale=1).cdf(np.append(0, T))
    found = hazards(replace(POINT, alpha=0, drift=-0.5), T, np.arange(10.0), 100)
    assert found.chance == pytest.approx(np.diff(passed) / (1 - passed[:-1]), rel=1e-8)
    assert (found.unaided == 1).all() and not found.strain.any()


@pytest.mark.parametrize(
    "problem",
    [
        Problem("uniform:low=0.5,high=1.5", 2, 1),
        Problem("exponential:mean=0.5", 0.7, 1),
        replace(POINT, alpha=-1, volatility=1.5),
        replace(POINT, alpha=2, delay=0.02),
        replace(POINT, leak=2, drift=0.5),
        replace(POINT, shock=[[0.32, 0], [0.33, -0.3]]),
        replace(POINT, feedback="log"),
        replace(POINT, exposures=2, feedback=[[0.1, 0.02], [1, 1]]),
    ],
    ids=["jump", "jump at zero", "melting", "delay", "leak", "shock", "log", "knots"],
)
def test_along_the_limits_own_loss_they_give_that_loss_back_to_within_the_noise(problem):
    population, loss = 10**6, np.append(0, limit(problem, T).loss)
    defaults, at_risk = population * np.diff(loss), population * (1 - loss[:-1])
    chance = hazards(problem, T, defaults, population).chance
    assert (
        np.abs(defaults - at_risk * chance) < np.sqrt(at_risk * chance * (1 - chance)) / 2
    ).all()


def test_a_cascade_that_the_model_would_not_set_off_is_unlikely():
    # A front that leapt to x = 2 would catch just these, but no loss could get it there in time.
    problem, t = Problem("point:x=1.5", 2, 0.1), np.array([0.05, 0.1])
    data = Observations(t, np.array([0, 0.945]), population=1000)
    calm = Observations(t, np.array([0, 0.0]), population=1000)
    deviance, least = ((Counts(each).residuals(problem) ** 2).sum() for each in (data, calm))
    assert deviance - least > scipy.stats.chi2.isf(1e-9, 1)


def test_the_probabilities_of_a_periods_counts_add_up_to_one():
    # Without the factor `unaided` they would add up to about 1/(1 − the defaults that one brings).
    problem, t, population = Problem("point:x=0.5", 0.25, 0.2), np.array([0.1, 0.1001]), 2000
    sums = np.zeros(2)
    for count in range(12):
        found = hazards(problem, t, np.array([300.0, count]), population)
        binomial = scipy.stats.binom.pmf(count, population - 300, found.chance[1])
        sums += binomial * np.array([found.unaided[1], 1])
    assert abs(sums[0] - 1) < abs(sums[1] - 1) / 5
