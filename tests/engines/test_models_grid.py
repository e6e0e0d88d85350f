"""The wider model on the grid, and the noisy engines against it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from stefan_sweep import Problem, simulate
from stefan_sweep.analysis.distances import sup_distance
from stefan_sweep.engines.field_bins import field_request
from stefan_sweep.model import schemes
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.dense import dense_loss
from tests.engines.fronts import FRONTS, POINT, RUNS, SCHEMES, ZIGZAG
from tests.engines.grid_runs import QUADRATURE, adaptive, curve, limit_curve, limit_of, on_grid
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
    methods = (
        Method(engine, scheme=scheme, particles=particles, n=100, seed=k) for k in range(seeds)
    )
    runs = np.array([solve(problem, method).loss[0, 0, rows.step] for method in methods])
    # Where losses are so rare that all seeds may agree, that of one particle is the least error.
    error = np.maximum(stats.sem(runs), 1 / particles / seeds)
    allowed = stats.t.isf(CHANCE / 2 / len(rows), seeds - 1) * error
    assert (np.abs(runs.mean(0) - rows.loss) <= allowed).all()


@pytest.mark.parametrize(("name", "scheme"), [run for run in RUNS if run[0] != "all lost"])
def test_the_loss_is_that_of_a_dense_quadrature(name, scheme):
    run = on_grid(FRONTS[name], 12, scheme)
    expected = dense_loss(FRONTS[name], run.t, scheme)
    assert run.loss == pytest.approx(expected, abs=QUADRATURE)


def test_the_bridge_is_exact_for_a_straight_front():
    run = on_grid(Problem(POINT, 0, 1, drift=-0.7, volatility=0.8), 5, "bridge")
    exact = stats.invgauss.cdf(run.t, mu=0.8**2 / (0.5 * 0.7), scale=(0.5 / 0.8) ** 2)
    assert run.loss == pytest.approx(exact, abs=QUADRATURE)


def test_without_feedback_the_mean_over_scenarios_is_the_loss_without_common_noise():
    alone, count = Problem(POINT, 0, 1, drift=0.3), 600

    def losses(problem):
        return [on_grid.__wrapped__(problem, 8, each).loss[2:] for each in ("plain", "implicit")]

    runs = np.array([losses(replace(alone, correlation=0.7, scenario=k)) for k in range(count)])
    allowed = stats.t.isf(CHANCE / 2 / runs.shape[-1], count - 1) * stats.sem(runs)
    assert (np.abs(runs.mean(0) - losses(alone)) < allowed).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_vanishing_delay_gives_the_undelayed_scheme(scheme):
    problem = Problem(GAMMA, 1.5, 0.008)
    delayed = on_grid(replace(problem, delay=1e-9), 50, scheme).loss
    assert delayed == pytest.approx(on_grid(problem, 50, scheme).loss, abs=QUADRATURE)


@pytest.mark.parametrize("name", ["running off", "log", "all lost"])
def test_the_implicit_scheme_lies_between_the_plain_one_and_the_limit(name):
    plain, implicit = (on_grid(FRONTS[name], 100, each) for each in ("plain", "implicit"))
    assert (plain.loss[1:] <= implicit.loss[1:] + QUADRATURE).all()
    assert (implicit.loss <= limit_curve(FRONTS[name]).at(implicit.t) + 1e-6).all()


def test_the_plain_scheme_is_near_the_limit_of_a_start_moved_up_by_siegmunds_constant():
    """Its error is then of order Δ. A constant that is off by a tenth would leave order √Δ."""

    def gap(n, constant):
        moved = Problem(f"point:x={0.5 + constant * 0.8 / n**0.5}", 0.3, 1, volatility=0.8)
        scheme = on_grid(Problem(POINT, 0.3, 1, volatility=0.8), n)
        return abs(scheme.loss[-1] - limit_curve(moved).loss[-1])

    assert gap(400, 0.5826) / gap(6400, 0.5826) == pytest.approx(16, rel=0.25)
    assert gap(6400, 0.5826) < min(gap(6400, 0.52), gap(6400, 0.64)) / 3


@pytest.mark.parametrize("name", ["melting with log", "zigzag", "delayed"])
def test_a_restart_and_an_adaptive_mesh_converge_to_the_limit(name):
    problem = FRONTS[name]
    solution, start = limit_of(problem), problem.horizon / 2
    late = [solve(problem, Method("grid", scheme="bridge", restart=start, n=n)) for n in (150, 600)]
    chosen = [curve(on_grid(problem, adaptive(tolerance), "bridge")) for tolerance in (4e-3, 1e-3)]
    for runs in ([each.curve() for each in late], chosen):
        coarse, fine = (sup_distance(run, solution.curve()) for run in runs)
        assert fine < coarse / 3  # the bridge is of first order
    front = np.interp(start, solution.t, solution.front()[0, 0])
    assert late[0].front()[0, 0, 0] == pytest.approx(front, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The field's bins are")
@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_the_field_holds_the_survivors_and_the_particles_agree_with_it(name, scheme):
    particles, horizon = 100_000, FRONTS[name].horizon

    def both_engines(problem):
        field = field_request({"times": [horizon / 2, horizon], "bins": 40}, 0.0, problem)
        on_mesh = Method("grid", scheme=scheme, n=20, field=field)
        methods = on_mesh, replace(on_mesh, engine="particles", particles=particles)
        return field, *(solve(problem, method) for method in methods)

    field, grid, noisy = both_engines(FRONTS[name])
    assert field.x_min < grid.front().min() + 1e-15
    for run, beyond in ((grid, 1e-7), (noisy, 1 / particles)):
        mass = run.temperature[0, 0] @ np.diff(field.edges)
        assert mass == pytest.approx(1 - run.loss[0, 0, [10, 20]], abs=beyond)
    # A front that is off by the loss's noise moves mass, so bins are compared without feedback.
    field, *runs = both_engines(replace(FRONTS[name], alpha=0))
    exact, counted = (run.temperature * np.diff(field.edges) for run in runs)
    low, high = stats.binom.interval(1 - CHANCE / exact.size, particles, exact)
    counts = np.rint(counted * particles)
    assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.parametrize("name", ["zigzag", "jump at zero", "delayed"])
def test_a_scheme_without_a_lag_counts_the_plain_schemes_loss_a_step_earlier(name, monkeypatch):
    problem = FRONTS[name]
    field = FieldRequest((problem.horizon / 2,), x_min=-4, x_max=16, bins=200)
    plain = on_grid(problem, 20, field=field)
    monkeypatch.setitem(schemes.SCHEMES, "plain", schemes.Scheme("counts a loss at once"))
    prompt = on_grid.__wrapped__(problem, 20, field=field)
    assert (prompt.loss[:-1] == plain.loss[1:]).all()
    mass = prompt.temperature[0] @ np.diff(field.edges)
    assert mass == pytest.approx(1 - prompt.loss[10], abs=QUADRATURE)


def test_an_adaptive_mesh_does_not_step_over_a_shock():
    problem = Problem(POINT, 0, 1, shock=[[0.5, 0], [0.502, -0.5], [0.504, 0]])
    run = on_grid(problem, adaptive(0.02), "bridge")
    assert run.loss[-1] == pytest.approx(limit_curve(problem).loss[-1], abs=1e-6)


def test_a_front_that_cannot_fall_keeps_its_bins_from_zero():
    run = simulate(Problem(GAMMA, 0.8, 1, drift=-1), 4, engine="grid", field=[1])
    assert run.x[0] == pytest.approx((run.x[1] - run.x[0]) / 2)
    fallen = simulate(Problem(GAMMA, 0.8, 1, shock=ZIGZAG), 4, engine="grid", field=[1])
    assert fallen.x[0] < -0.4
