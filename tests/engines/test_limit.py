"""The limit against exact solutions, reference values and the scheme that converges to it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, optimize, special

from stefan_sweep.analysis.distances import m1_distance, sup_distance
from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.engines import limit
from stefan_sweep.engines.grid import start
from stefan_sweep.engines.limit import accuracy
from stefan_sweep.model.densities import Density
from stefan_sweep.model.densities.piecewise import PiecewiseLinear
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.grid_runs import ONE_JUMP, curve, limit_curve, limit_of, on_grid
from tests.reference import GAMMA, reference

# What the solver promises away from jumps: at its rows, and read linearly between them.
AT_ROWS, BETWEEN_ROWS = 1e-6, 1e-5


def blocks(*parts):
    uniforms = [{"kind": "uniform", "low": a, "high": b, "weight": w} for a, b, w in parts]
    return {"kind": "mixture", "components": uniforms}


@dataclass(frozen=True)
class TravellingWave(Density):
    """(1 − exp(−2vx))/α as far as the mass lasts."""

    speed: float
    alpha: float

    def pdf(self, x):
        rise = -np.expm1(-2 * self.speed * np.maximum(x, 0)) / self.alpha
        return np.where(self.cdf(x) < 1, rise, 0.0)

    def cdf(self, x):
        x = np.maximum(x, 0)
        return np.minimum((x + np.expm1(-2 * self.speed * x) / (2 * self.speed)) / self.alpha, 1)


TWO_JUMPS = Problem(blocks((0.05, 0.1, 0.2), (0.35, 0.45, 0.5), (0, 3, 0.3)), 1, 0.02)
# The mass ends more than ten standard deviations ahead of the front's last position.
WAVE = Problem(TravellingWave(speed=10, alpha=2), 2, 0.02)


def solved(problem):
    return limit_of(problem).result


def similarity_constant(supercooling):
    """The k of Λ = k·√(2t), for the constant density supercooling/α."""
    return optimize.brentq(
        lambda k: math.sqrt(math.pi) * k * special.erfcx(k) - supercooling, 0, 1e3, xtol=1e-15
    )


def assert_follows(problem, exact):
    """`exact` gives the loss for t > 0."""
    result = solved(problem)
    later = result.t > 0
    error = np.abs(result.loss[later] - exact(result.t[later])).max()
    assert error <= result.diagnostics["error_estimate"] <= AT_ROWS
    t = problem.horizon * np.append(np.linspace(0, 1, 10**4)[1:], np.geomspace(1e-100, 1, 10**4))
    assert np.abs(limit_curve(problem).at(t) - exact(t)).max() <= BETWEEN_ROWS


@pytest.mark.parametrize(("supercooling", "horizon"), [(0.01, 1), (0.5, 0.01), (0.999, 1e-4)])
def test_a_constant_density_gives_the_similarity_solution(supercooling, horizon):
    problem = Problem({"kind": "uniform", "high": 1 / supercooling}, 1, horizon)
    assert_follows(problem, lambda t: similarity_constant(supercooling) * np.sqrt(2 * t))


def test_the_travelling_wave_keeps_its_speed():
    assert_follows(WAVE, lambda t: WAVE.density.speed * t / WAVE.alpha)


def test_the_mass_that_a_jump_takes_leaves_no_trace():
    # The front jumps to where 0.2 + x/2 = x, and then sees a constant density of 1/2.
    problem = Problem(blocks((0, 0.01, 0.2), (0, 1.6, 0.8)), 1, 0.01)
    assert limit_curve(problem).jumps == [(0, 0, pytest.approx(0.4, abs=AT_ROWS))]
    assert_follows(problem, lambda t: 0.4 + similarity_constant(0.5) * np.sqrt(2 * t))


@pytest.mark.parametrize("horizon", [1, 1e6, 1e12])
def test_without_feedback_the_loss_is_the_chance_of_first_passage(horizon):
    # For a unit exponential start, reflection gives 1 − exp(t/2)·erfc(√(t/2)).
    problem = Problem("exponential:mean=1", 1e-12, horizon)
    assert_follows(problem, lambda t: 1 - special.erfcx(np.sqrt(t / 2)))


@pytest.mark.parametrize("a", [2.5, 8, 30])
def test_a_critical_density_starts_as_its_power_law(a):
    # A front far faster than diffusion obeys dt/dΛ = 2α·deficit, up to a share O(t/Λ²).
    problem = Problem({"kind": "monomial", "a": a}, 1, 1e-30)
    factor = (a + 1) * (a + 2) / (2 * problem.density.c)
    assert_follows(problem, lambda t: (factor * t) ** (1 / (a + 2)))


def test_the_reference_values_up_to_the_first_jump_are_met():
    for key, rows in reference("limit").groupby(["density", "alpha"]):
        solution = limit_curve(Problem(*key, rows.t.max()))
        assert (np.abs(solution.at(rows.t.to_numpy()) - rows.loss) <= rows.tolerance).all()
        assert not solution.jumps


@pytest.mark.parametrize("row", list(reference("jumps").itertuples()), ids=lambda row: row.alpha)
def test_the_reference_jumps_are_met(row):
    ((t, before, after),) = limit_curve(Problem(row.density, row.alpha, 0.008)).jumps
    assert t == pytest.approx(row.t, abs=2e-6)
    assert (before, after) == pytest.approx((row.loss_before, row.loss_after), abs=2e-3)


@pytest.mark.parametrize("problem", [Problem(GAMMA, 0.8, 1.3), ONE_JUMP, TWO_JUMPS])
def test_the_scheme_approaches_the_limit_from_below(problem):
    meshes = np.array([800, 1600, 3200])
    schemes, solution = [curve(on_grid(problem, int(n))) for n in meshes], limit_curve(problem)
    for lower in schemes:
        assert (lower.loss <= solution.at(lower.t) + BETWEEN_ROWS).all()
    assert (np.diff([m1_distance(lower, solution) for lower in schemes]) < 0).all()
    # The scheme's error is a series in n^(−1/2). The last term found bounds those left out.
    final = [lower.loss[-1] for lower in schemes]
    rough, fine = (np.polyfit(meshes[k:] ** -0.5, final[k:], 2 - k)[-1] for k in (1, 0))
    assert abs(solution.loss[-1] - fine) <= abs(fine - rough) < solution.loss[-1] - final[-1]


def test_the_rates_against_the_limit_are_those_of_the_reference_table():
    meshes = [25, 50, 100, 200, 400, 800]
    for row in reference("table1").itertuples():
        problem = Problem({"kind": "monomial", "a": row.a}, row.alpha, 1e-4)
        errors = [sup_distance(curve(on_grid(problem, n)), limit_curve(problem)) for n in meshes]
        rate = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
        assert rate == pytest.approx(row.vs_limit, abs=0.003)


@pytest.mark.parametrize(
    ("density", "alpha", "horizon", "jumps"),
    [
        ("monomial:a=8", 1.5, 1e-4, 0),
        (GAMMA, 1.18, 0.1, 0),
        (GAMMA, 1.19, 0.1, 1),
        (GAMMA, 1.5, 1e30, 1),
        (GAMMA, 0.8, 1e-100, 0),
        ("gamma:shape=0.1,scale=10", 0.1, 1, 1),
        ("exponential:mean=1", 1, 1, 0),
        ("uniform:high=1", 1, 1, 1),
        ("uniform:low=5,high=6", 1, 0.01, 0),
        ("uniform:low=1000,high=1001", 1, 1e7, 0),
        ("uniform:low=0.4,high=0.400001", 1, 1, 1),
        ("uniform:low=1e-9,high=0.5", 1, 1, 1),
        ({"kind": "scipy", "name": "halfcauchy"}, 1, 1e6, 0),
        ({"kind": "scipy", "name": "beta", "a": 2, "b": 0.3}, 1, 1, 0),
        (TWO_JUMPS.density, 1, 0.02, 2),
        (blocks(*[(0.02 + k / 5, 0.04 + k / 5, 0.2) for k in range(5)]), 0.98, 1, 5),
    ],
)
def test_rows_rise_from_zero_to_the_horizon_and_repeat_a_time_only_at_a_jump(
    density, alpha, horizon, jumps
):
    result = solved(Problem(density, alpha, horizon))
    assert (result.t[0], result.loss[0], result.t[-1]) == (0, 0, horizon)
    assert (np.diff(result.t) >= 0).all()
    assert (np.diff(result.loss, append=1) >= 0).all()
    assert len(result.t) - len(set(result.t)) == jumps
    assert (result.t[2:] > result.t[:-2]).all()
    assert "warning" not in result.diagnostics


def test_scaling_space_by_c_and_time_by_its_square_keeps_the_loss():
    scaled = limit_curve(Problem("gamma:shape=1.5,scale=500", 1500, 8000))
    ((t, *losses),), ((scaled_t, *scaled_losses),) = limit_curve(ONE_JUMP).jumps, scaled.jumps
    assert abs(scaled_t / 1e6 - t) <= 2 * solved(ONE_JUMP).diagnostics["jump_time_error"]
    assert scaled_losses == pytest.approx(losses, abs=2 * AT_ROWS)
    assert scaled.loss[-1] == pytest.approx(limit_curve(ONE_JUMP).loss[-1], abs=2 * AT_ROWS)


def test_a_horizon_at_a_jump_changes_neither_side_of_it():
    ((t, *sides),) = limit_curve(ONE_JUMP).jumps
    margin = 2 * solved(ONE_JUMP).diagnostics["jump_time_error"]
    final = [solved(Problem(GAMMA, 1.5, t + shift)).loss[-1] for shift in (-margin, margin)]
    # The loss moves like the root of the time on both sides, with a factor below ten.
    assert final == pytest.approx(sides, abs=10 * math.sqrt(margin))


def test_a_table_of_a_million_jagged_rows_acts_as_its_local_mean():
    # The teeth move no mass further than their width, so F is off by at most 1e-6/8.
    x = np.linspace(0, 2, 10**6 + 1)
    jagged = Problem(PiecewiseLinear.through(x, np.arange(len(x)) % 2.0), 1, 0.01)
    exact = similarity_constant(0.5) * np.sqrt(2 * solved(jagged).t)
    assert np.abs(solved(jagged).loss - exact).max() <= AT_ROWS


def test_a_start_too_steep_for_doubles_is_reported():
    diagnostics = solved(Problem("monomial:a=100", 1, 1e-4)).diagnostics
    assert diagnostics["error_estimate"] > AT_ROWS
    assert "first rows" in diagnostics["warning"]


def test_a_solve_that_runs_out_of_work_says_so_and_bounds_its_error(monkeypatch):
    true_loss = solved(ONE_JUMP).loss[-1]
    monkeypatch.setattr(accuracy, "_WORK", 1e5)
    result = limit_of.__wrapped__(ONE_JUMP).result
    assert "only up to t =" in result.diagnostics["warning"]
    assert abs(result.loss[-1] - true_loss) <= result.diagnostics["error_estimate"]
    with pytest.raises(StefanSweepError, match="only up to t ="):
        limit.state_before(ONE_JUMP, ONE_JUMP.horizon)


def test_a_solve_that_is_too_coarse_says_so(monkeypatch):
    monkeypatch.setattr(accuracy, "_DIGITS", (-2, 8))  # the first has only 16 panels
    result = limit_of.__wrapped__(Problem("uniform:low=1.3,high=1.4", 1, 1)).result
    assert "good only to about" in result.diagnostics["warning"]


def test_a_restart_stores_the_warning_of_its_limit_so_that_a_sweep_shows_it(monkeypatch):
    monkeypatch.setattr(accuracy, "_DIGITS", (-2, 8))
    problem = Problem("uniform:low=1.3,high=1.4", 1, 1.1)
    assert "good only to about" in solve(problem, Method("grid", n=2, restart=1)).warning


def test_a_restart_that_runs_out_of_panels_says_so(monkeypatch):
    problem, method = Problem("point:x=1", 0.1, 1), Method("grid", n=2, restart=0.5)
    assert not solve(problem, method).warning
    x = np.linspace(0, 1, 401)
    rough = Problem((x, 1 + 0.9 * (-1) ** np.arange(len(x))), 0.1, 1e-3)
    monkeypatch.setattr(start, "_MOST_RESTART_PANELS", 0)
    monkeypatch.setattr(start, "TARGET", 1e-8)
    assert "restart is good only" in solve(rough, Method("grid", n=2, restart=1e-8)).warning


@pytest.mark.parametrize(("alpha", "is_in_doubt"), [(0.8, True), (0.81, False), (0.799999, False)])
def test_a_jump_that_a_function_owes_to_its_tables_error_is_reported(alpha, is_in_doubt):
    problem = Problem((lambda x: 1.25 * (1 - x**4), (0, 1)), alpha, 1e-3)
    assert ("table's own error" in (limit_of(problem).warning or "")) == is_in_doubt


def test_scales_beyond_doubles_are_refused():
    with pytest.raises(InputError, match="too far apart"):
        solved(Problem(GAMMA, 1e-200, 1))


@pytest.mark.parametrize("t", [1e-10, 1e-5, 0.01])
def test_the_survivors_match_the_similarity_solution(t):
    state, k = limit.state_before(Problem("uniform:high=2", 1, 1), t), similarity_constant(0.5)
    z = np.append(0, np.geomspace(1e-8, 6, 200))
    exact = 0.5 * (1 - special.erfc(k + z) / special.erfc(k))
    assert state.density(z * math.sqrt(2 * t)) == pytest.approx(exact, abs=AT_ROWS)


def test_the_survivors_keep_the_shape_of_the_travelling_wave():
    state, x = limit.state_before(WAVE, 0.01), np.linspace(-0.1, 1, 111)
    assert state.front == pytest.approx(WAVE.density.speed * 0.01, abs=AT_ROWS)
    assert state.density(x) == pytest.approx(WAVE.density.pdf(x), abs=AT_ROWS)


@pytest.mark.parametrize("t", [0.001, 0.0023, 0.008])
def test_the_survivors_hold_the_mass_that_is_not_lost(t):
    state, log_x = limit.state_before(ONE_JUMP, t), np.linspace(-25, 3, 2001)
    mass = integrate.trapezoid(state.density(np.exp(log_x)) * np.exp(log_x), log_x)
    assert state.loss == pytest.approx(limit_curve(ONE_JUMP).at(np.array([t]))[0], abs=BETWEEN_ROWS)
    assert mass == pytest.approx(1 - state.loss, abs=AT_ROWS)


@pytest.mark.parametrize(("jump", "nudge"), [(0, 0), (0, 1e-10), (1, -1e-10), (1, 0)])
def test_a_jump_ends_where_the_mass_before_it_first_falls_short(jump, nudge):
    t, before, after = limit_curve(TWO_JUMPS).jumps[jump]
    state = limit.state_before(TWO_JUMPS, t * (1 + nudge))
    log_x = np.linspace(-25, math.log(after - before), 4001)
    x = np.exp(log_x)
    surplus = integrate.cumulative_simpson((state.density(x) - 1) * x, x=log_x)
    assert state.loss == pytest.approx(before, abs=AT_ROWS)
    assert surplus.min() >= -AT_ROWS
    assert surplus[-1] == pytest.approx(0, abs=AT_ROWS)
    assert state.density(x[-1]) < 1 < state.density(x).max()


def test_the_state_before_time_zero_is_the_initial_law():
    problem, x = Problem("exponential:mean=0.5", 1, 1), np.linspace(0, 3, 7)
    state = limit.state_before(problem, 0)
    assert (state.loss, state.front) == (0, 0)
    assert (state.density(x) == problem.density.pdf(x)).all()
