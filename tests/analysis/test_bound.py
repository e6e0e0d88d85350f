import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from stefan_sweep.analysis.bound import theorem_bound
from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.problem import Problem

GAMMA = "gamma:shape=1.5,scale=0.5"
GAMMA_LAW = stats.gamma(1.5, scale=0.5)
GAMMA_PEAK = GAMMA_LAW.pdf(0.25)


def remark_window(psi, sup, alpha, delta):
    logarithm = math.log(max(1, (2 * sup + psi - 1 / alpha) / psi))
    c6 = min(math.pi * psi**2 / (288 * sup**2), 1 / (3 * logarithm) if logarithm else math.inf)
    return c6 * delta**2


def remark_bound(psi, sup, alpha, delta, window, step):
    """The simplified form of the paper's remark, for a constant ψ."""
    c1 = (psi - max(2 * sup + psi - 1 / alpha, 0) * math.exp(-(delta**2) / (3 * window))) / 4
    c4 = 192 * math.sqrt(2) * (sup / c1 + max(alpha * sup, 1))
    c5 = sup / (48 * math.sqrt(2 * math.pi) * psi)
    return c4 * math.sqrt(step) * (math.sqrt(math.log(math.ceil(window / step) / 2)) + c5)


@pytest.mark.parametrize("horizon", [0.8, 1e-8])
def test_a_density_that_rises_from_zero_gives_the_simplified_bound(horizon):
    n = 10**14
    bound = theorem_bound(Problem(GAMMA, 1.3, horizon), n)
    psi = 1 / 1.3 - GAMMA_LAW.pdf(bound.delta)
    expected = remark_bound(psi, GAMMA_PEAK, 1.3, bound.delta, bound.window, horizon / n)
    assert bound.total == pytest.approx(expected, rel=1e-7)
    assert bound.window <= remark_window(psi, GAMMA_PEAK, 1.3, bound.delta) * (1 + 1e-12)
    assert bound.covers_horizon == (horizon == 1e-8)
    assert not bound.vacuous


def test_the_window_is_the_widest_that_any_delta_gives():
    widths = [
        remark_window(1 / 1.3 - GAMMA_LAW.pdf(delta), GAMMA_PEAK, 1.3, delta)
        for delta in np.linspace(0.02, 0.05, 300)
    ]
    assert theorem_bound(Problem(GAMMA, 1.3, 0.8), 100).window == pytest.approx(max(widths), 1e-4)


def test_a_gap_before_a_dense_block_is_used_in_full():
    bound = theorem_bound(Problem("uniform:low=0.5,high=0.7", 1, 1), 100)
    assert bound.window == pytest.approx(remark_window(1, 5, 1, 0.5), rel=1e-6)


@pytest.mark.parametrize(
    "density, psi",
    [("monomial:a=1", lambda x: min(x / 2, 1)), ("exponential:mean=1", lambda x: -math.expm1(-x))],
)
@pytest.mark.parametrize("n", [800, 10**12])
def test_a_critical_density_gives_the_theorem_evaluated_by_quadrature(density, psi, n):
    horizon = 1e-4
    bound = theorem_bound(Problem(density, 1, horizon), n)
    delta, step, q = bound.delta, horizon / n, stats.norm.ppf(0.25)

    def integral(function, x):
        return integrate.quad(function, 0, x, points=[min(2, x)], epsabs=0, epsrel=1e-7)[0]

    def inverse(function, value):
        return optimize.brentq(lambda x: integral(function, x) - value, 1e-9, delta, rtol=1e-8)

    c2 = psi(delta / 2) - (1 + psi(delta / 2)) * math.exp(-7 * delta**2 / (24 * horizon))
    c3 = (math.sqrt(2 / math.pi) - q * psi(delta)) * delta / 2
    second = 192 * math.sqrt(2 * step * math.log(n / 2))
    second += 2 * inverse(psi, 2 * math.sqrt(step / math.pi))
    first = inverse(lambda y: c2 * math.erfc((c3 / integral(psi, y) - q) / 2**0.5) / 2, second)
    assert horizon <= math.pi / 8 * integral(psi, delta / 6) ** 2
    assert bound.second_term == pytest.approx(second, rel=1e-6)
    assert bound.total == pytest.approx(first + second, rel=1e-5)


@pytest.mark.parametrize("a", [1, 2, 4, 8])
def test_the_second_term_has_the_conjectured_order(a):
    problem = Problem(f"monomial:a={a}", 0.5, 1e-4)
    coarse, fine = (theorem_bound(problem, n).second_term for n in (10**20, 10**22))
    assert math.log(coarse / fine, 100) == pytest.approx(1 / (2 * (a + 1)), abs=1e-3)


def test_the_bound_lies_above_the_first_step_of_an_exact_solution():
    problem = Problem("uniform:high=2", 1, 1)
    n = 10**9
    error_in_first_step = 2 * 0.3060015905 * math.sqrt(1 / n)
    assert error_in_first_step < theorem_bound(problem, n).total < 1


def test_after_a_jump_at_time_zero_the_margin_is_that_of_the_mass_left():
    bound = theorem_bound(Problem("exponential:mean=0.5", 1, 1), 10**20)
    psi = 1 - 2 * math.exp(-2 * 0.7968121)
    assert bound.total == pytest.approx(remark_bound(psi, 2, 1, bound.delta, 1, 1e-20), rel=1e-5)


@pytest.mark.parametrize(
    "density, alpha, horizon, covers",
    [(GAMMA, 1.3, 0.8, False), (GAMMA, 0.8, 1.3, True), ("monomial:a=2", 1, 1e-4, True)],
)
def test_on_the_papers_examples_the_bound_is_vacuous(density, alpha, horizon, covers):
    bound = theorem_bound(Problem(density, alpha, horizon), 25600)
    assert bound.vacuous
    assert bound.covers_horizon == covers == math.isfinite(bound.total)
    assert 0 < bound.second_term < bound.total


@pytest.mark.parametrize("n", [1, 2])
def test_a_window_of_two_steps_or_fewer_has_no_bound(n):
    assert theorem_bound(Problem(GAMMA, 0.8, 1e-12), n).total == math.inf


@pytest.mark.parametrize("density", ["gamma:shape=0.5,scale=1", "uniform:high=1", "lognorm:s=1"])
def test_a_density_without_a_known_margin_is_refused_by_name(density):
    problem = Problem(density, 1, 1)
    with pytest.raises(InputError, match="Use gamma with shape >= 1, monomial"):
        theorem_bound(problem, 100)
