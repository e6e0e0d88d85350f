import numpy as np
import pytest
from scipy import stats

from stefan_sweep.analysis.rates import CONFIDENCE, bends, decay_rate, mean_rate

N = np.array([25.0, 50, 100, 200])


def test_the_rate_is_minus_the_least_squares_slope():
    errors = np.array([0.4, 0.3, 0.17, 0.13])
    assert decay_rate(N, errors) == pytest.approx(-np.polyfit(np.log(N), np.log(errors), 1)[0])


def test_a_mesh_left_out_does_not_count():
    assert decay_rate(np.r_[np.nan, N[1:]], np.r_[9, N[1:] ** -0.3]) == pytest.approx(0.3)


def test_one_mesh_or_an_error_of_zero_gives_no_rate():
    assert np.isnan(decay_rate(N[:1], np.array([0.1])))
    assert np.isnan(decay_rate(N, np.array([0.4, 0.2, 0.1, 0])))


def test_one_seed_gives_no_interval():
    fit = mean_rate(np.array([0.5]))
    assert fit.rate == 0.5
    assert np.isnan([fit.low, fit.high]).all()


def test_the_interval_covers_the_true_rate_as_often_as_it_claims():
    trials = 20_000
    own_rates = 0.5 + 0.05 * np.random.default_rng(1).standard_normal((trials, 3, 1))
    fit = mean_rate(decay_rate(N, N**-own_rates))
    covered = int(((fit.low < 0.5) & (fit.high > 0.5)).sum())
    assert stats.binomtest(covered, trials, CONFIDENCE).pvalue > 1e-6


def test_a_fit_bends_if_a_fitted_local_rate_departs_from_it():
    kinked = np.array([[5, 1, 1, 1]]) * N**-0.6
    assert bends(N, kinked) and bends(N[::-1], kinked[:, ::-1])
    assert not bends(np.r_[np.nan, N[1:]], kinked)
    assert not bends(N, N[None] ** -0.05 * [1, 1.02, 1, 1])


def test_a_kink_that_the_seeds_do_not_agree_on_is_no_bend():
    assert not bends(N, np.array([[9, 1, 1, 1], [0.3, 1, 1, 1]]) * N**-0.6)
    assert bends(N, np.array([[5, 1, 1, 1], [4, 1, 1, 1]]) * N**-0.6)
