"""The wider model on the grid, and the noisy engines against it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from stefan_sweep import Problem, limit, simulate, sup_distance
from tests.engines.dense import dense_loss
from tests.engines.fronts import FRONTS, POINT, RUNS, SCHEMES, ZIGZAG
from tests.engines.grid_runs import QUADRATURE, on_grid
from tests.reference import GAMMA, model_cases

REFERENCE = [
    (problem, rows.scheme.iloc[0] or "plain", rows)
    for problem, rows in model_cases("scheme", "scheme")
]
EACH_REFERENCE = pytest.mark.parametrize(
    ("problem", "scheme", "rows"), REFERENCE, ids=range(len(REFERENCE))
)
# The chance that luck fails any one of the statistical tests.
CHANCE = 1e-4


@EACH_REFERENCE
def test_the_grid_meets_the_reference(problem, scheme, rows):
    assert np.abs(on_grid(problem, 100, scheme).loss[rows.step] - rows.loss).max() < 2e-7


@pytest.mark.parametrize("engine", ["particles", "binomial"])
@EACH_REFERENCE
def test_the_noisy_engines_meet_the_reference_within_their_noise(problem, scheme, rows, engine):
    seeds, particles = 10, 50_000
    keys = {"scheme": scheme, "engine": engine, "particles": particles}
    runs = np.array([simulate(problem, 100, seed=k, **keys).loss for k in range(seeds)])[
        :, rows.step
    ]
    # Where losses are so rare that all seeds may agree, that of one particle is the least error.
    error = np.maximum(stats.sem(runs), 1 / particles / seeds)
    allowed = stats.t.isf(CHANCE / 2 / len(rows), seeds - 1) * error
    assert (np.abs(runs.mean(0) - rows.loss) <= allowed).all()


@pytest.mark.parametrize(("name", "scheme"), [run for run in RUNS if run[0] != "all lost"])
def test_the_loss_is_that_of_a_dense_quadrature(name, scheme):
    run = simulate(FRONTS[name], 12, engine="grid", scheme=scheme)
    expected = dense_loss(FRONTS[name], run.t.values, scheme)
    assert run.loss.values == pytest.approx(expected, abs=QUADRATURE)


def test_the_bridge_is_exact_for_a_straight_front():
    run = simulate(
        Problem(POINT, 0, 1, drift=-0.7, volatility=0.8), 5, engine="grid", scheme="bridge"
    )
    exact = stats.invgauss.cdf(run.t, mu=0.8**2 / (0.5 * 0.7), scale=(0.5 / 0.8) ** 2)
    assert run.loss.values == pytest.approx(exact, abs=QUADRATURE)


@pytest.mark.parametrize("scheme", ["plain", "implicit"])
def test_without_feedback_the_mean_over_scenarios_is_the_loss_without_common_noise(scheme):
    alone, count = Problem(POINT, 0, 1, drift=0.3), 600
    shared = (replace(alone, correlation=0.7, scenario=k) for k in range(count))
    runs = np.array([on_grid(problem, 8, scheme).loss[2:] for problem in shared])
    allowed = stats.t.isf(CHANCE / 2 / runs.shape[1], count - 1) * stats.sem(runs)
    assert (np.abs(runs.mean(0) - on_grid(alone, 8, scheme).loss[2:]) < allowed).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_vanishing_delay_gives_the_undelayed_scheme(scheme):
    problem = Problem(GAMMA, 1.5, 0.008)
    delayed = on_grid(replace(problem, delay=1e-9), 50, scheme).loss
    assert delayed == pytest.approx(on_grid(problem, 50, scheme).loss, abs=QUADRATURE)


@pytest.mark.parametrize("name", ["running off", "log", "all lost"])
def test_the_implicit_scheme_lies_between_the_plain_one_and_the_limit(name):
    plain, implicit = (on_grid(FRONTS[name], 100, each) for each in ("plain", "implicit"))
    solution = limit(FRONTS[name])
    assert (plain.loss[1:] <= implicit.loss[1:] + QUADRATURE).all()
    assert (implicit.loss <= np.interp(implicit.t, solution.t, solution.loss) + 1e-6).all()


def test_the_plain_scheme_is_near_the_limit_of_a_start_moved_up_by_siegmunds_constant():
    """Its error is then of order Δ. A constant that is off by a tenth would leave order √Δ."""

    def gap(n, constant):
        moved = Problem(f"point:x={0.5 + constant * 0.8 / n**0.5}", 0.3, 1, volatility=0.8)
        scheme = on_grid(Problem(POINT, 0.3, 1, volatility=0.8), n)
        return abs(scheme.loss[-1] - limit(moved).loss[-1].item())

    assert gap(400, 0.5826) / gap(6400, 0.5826) == pytest.approx(16, rel=0.25)
    assert gap(6400, 0.5826) < min(gap(6400, 0.52), gap(6400, 0.64)) / 3


@pytest.mark.parametrize("name", ["melting with log", "zigzag", "delayed"])
def test_a_restart_and_an_adaptive_mesh_converge_to_the_limit(name):
    problem, keys = FRONTS[name], {"engine": "grid", "scheme": "bridge"}
    solution, start = limit(problem), problem.horizon / 2
    late = [simulate(problem, n, restart=start, **keys) for n in (150, 600)]
    adaptive = [simulate(problem, tolerance=tolerance, **keys) for tolerance in (4e-3, 1e-3)]
    for coarse, fine in (late, adaptive):  # the bridge is of first order
        assert sup_distance(fine, solution) < sup_distance(coarse, solution) / 3
    front = np.interp(start, solution.t, solution.front)
    assert late[0].front[0].item() == pytest.approx(front, abs=1e-5)


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_the_field_holds_the_survivors_and_the_particles_agree_with_it(name, scheme):
    problem, particles = FRONTS[name], 100_000
    field = {"times": [problem.horizon / 2, problem.horizon], "bins": 40}
    grid, noisy = (
        simulate(problem, 20, scheme=scheme, field=field, **keys)
        for keys in ({"engine": "grid"}, {"particles": particles})
    )
    width = (grid.x[1] - grid.x[0]).item()
    assert grid.x[0] - width / 2 < grid.front.min() + 1e-15
    for run, beyond in ((grid, 1e-7), (noisy, 1 / particles)):
        survivors = 1 - run.loss.sel(t=run.field_t).values
        assert run.temperature.sum("x").values * width == pytest.approx(survivors, abs=beyond)
    # A front that is off by the loss's noise moves mass, so bins are compared where none answers.
    calm = replace(problem, alpha=0)
    exact, counted = (
        simulate(calm, 20, scheme=scheme, field=field, **keys).temperature
        for keys in ({"engine": "grid"}, {"particles": particles})
    )
    width = (exact.x[1] - exact.x[0]).item()
    low, high = stats.binom.interval(1 - CHANCE / exact.size, particles, exact * width)
    counts = np.rint(counted * width * particles)
    assert ((low <= counts) & (counts <= high)).all()


def test_an_adaptive_mesh_does_not_step_over_a_shock():
    problem = Problem(POINT, 0, 1, shock=[[0.5, 0], [0.502, -0.5], [0.504, 0]])
    run = simulate(problem, engine="grid", scheme="bridge", tolerance=0.02)
    assert run.loss[-1] == pytest.approx(limit(problem).loss[-1].item(), abs=1e-6)


def test_a_front_that_cannot_fall_keeps_its_bins_from_zero():
    run = simulate(Problem(GAMMA, 0.8, 1, drift=-1), 4, engine="grid", field=[1])
    assert run.x[0] == pytest.approx((run.x[1] - run.x[0]) / 2)
    fallen = simulate(Problem(GAMMA, 0.8, 1, shock=ZIGZAG), 4, engine="grid", field=[1])
    assert fallen.x[0] < -0.4
