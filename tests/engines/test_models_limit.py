"""The physical solution of the wider model: reference values, closed forms, and PyDDM."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks.fokker_planck import first_passages
from stefan_sweep import Problem, StefanSweepWarning, limit, simulate
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.fronts import FRONTS, POINT
from tests.engines.grid_runs import limit_of, on_grid
from tests.reference import GAMMA, model_cases

TARGET = 1e-6


def at(solution, t, name="loss"):
    return np.interp(t, solution.t, solution[name])


def cases(name):
    found = list(model_cases(name))
    return pytest.mark.parametrize(("problem", "rows"), found, ids=range(len(found)))


@cases("limit")
def test_the_reference_losses_are_met(problem, rows):
    solution = limit(problem)
    assert (np.abs(at(solution, rows.t) - rows.loss) < rows.tolerance).all()
    assert solution.limit_error < TARGET


@cases("jumps")
def test_the_reference_jumps_are_met(problem, rows):
    solution, [jump] = limit(replace(problem, horizon=2 * problem.horizon)), rows.itertuples()
    assert solution.jump_t[0] == pytest.approx(jump.t, abs=2e-6)
    ends = solution.loss.values[solution.t == solution.jump_t[0]]
    assert ends == pytest.approx([jump.loss_before, jump.loss_after], abs=2e-3)


def test_the_jump_of_a_point_start_has_its_known_time_and_size():
    solution = limit(Problem(POINT, 1, 0.25))
    assert solution.jump_t.item() == pytest.approx(0.0984621, abs=1e-7)
    assert solution.jump_size.item() == pytest.approx(0.410582, abs=TARGET)


@pytest.mark.parametrize("alpha", [0.5, -1.5])
@pytest.mark.parametrize("feedback", ["linear", "log"])
def test_the_final_loss_with_a_drift_is_that_of_optional_stopping(alpha, feedback):
    push, mean = 2 * alpha, np.exp(-2 * 0.5)
    exact = -np.log1p(-push * mean) / push
    if feedback == "log":
        exact = 1 - (1 - (1 + push) * mean) ** (1 / (1 + push))
    solution = limit(Problem(POINT, alpha, 100, drift=1, feedback=feedback))
    assert abs(solution.loss[-1] - exact) < solution.limit_error < TARGET


@pytest.mark.parametrize("drift", [0, 1, -1, 20, -1000])
def test_without_feedback_the_whole_curve_is_the_law_of_a_first_passage(drift):
    solution = limit(Problem(POINT, 0, 1, drift=drift, volatility=0.8))
    t = np.union1d(solution.t[1:], (solution.t.values[1:] + solution.t.values[:-1]) / 2)
    below, above = ((-0.5 + sign * drift * t) / (0.8 * np.sqrt(t)) for sign in (-1, 1))
    exact = special.ndtr(below) + np.exp(-drift / 0.8**2 + special.log_ndtr(above))
    assert np.abs(at(solution, t) - exact).max() < solution.limit_error < TARGET


def test_daniels_boundary_as_a_shock():
    t = np.linspace(0, 1, 1001)[1:]
    shock = np.c_[t, -t * np.log(0.25 + 0.25 * np.sqrt(1 + 8 * np.exp(-1 / t)))]
    assert limit(Problem(POINT, 0, 1, shock=shock)).loss[-1] == pytest.approx(
        0.47974935, abs=TARGET
    )


@pytest.mark.parametrize("name", ["melting with log", "running off", "zigzag", "delayed", "log"])
def test_the_bridge_extrapolates_to_the_loss_and_the_front(name):
    """Its error is of first order, so what extrapolation leaves is far below its own change."""
    runs = [solve(FRONTS[name], Method("grid", scheme="bridge", n=n)) for n in (3000, 6000)]
    runs.append(limit_of(FRONTS[name]))
    coarse, fine, exact = (np.array([run.loss, run.front()])[:, 0, 0, -1] for run in runs)
    change = fine - coarse
    assert (np.abs(fine + change - exact) < np.abs(change) / 4 + TARGET).all()


def test_a_front_that_falls_far_back_finds_the_survivors_when_it_returns():
    shock = [[0.1, 1], [0.15, -0.8], [0.2, 2], [0.3, -1]]
    problem = Problem(GAMMA, 0.3, 0.3, drift=-1, volatility=0.05, shock=shock)
    coarse, fine = (on_grid(problem, n, "bridge").loss for n in (600, 6000))
    assert abs(limit(problem).loss[-1] - fine[-1]) < abs(fine[-1] - coarse[-1]) / 4


@pytest.mark.parametrize("volatility", [1, 0.05])
def test_a_sudden_shock_sets_off_the_jump_of_the_mass_that_it_has_moved(volatility):
    """The front stands at the least x with 2·F(x) + 0.3 = x, but for the way of one particle."""
    problem = Problem("lognorm:s=1", 2, 1e-9, volatility=volatility, shock=[[1e-10, -0.3]])
    solution, law = limit(problem), stats.lognorm(1)
    front = optimize.brentq(lambda x: 2 * law.cdf(x) + 0.3 - x, 1, 3)
    assert solution.sizes["jump"] == 1
    assert 0 < solution.front[-1] - front < volatility * np.sqrt(problem.horizon)


def test_a_tiny_loss_behind_a_driven_front_is_followed_to_the_end():
    problem = Problem(POINT, 0.92, 3.2, volatility=0.054, shock=[[1.18, -0.13]])
    solution, bridge = limit(problem), on_grid(problem, 3200, "bridge")
    assert solution.limit_error < 1e-9
    assert solution.loss[-1] == pytest.approx(bridge.loss[-1].item(), rel=1 / 3200)


@pytest.mark.parametrize("delay", [0.01, 1e-4])
def test_a_delayed_log_front_runs_on_at_its_full_speed_once_all_are_lost(delay):
    problem, t = Problem(POINT, 1.5, 1, feedback="log", delay=delay), np.array([0.15, 0.3, 1])
    keys = {"n": 2000, "scheme": "bridge"}
    runs = [limit(problem), *(simulate(problem, engine=e, **keys) for e in ("grid", "binomial"))]
    for run in runs:
        assert np.diff(at(run, t, "front")) == pytest.approx(1.5 / delay * np.diff(t), rel=1e-9)
    # The mesh delays the cascade by a few steps.
    assert 0 < (runs[0].front[-1] - runs[1].front[-1]) * delay / 1.5 < 10 / keys["n"]


@pytest.mark.parametrize("mean", [0.5, 1, 0.37])
@pytest.mark.parametrize("law", ["exponential:mean=", "gamma:shape=1,scale=", "expon:scale="])
def test_the_law_that_just_carries_a_log_front_on_loses_all_however_it_is_written(law, mean):
    assert limit(Problem(f"{law}{mean}", mean, 1, feedback="log")).loss[1] == 1
    assert Problem(f"{law}{mean}", mean * (1 - 1e-9), 1, feedback="log").initial_front == 0


def test_log_feedback_can_take_everyone_in_a_jump_or_at_once():
    solution = limit(FRONTS["all lost"])
    after = solution.isel(t=(solution.t > solution.jump_t.item()).values)
    assert (after.loss == 1).all() and (after.front == np.inf).all()
    at_once = limit(Problem("exponential:mean=0.5", 1, 1, feedback="log"))
    assert (at_once.jump_t.item(), at_once.jump_size.item()) == (0, 1)


@pytest.mark.parametrize("keys", [{"alpha": -1}, {"alpha": 0}, {"alpha": 2, "delay": 1e-3}])
def test_nothing_jumps_without_a_cascade(keys):
    assert limit(Problem("exponential:mean=0.5", horizon=0.1, **keys)).sizes["jump"] == 0


def test_a_shrinking_delay_approaches_the_jump():
    problem = Problem(GAMMA, 1.5, 0.008)
    jump = limit(problem).jump_t.item()
    delayed = (limit(replace(problem, delay=delay)) for delay in (1e-4, 1e-6, 1e-8))
    lags = [np.interp(0.5, each.loss, each.t) - jump for each in delayed]
    assert all(0 < later < earlier / 10 for earlier, later in pairwise(lags))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(GAMMA, 0.8, 1),
        Problem(POINT, 0.4, 0.5, drift=0.7, volatility=0.8),
        Problem(POINT, 1, 0.5, delay=0.1),
        Problem(POINT, 0.3, 0.5, feedback="log"),
        Problem(POINT, -1, 0.5, shock=[[0.2, 0], [0.3, -0.3]]),
    ],
    ids=["bare", "drift", "delay", "log", "melting with a shock"],
)
def test_the_first_passages_that_pyddm_finds_along_the_front_converge_to_the_loss(problem):
    solution, gaps = limit(problem), []
    for dx in (0.01, 0.005, 0.0025):
        t, loss = first_passages(problem, lambda t: at(solution, t, "front"), 5, dx, 8 * dx**2)
        gaps.append(np.abs(loss - at(solution, t)).max())
    # PyDDM's order is 2, or 3/2 for a density like √x. An error of ours would level the gaps off.
    orders = -np.diff(np.log2(gaps))
    assert orders == pytest.approx(2 if problem.density.kind == "point" else 1.5, abs=0.1)


def test_a_delay_too_short_to_follow_is_named_as_the_cause():
    problem = Problem("gamma:shape=1.5,scale=0.5", 1.5, 0.008, delay=1e-12)
    with pytest.warns(StefanSweepWarning, match="because delay = 1e-12 .* set the delay to 0"):
        limit(problem)
