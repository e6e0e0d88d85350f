"""The temperature field on the grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from stefan_sweep.model.densities.piecewise import PiecewiseLinear, running_mass
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.problem import Problem
from tests.engines.grid_runs import (
    INITIAL_JUMP,
    ONE_JUMP,
    QUADRATURE,
    SCHEMES,
    SMOOTH,
    adaptive,
    graded,
    limit_curve,
    on_grid,
)


def bin_means(antiderivative, request):
    return np.diff(antiderivative(request.edges)) / np.diff(request.edges)


def similarity_solution():
    """A flat density of 1/2 with α = 1, and the integral of its u(T, ·)."""
    problem = Problem("uniform:high=2", 1, 0.01)
    k = optimize.brentq(lambda k: np.sqrt(np.pi) * k * special.erfcx(k) - 0.5, 0, 2)
    width = np.sqrt(2 * problem.horizon)

    def antiderivative(x):
        z = np.maximum(x / width, k)
        rise = z * (special.erf(z) - special.erf(k)) + np.exp(-z * z) / np.sqrt(np.pi)
        return 0.5 * width * rise / special.erfc(k)

    return problem, antiderivative


def travelling_wave(speed=2):
    """The density (1 − exp(−2vx))/α, whose α gives it unit mass on [0, 2].

    The wave is slow, since an order shows only once the front's error is well below 1/(2v).
    """
    x = np.linspace(0, 2, 20001)
    shape = -np.expm1(-2 * speed * x)
    alpha = running_mass(x, shape)[-1]
    problem = Problem(PiecewiseLinear.through(x, shape), alpha, 0.01)

    def antiderivative(x):
        ahead = np.maximum(x - speed * problem.horizon, 0)
        return (ahead + np.expm1(-2 * speed * ahead) / (2 * speed)) / alpha

    return problem, antiderivative


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("problem", "mesh", "restart"),
    [
        (SMOOTH, graded(50), 0.0),
        (INITIAL_JUMP, graded(50, 4), 0.0),
        (ONE_JUMP, graded(200), 0.0),
        (ONE_JUMP, graded(50), 0.002),
        (ONE_JUMP, adaptive(0.02), 0.0),
    ],
    ids=["smooth", "graded", "jump", "restart", "adaptive"],
)
def test_the_mass_of_the_field_is_one_minus_the_loss(problem, mesh, restart, scheme):
    start = restart or 0.0
    times = start + (problem.horizon - start) * np.array([0, 2e-7, 0.02, 0.35, 0.4, 1])
    request = FieldRequest(tuple(times), x_max=25, bins=500)
    result = on_grid(problem, mesh, scheme, field=request, restart=restart)
    mass = result.temperature.mean(axis=1) * request.x_max
    assert mass == pytest.approx(1 - result.loss[request.steps(result.t)], abs=QUADRATURE)
    assert (result.temperature >= 0).all()


def test_before_any_loss_the_field_is_the_free_diffusion_of_the_density():
    problem, request = (
        Problem("uniform:low=0.1,high=0.6", 0.1, 0.04),
        FieldRequest((0.01,), x_max=1, bins=50),
    )

    def antiderivative(x):
        z = (x - np.array([[0.1], [0.6]])) / 0.1
        ramps = z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return np.where(x > 0, 0.1 * (ramps[0] - ramps[1]) / 0.5, 0)  # bin 0 takes all x < 0

    (field,) = on_grid(problem, 4, field=request).temperature
    assert field == pytest.approx(bin_means(antiderivative, request), abs=QUADRATURE * request.bins)


@pytest.mark.parametrize("solution", [similarity_solution, travelling_wave])
@pytest.mark.parametrize(("scheme", "order"), [("plain", 0.5), ("bridge", 1)])
def test_the_field_converges_to_the_exact_solutions(solution, scheme, order):
    problem, antiderivative = solution()
    request = FieldRequest((problem.horizon,), x_max=1, bins=20)
    exact = bin_means(antiderivative, request)
    coarse, fine = (
        np.abs(on_grid(problem, graded(n, 2), scheme, field=request).temperature - exact).max()
        for n in (100, 1600)
    )
    assert fine / coarse < 16 ** (-0.9 * order)


def test_the_field_rises_above_one_over_alpha_at_the_front_before_a_jump():
    ((time, _, _),) = limit_curve(ONE_JUMP).jumps
    request = FieldRequest((0, time), x_max=0.5, bins=500)
    result = on_grid(ONE_JUMP, adaptive(1e-3), "bridge", field=request)
    fronts = ONE_JUMP.alpha * result.loss[request.steps(result.t)]
    first_above = request.edges[(result.temperature > 1 / ONE_JUMP.alpha).argmax(axis=1)]
    # At first the excess is out of the front's reach. By the jump, the front has all but met it.
    gap_at_first, gap_at_jump = first_above - fronts
    assert 0 < gap_at_jump < np.sqrt(time) < gap_at_first


def test_an_adaptive_mesh_holds_the_times_of_the_field():
    request = FieldRequest((0, 0.001, 0.0010001, 0.005), x_max=1, bins=10)
    assert np.isin(request.times, on_grid(ONE_JUMP, adaptive(0.02), field=request).t).all()


def test_asking_for_the_field_changes_neither_the_loss_nor_the_field_at_other_times():
    request = FieldRequest((0.001, 0.003, 0.008), x_max=3, bins=30)
    result = on_grid(ONE_JUMP, 100, field=request)
    last_only = on_grid(ONE_JUMP, 100, field=replace(request, times=(0.008,)))
    assert (result.loss == on_grid(ONE_JUMP, 100).loss).all()
    assert (result.temperature[-1] == last_only.temperature[0]).all()
