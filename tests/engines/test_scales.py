"""Problems whose lengths, losses or first jump are far from the size of α."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import integrate

import stefan_sweep
from stefan_sweep import (
    Problem,
    StefanSweepWarning,
    fit_rate,
    m1_distance,
    simulate,
    sup_distance,
)
from stefan_sweep.engines.grid import start, survivors
from tests.engines.grid_runs import SCHEMES, on_grid
from tests.engines.test_limit import blocks, similarity_constant

limit = cache(stefan_sweep.limit)


def gamma(shape, alpha, horizon):
    return Problem({"kind": "gamma", "shape": shape, "scale": 0.5}, alpha, horizon)


def test_a_jump_that_comes_after_a_short_horizon_is_not_made():
    assert limit(gamma(1.5, 100, 1e-11)).loss[-1] == pytest.approx(1.574e-8, abs=0.001e-8)
    assert limit(gamma(1.5, 100, 1e-10)).jump_t.item() == pytest.approx(6.825e-11, abs=0.001e-11)


def test_an_early_jump_has_its_own_time():
    assert limit(gamma(1.1, 3, 0.01)).jump_t.item() == pytest.approx(7.36e-18, abs=0.01e-18)


@pytest.mark.parametrize(("shape", "alpha"), [(1.1, 3), (1.02, 1.5)])
def test_the_schemes_jump_closes_in_on_the_limits_however_early(shape, alpha):
    time = limit(gamma(shape, alpha, 0.01)).jump_t.item()
    problem = gamma(shape, alpha, 4 * time)
    runs = [on_grid(problem, n, "bridge") for n in (2000, 8000)]
    coarse, fine = (run.t[run.loss > 0.5][0] / time - 1 for run in runs)
    assert 0 < fine < coarse / 2


@pytest.mark.filterwarnings("ignore:The limit jumps after")
@pytest.mark.parametrize("shape", [1.1, 1.02, 1.0001])
def test_the_m1_error_falls_across_a_jump_that_is_too_early_for_any_mesh(shape):
    problem = gamma(shape, 3, 0.01)
    solution = limit(problem)
    assert solution.loss[0] == 0 < solution.jump_t.item()
    errors = [m1_distance(simulate(problem, n, engine="grid"), solution) for n in (100, 400, 1600)]
    assert 0.01 > errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def test_a_jump_too_soon_to_time_says_so_in_its_error():
    with pytest.warns(StefanSweepWarning, match="too soon to be timed"):
        solution = stefan_sweep.limit(gamma(1.0001, 3, 0.01))
    assert solution.jump_t_error.item() >= solution.jump_t.item()


@pytest.mark.filterwarnings("ignore:.*too soon to be timed")
@pytest.mark.parametrize("gap", [1e-6, 1e-12])
def test_a_jump_soon_after_that_at_time_zero_stays_apart_from_it(gap):
    density = blocks((0, 0.1, 0.3), (0.3 + gap, 0.31, 0.3), (2, 3, 0.4))
    solution = limit(Problem(density, 1, 1e-3))
    assert solution.jump_size.values == pytest.approx([0.3, 0.3], abs=1e-5)
    assert solution.jump_t[0] == 0 < solution.jump_t[1] < 10 * gap**2


def test_a_tiny_jump_does_not_hide_an_ordinary_one():
    speck = "1e-8*uniform:low=1e-9,high=2e-9+gamma:shape=1.5,scale=0.5"
    first, second = limit(Problem(speck, 1.5, 0.008)).jump_t.values
    assert first < 1e-18 and second == pytest.approx(0.00227, abs=1e-5)


def test_the_bridge_has_order_one_where_the_loss_is_small():
    problem = gamma(3, 1, 1e-4)
    runs = {n: simulate(problem, n, engine="grid", scheme="bridge") for n in (100, 400, 1600)}
    solution = limit(problem)
    errors = {n: sup_distance(run, solution) for n, run in runs.items()}
    # With so little feedback the bridge is exact at its mesh times, so it misses just one step.
    last_steps = [(run.loss[-1] - run.loss[-2]).item() for run in runs.values()]
    assert list(errors.values()) == pytest.approx(last_steps, rel=2e-3)
    assert fit_rate(errors).rate.item() == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    ("density", "horizon"),
    [
        ("gamma:shape=3,scale=0.5", 1e-12),
        ("gamma:shape=10,scale=0.5", 1e-4),
        ("beta:a=3,b=2", 1e-9),
    ],
)
def test_a_loss_too_small_to_move_the_front_is_the_chance_of_first_passage(density, horizon):
    problem = Problem(density, 1, horizon)

    def reflected(z):
        return problem.density.cdf(z * math.sqrt(horizon)) * math.exp(-z * z / 2)

    chance = integrate.quad(reflected, 0, 12, epsabs=0)[0] * math.sqrt(2 / math.pi)
    assert limit(problem).loss[-1] == pytest.approx(chance, rel=1e-6, abs=0)


@pytest.mark.parametrize("horizon", [0.002, 1e-5, 1e-12])
def test_the_stated_error_covers_the_lines_between_rows_and_little_more(horizon):
    solution = limit(Problem("uniform:high=1", 0.5, horizon))
    t = (solution.t.values[1:] + solution.t.values[:-1]) / 2
    exact = similarity_constant(0.5) * np.sqrt(2 * t) / 0.5
    worst = np.abs(np.interp(t, solution.t, solution.loss) - exact).max()
    assert worst <= solution.limit_error <= 2 * worst


def test_the_error_of_a_jumps_time_covers_what_scaling_changes():
    # Scaling by 3 rounds differently, and a far horizon places the panels differently.
    near = limit(Problem("uniform:low=0.0547,high=1", 1.11, 0.0248))
    far = limit(Problem("uniform:low=0.1641,high=3", 3.33, 90))
    assert abs(far.jump_t / 9 - near.jump_t) <= near.jump_t_error < 1e-6 * near.jump_t


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_far_move_gives_the_numbers_of_panels_all_along_the_way(scheme, monkeypatch):
    def run(far):
        monkeypatch.setattr(survivors, "_FAR_MOVE", far)
        field = {"times": np.linspace(0, 2e-6, 21), "bins": 30, "x_max": 3}
        return simulate(gamma(1.1, 3, 1e-5), 100, engine="grid", scheme=scheme, field=field)

    skipping, walking = run(20), run(math.inf)
    assert 0 < np.abs(skipping.loss - walking.loss).max() < 1e-12
    assert np.abs(skipping.temperature - walking.temperature).max() < 1e-10


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sudden_jump_takes_no_more_panels_than_a_usual_run(scheme, monkeypatch):
    project = start.Distribution.project

    def bounded(self, origin, low, high, sd):
        assert (high - low) / sd < 1e4
        return project(self, origin, low, high, sd)

    monkeypatch.setattr(start.Distribution, "project", bounded)
    problem = gamma(1.1, 2, 1e-12)
    final = simulate(problem, 400, engine="grid", scheme=scheme).loss[-1].item()
    # After the jump the loss gains about √T, and the scheme is late by a part of that.
    assert 0 < limit(problem).loss[-1].item() - final < 1e-7


@pytest.mark.parametrize(
    ("cancelling", "exact", "alpha", "horizon"),
    [
        ("semicircular:loc=1", "beta:a=1.5,b=1.5,scale=2", 1, 1e-16),
        ("semicircular:loc=1", "beta:a=1.5,b=1.5,scale=2", 1e4, 1e-15),
        ("truncnorm:a=0,b=40", "halfnorm", 1.24, 1e-16),
        ("pareto:b=2,loc=-1", "lomax:c=2", 0.495, 1e-24),
    ],
)
def test_a_law_whose_f_cancels_near_zero_acts_as_its_exact_twin(cancelling, exact, alpha, horizon):
    problems = [Problem(density, alpha, horizon) for density in (cancelling, exact)]
    found, expected = map(limit, problems)
    assert found.loss[-1].item() == pytest.approx(expected.loss[-1].item(), rel=1e-6, abs=0)
    assert (np.abs(found.jump_t - expected.jump_t) <= found.jump_t_error).all()
    found, expected = (on_grid(problem, 20).loss[-1] for problem in problems)
    assert found == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore:The limit jumps after")
@pytest.mark.parametrize("alpha", [1e5, 1e9, 1e11, 1e20])
def test_overwhelming_mass_behind_a_gap_is_taken_in_one_jump(alpha):
    solution = limit(Problem("uniform:low=1,high=2", alpha, 1))
    assert solution.loss[-1].item() == pytest.approx(1) and solution.limit_error < 1e-6
    assert 0 < solution.jump_t.item() < 1
