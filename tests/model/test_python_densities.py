import math

import numpy as np
import pytest
from scipy import stats

from stefan_sweep import InputError, Problem, limit, sup_distance

pytestmark = pytest.mark.filterwarnings("error")


def density(given):
    return Problem(given, 1, 1).density


@pytest.mark.parametrize(
    ("law", "text"),
    [
        (stats.gamma(1.5, scale=0.5), "gamma:shape=1.5,scale=0.5"),
        (stats.gamma(1.5, 0.1, 0.5), "scipy:name=gamma,a=1.5,loc=0.1,scale=0.5"),
        (stats.expon(scale=2), "exponential:mean=2"),
        (stats.uniform(1, 2), "uniform:low=1,high=3"),
        (stats.lognorm(s=np.float64(0.5)), "lognorm:s=0.5"),
        (stats.beta(2, b=3, scale=4), "beta:a=2,b=3,scale=4"),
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
    ],
)
def test_what_is_no_density_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        density(given)
