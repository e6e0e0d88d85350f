import math

import numba
import numpy as np
import pytest
from scipy import stats

from stefan_sweep import InputError, Problem, limit, simulate, sup_distance

pytestmark = pytest.mark.filterwarnings("error")


def density(given):
    return Problem(given, 1, 1).density


def lognormal(x):
    return math.exp(-2 * math.log(x) ** 2) / (x * math.sqrt(math.pi / 2))


@pytest.mark.parametrize(
    ("law", "text"),
    [
        (stats.gamma(1.5, scale=0.5), "gamma:shape=1.5,scale=0.5"),
        (stats.gamma(1.5, 0.1, 0.5), "scipy:name=gamma,a=1.5,loc=0.1,scale=0.5"),
        (stats.expon(scale=2), "exponential:mean=2"),
        (stats.uniform(1, 2), "uniform:low=1,high=3"),
        (stats.lognorm(s=np.float64(0.5)), "lognorm:s=0.5"),
        (stats.beta(2, b=3, scale=4), "beta:a=2,b=3,scale=4"),
        (stats.truncnorm(0, np.inf), "truncnorm:a=0,b=.inf"),
    ],
)
def test_a_frozen_law_is_the_density_of_its_name(law, text):
    assert density(law) == density(text)


def test_two_arrays_are_the_file_that_holds_them(tmp_path):
    x, f = np.array([2, 0, 0.5]), np.array([0, 0, 1])
    np.savetxt(tmp_path / "f.txt", np.c_[x, f])
    assert density((x, f)) == density(f"table:path={tmp_path / 'f.txt'}")
    assert density([x.tolist(), f.tolist()]) == density(np.array([x, f]))


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ((stats.gamma(1.5, scale=0.5).pdf, (0, np.inf)), stats.gamma(1.5, scale=0.5)),
        ((lambda x: math.exp(-x), 0, math.inf), stats.expon()),
        ((lambda x: 2 / (1 + x) ** 3, (0, np.inf)), stats.lomax(2)),
        ((lambda x: 1e6 * np.exp(-1e6 * x), (0, np.inf)), stats.expon(scale=1e-6)),
        ((lambda x: 0.5, (1, 3)), stats.uniform(1, 2)),
        ((lambda x: 1.0 if 0.3 < x < 1.3 else 0.0, (0, 2)), stats.uniform(0.3, 1)),
        (
            {"function": lambda x: x * (1 - x), "support": (0, 1), "normalise": True},
            stats.beta(2, 2),
        ),
        (stats.make_distribution(stats.rayleigh)(), stats.rayleigh()),
        ((lognormal, (0, 40)), stats.lognorm(0.5)),
        ((numba.njit(lognormal), (0, 40)), stats.lognorm(0.5)),
        ((lambda x: lognormal(x - 1), (1, np.inf)), stats.lognorm(0.5, loc=1)),
        ((lambda x: [lognormal(each) for each in x], (0, 40)), stats.lognorm(0.5)),
        ((lambda x: (1 - x * x) / (1 - x) / (1 + x), (0, 1)), stats.uniform()),
        ((lambda x: (0.3 - 3 * x) / 0.015, (0, 0.1)), stats.triang(0, scale=0.1)),
    ],
)
def test_a_function_is_followed_to_its_stated_accuracy(given, law):
    x = law.ppf(np.linspace(0.001, 0.999, 500))
    table = density(given)
    assert np.abs(table.cdf(x) - law.cdf(x)).max() < 2e-7
    assert np.abs(table.pdf(x) - law.pdf(x)).max() < 3e-7 * law.pdf(x).max()


def test_a_function_counts_by_its_values_and_has_its_laws_jump():
    law = stats.gamma(1.5, scale=0.5)
    assert density((law.pdf, (0, 20))) == density((lambda x: law.pdf(x), [0, 20]))
    assert density((lambda x: 2 * x, (0, 1))) != density((lambda x: 2 - 2 * x, (0, 1)))
    ours, exact = (limit(Problem(given, 1.5, 0.008)) for given in ((law.pdf, (0, np.inf)), law))
    assert ours.first_jump_t.item() == pytest.approx(exact.first_jump_t.item(), rel=1e-5)
    assert sup_distance(*(each.sel(t=slice(0.003, None)) for each in (ours, exact))) < 1e-5


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.norm(), "mass below 0"),
        (stats.poisson(3), "discrete"),
        (stats.gamma, "without its parameters"),
        (np.exp, "no support"),
        ((np.exp, (-1, 1)), "0 <= low < high"),
        ((np.sin, (0, 7)), "0 or more"),
        ((lambda x: 0.5 / np.sqrt(x), (0, 1)), "unbounded"),
        ((lambda x: 1 / (1 + x), (0, np.inf)), "never ends"),
        ((lambda x: x, (0, 1)), "has mass 0.5"),
        (([0, 1, 2], [1, 1]), "one for each x"),
        (([0, 1], [1, np.nan]), r"density\[1\] = nan"),
        (([0, 1, 2], np.ma.masked_equal([0, 1, 0.01], 0.01)), "masked"),
        ((lambda x: -math.log(1 - x), (0, 1)), "inf at x = 1.*unbounded"),
        ((lambda x: math.sqrt(1 - x), (0, 2)), "undefined at x = 1.0"),
        ((lambda x: np.ma.masked_less(np.ones_like(x), 2), (0, 1)), "undefined"),
        (stats.lognorm(np.inf), "s = inf is outside the range"),
        (stats.foldnorm(np.inf), "c = inf is outside the range"),
    ],
)
def test_what_is_no_density_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        density(given)


def test_a_truncated_law_may_have_no_upper_end():
    x = np.linspace(0, 5, 11)
    assert density(stats.truncexpon(np.inf)).cdf(x) == pytest.approx(1 - np.exp(-x), abs=1e-15)
    problem = Problem(stats.truncnorm(-2, np.inf, loc=1, scale=0.5), 0.3, 0.5)
    assert simulate(problem, 10, engine="grid").final_loss == pytest.approx(0.17089, abs=5e-6)


def test_a_formula_that_loses_its_digits_near_an_end_is_not_taken_for_unbounded():
    bose = density((lambda x: x / (np.exp(x) - 1) * 6 / np.pi**2, (0, np.inf)))
    assert bose.pdf(1.0) == pytest.approx(6 / np.pi**2 / (np.e - 1), rel=3e-7)
