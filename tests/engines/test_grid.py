"""The grid engine against reference values, closed forms and a dense, direct quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from stefan_sweep.analysis.distances import m1_distance, sup_distance
from stefan_sweep.analysis.rates import decay_rate
from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid import panels, survivors
from stefan_sweep.model.densities.piecewise import PiecewiseLinear
from stefan_sweep.model.problem import Problem
from tests.engines.dense import dense_loss
from tests.engines.grid_runs import (
    INITIAL_JUMP,
    ONE_JUMP,
    QUADRATURE,
    SCHEMES,
    SMOOTH,
    curve,
    given_times,
    graded,
    limit_curve,
    on_grid,
)
from tests.reference import GAMMA, reference

REFERENCE_RUNS = list(reference("scheme").groupby(["density", "alpha", "horizon", "n"]))
REFERENCE_TOLERANCE = 2e-7
COARSE = [25, 50, 100, 200, 400, 800]


@pytest.mark.parametrize(("key", "rows"), REFERENCE_RUNS, ids=[str(k) for k, _ in REFERENCE_RUNS])
def test_the_reference_losses_are_met_and_a_lag_off_by_one_would_miss_them(key, rows):
    loss = on_grid(Problem(*key[:3]), int(key[3])).loss
    assert np.abs(loss[rows.step] - rows.loss).max() < REFERENCE_TOLERANCE
    inner = rows[rows.step < key[3]]
    for slip in (-1, 1):
        assert np.abs(loss[inner.step + slip] - inner.loss).min() > REFERENCE_TOLERANCE


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("problem", "mesh"),
    [
        (SMOOTH, graded(1)),
        (SMOOTH, graded(2)),
        (SMOOTH, graded(12, 0.5)),
        (SMOOTH, graded(5, 3)),
        (SMOOTH, given_times((0, 0.002, 0.5, 0.502, 0.504, 1.2, 1.202, 1.3))),
        (Problem(GAMMA, 2, 0.02), graded(24)),
        (INITIAL_JUMP, graded(20)),
        (Problem("gamma:shape=0.3,scale=2", 0.3, 1), graded(20)),
        (Problem("uniform:low=0.1,high=0.3", 0.4, 0.004), graded(40)),
        (Problem("scipy:name=pareto,b=0.5,scale=0.2", 0.5, 1), graded(20)),
        (Problem("monomial:a=0.5", 0.1, 1e-3), graded(30)),
    ],
    ids=lambda value: getattr(getattr(value, "density", None), "kind", None),
)
def test_the_loss_is_that_of_a_dense_quadrature(problem, mesh, scheme):
    result = on_grid(problem, mesh, scheme)
    assert result.loss == pytest.approx(dense_loss(problem, result.t, scheme), abs=QUADRATURE)


@pytest.mark.parametrize(
    "density",
    ["gamma:shape=1e6,scale=1e-6", "scipy:name=beta,a=2,b=0.2", "scipy:name=levy"],
    ids=["spike", "unbounded", "heavy tail"],
)
def test_without_feedback_the_bridge_gives_the_law_of_the_first_passage(density):
    problem = Problem(density, 1e-12, 2)
    result = on_grid(problem, 40, "bridge")
    for m in (1, 40):
        # P(X_0- < |B_t|), with the density's median and its end as hints for the quadrature.
        exact, _ = integrate.quad(
            lambda x, t=result.t[m]: 2 * stats.norm.pdf(x, 0, t**0.5) * problem.density.cdf(x),
            *(0, 12),
            points=[0.99, 1, 1.01],
            epsabs=QUADRATURE / 10,
            epsrel=0,
            limit=200,
        )
        assert result.loss[m] == pytest.approx(exact, abs=QUADRATURE)


def test_the_plain_scheme_starts_with_two_equal_losses_after_the_initial_jump():
    loss = on_grid(INITIAL_JUMP, 10).loss
    assert loss[0] == loss[1] == pytest.approx(0.7968121, abs=5e-8)
    assert loss[2] > loss[1]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("density", ["uniform:high=0.5", "uniform:low=0.1,high=0.3"])
def test_all_the_mass_can_be_lost_but_no_more(density, scheme):
    loss = on_grid(Problem(density, 1, 0.01), 400, scheme).loss
    assert 1 - QUADRATURE < loss[-1] <= 1
    assert (np.diff(loss) >= 0).all()


def test_a_table_with_a_million_points_gives_the_loss_of_its_formula():
    x = np.linspace(0, 2, 10**6)
    # The monomial density with a = 1 and α = 1 is a straight line.
    table = on_grid(Problem(PiecewiseLinear.through(x, 1 - x / 2), 0.5, 0.01), 50).loss
    formula = on_grid(Problem(Problem("monomial:a=1", 1, 1).density, 0.5, 0.01), 50).loss
    assert table == pytest.approx(formula, abs=QUADRATURE)


def test_halving_the_step_raises_the_loss_and_the_bridge_lies_between_plain_and_limit():
    coarse, fine = on_grid(ONE_JUMP, 400), on_grid(ONE_JUMP, 800)
    bridge = on_grid(ONE_JUMP, 800, "bridge")
    assert (coarse.loss[1:] < fine.loss[2::2]).all()
    assert (fine.loss[1:] < bridge.loss[1:]).all()
    assert (bridge.loss[1:] < limit_curve(ONE_JUMP).at(bridge.t[1:])).all()


def test_the_reference_errors_through_a_jump_are_met():
    fine = curve(on_grid(ONE_JUMP, 25600))
    for row in reference("errors").query("alpha == 1.5 and n <= 1600").itertuples():
        coarse = curve(on_grid(ONE_JUMP, row.n))
        assert sup_distance(coarse, fine) == pytest.approx(row.sup_vs_25600, abs=1e-4)
        assert m1_distance(coarse, fine) == pytest.approx(row.m1_vs_25600, abs=1e-4)


def test_the_reference_rates_of_the_most_nearly_critical_density_are_met():
    problem = Problem("monomial:a=8", 1.5, 1e-4)
    (row,) = reference("table1").query("a == 8 and alpha == 1.5").itertuples()
    for sizes, against, expected in [
        (COARSE, curve(on_grid(problem, 25600)), row.vs_25600),
        (COARSE, limit_curve(problem), row.vs_limit),
        ([6400, 12800, 25600], limit_curve(problem), row.vs_limit_n6400_to_25600),
    ]:
        errors = [sup_distance(curve(on_grid(problem, n)), against) for n in sizes]
        assert decay_rate(np.array(sizes), np.array(errors)) == pytest.approx(expected, abs=0.002)


def test_the_work_of_a_step_does_not_grow_with_the_number_of_steps(monkeypatch):
    diffuse, counts = panels.diffuse, []

    def counting_diffuse(*arguments):
        result = diffuse(*arguments)
        counts[-1] += len(result)
        return result

    monkeypatch.setattr(panels, "diffuse", counting_diffuse)
    for n in (256, 4096):
        counts.append(0)
        on_grid.__wrapped__(SMOOTH, n)
    # Sixteen times the steps: n·log n would give 16 × 12/8.
    assert counts[1] / counts[0] < 16 * 12 / 8


def test_a_front_too_sudden_to_resolve_is_refused(monkeypatch):
    monkeypatch.setattr(survivors, "_LARGEST_WIDTH", 100)
    with pytest.raises(InputError, match="too sudden for the grid"):
        on_grid.__wrapped__(Problem("uniform:low=0.001,high=0.5", 1, 1e-5), 200)
