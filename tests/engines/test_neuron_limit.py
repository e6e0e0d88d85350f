"""The limit of one group of neurons, through its blow-ups."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from stefan_sweep import (
    InputError,
    Problem,
    StefanSweepWarning,
    critical_alpha,
    limit,
    simulate,
    steady_rates,
)
from stefan_sweep.engines.neuron_limit import march
from tests.networks import BANKS, BUNCHED, neurons
from tests.reference import GAMMA, network_cases

TARGET = 1e-5


@pytest.mark.parametrize(("problem", "rows"), list(network_cases("limit")), ids=lambda _: "")
def test_it_meets_the_reference(problem, rows):
    found = limit(problem, times=rows.t)
    assert (np.abs(found.loss.values - rows.loss) <= rows.tolerance).all()
    assert found.limit_error < TARGET


@pytest.mark.parametrize(("problem", "rows"), list(network_cases("jumps")), ids=lambda _: "")
def test_a_blow_up_has_the_references_time_foot_and_top(problem, rows):
    first = limit(problem).isel(jump=0)
    ends = first.loss.values[first.t == first.jump_t].tolist()
    assert first.jump_t == pytest.approx(rows.t.item(), abs=2e-6)
    assert ends == pytest.approx((rows.loss_before.item(), rows.loss_after.item()), abs=2e-3)


def test_a_leak_without_feedback_gives_the_exact_first_passage():
    """In the clock (exp(2λt) − 1)/2λ, a particle with no drift is a Brownian motion."""
    t = np.array([0.01, 0.1, 1, 3])
    found = limit(Problem("point:x=0.5", 0, 3, leak=1.5), times=t)
    exact = 2 * scipy.stats.norm.cdf(-0.5 / np.sqrt(np.expm1(3 * t) / 3))
    assert np.abs(found.loss.values - exact).max() <= found.limit_error < TARGET


def test_a_reset_without_feedback_gives_the_exact_number_of_spikes():
    """The k-th spike comes when a Brownian motion has fallen by x + k·r, and k rests later."""
    k, t = np.arange(200)[:, None], np.array([0.5, 2, 5])
    for rest in 0, 0.3:
        found = limit(Problem("point:x=0.5", 0, 5, reset=0.4, refractory=rest), times=t)
        moving = np.maximum(t - k * rest, 1e-300)
        exact = 2 * scipy.stats.norm.cdf(-(0.5 + 0.4 * k) / np.sqrt(moving)).sum(axis=0)
        assert np.abs(found.loss.values - exact).max() <= found.limit_error < TARGET


@pytest.mark.parametrize("keys", [{}, {"feedback": "log", "alpha": 0.6}, {"delay": 0.01}], ids=str)
def test_a_negligible_leak_gives_the_other_solvers_loss_after_a_jump(keys):
    problem, t = (
        Problem(**{"density": GAMMA, "alpha": 1.5, "horizon": 0.05} | keys),
        [0.001, 0.02, 0.05],
    )
    found, other = (limit(each, times=t) for each in (replace(problem, leak=1e-12), problem))
    assert np.abs(found.loss - other.loss).max() <= found.limit_error + other.limit_error
    assert found.limit_error < TARGET


@pytest.mark.parametrize(
    "problem",
    [
        neurons(BUNCHED, 0.8, 0.25),
        neurons(BUNCHED, 1.5, 0.12, refractory=0.05),
        neurons(alpha=-2, delay=0.2, shock=[[0.2, 0], [0.3, -0.8]]),
    ],
    ids=["blow-up", "several, with a rest", "stimulus"],
)
def test_the_grid_tends_to_it(problem):
    """An error that falls as 1/√n or faster is at most the gap to a quarter of the steps."""
    keys = {"engine": "grid", "scheme": "shifted"}
    fine, coarse = (simulate(problem, n, **keys).final_loss for n in (9600, 2400))
    assert abs(limit(problem).final_loss - fine) <= 1.25 * abs(coarse - fine) + TARGET


def test_its_rate_settles_at_the_steady_one():
    problem = neurons(horizon=200, refractory=0.1)
    found = limit(problem, times=[100, 200])
    steady = steady_rates(problem).steady_rate.item()
    assert abs(found.loss.diff("t").item() - 100 * steady) <= 2 * found.limit_error
    assert found.firing_rate.values == pytest.approx(steady, abs=TARGET)


@pytest.mark.parametrize(("alpha", "keys"), [(1.5, {}), (1, {}), (1.5, {"delay": 0.01})], ids=str)
def test_a_cascade_that_never_ends_is_reported_and_has_no_number(alpha, keys):
    with pytest.warns(StefanSweepWarning, match="never ends"):
        found = limit(neurons(BUNCHED, alpha, 1, **keys))
    assert np.isnan(found.final_loss) and 0 < found.endless_from < 0.2
    assert bool(found.sizes["jump"]) == ("delay" not in keys)
    assert np.isnan(found.loss[found.t > found.endless_from]).all()


def test_a_solve_that_runs_out_of_work_says_how_far_it_got(monkeypatch):
    monkeypatch.setattr(march, "_WORK", 1e5)
    with pytest.warns(StefanSweepWarning, match="followed only up to"):
        found = limit(neurons(horizon=50))
    assert found.solved_until < 50 and np.isnan(found.final_loss) and np.isnan(found.endless_from)


def test_the_critical_alpha_is_the_least_that_blows_up():
    found = critical_alpha(BUNCHED, 0.1, drift=2, leak=1, volatility=1.4, reset=1)
    for alpha, jumps in (found.no_jump_at_alpha, False), (found.jump_at_alpha, True):
        problem = neurons(BUNCHED, alpha, 0.1, volatility=1.4)
        assert bool(limit(problem).sizes["jump"]) == jumps


def test_one_named_group_is_the_plain_problem_and_several_are_sent_to_the_grid():
    named = Problem(alpha=1, horizon=0.1, groups={"a": {"density": GAMMA}}, exposures=0.8)
    assert (limit(named).final_loss == limit(Problem(GAMMA, 0.8, 0.1)).final_loss).all()
    with pytest.raises(InputError, match="finer mesh"):
        limit(Problem(**BANKS))
