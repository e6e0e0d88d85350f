import pickle
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.model.densities import make_density

DATA = Path(__file__).parents[2] / "data"
EVERY_KIND = [
    "gamma:shape=1.5,scale=0.5",
    "monomial:a=2",
    "monomial:a=0.5,c=0.1",
    "exponential:rate=2",
    "uniform:low=0.5,high=2",
    "lognorm:s=0.5",
    "triang:c=0.3,loc=1,scale=2",
    "mielke:k=10,s=4",
    "geninvgauss:p=2,b=1.5",
    "0.1*gamma:shape=2,scale=0.1+0.7*uniform:low=1,high=2+0.2*weibull_min:c=2",
    "table:path=example_table.csv",
    "samples:path=example_samples.csv",
]


@pytest.fixture(scope="module", params=EVERY_KIND)
def density(request):
    return make_density(request.param, 1.0, DATA)


def test_the_cdf_is_the_integral_of_the_pdf(density):
    edges = np.union1d(density.breakpoints, [0.3, 1.1, 3.0])
    pieces = [integrate.quad(density.pdf, *ends)[0] for ends in pairwise(edges)]
    assert density.cdf(edges[1:]) == pytest.approx(np.cumsum(pieces), abs=1e-8)


def test_all_mass_lies_on_the_positive_half_line(density):
    assert density.cdf([-1, 0, 1e100]).tolist() == [0, 0, 1]
    assert density.pdf([-1, 1e100]).tolist() == [0, 0]


def test_the_quantile_inverts_the_cdf(density):
    probability = np.array([[1e-6, 0.3], [0.9, 1 - 1e-6]])
    assert density.cdf(density.quantile(probability)) == pytest.approx(probability, abs=1e-10)


def test_the_deficit_is_the_line_minus_the_cdf(density):
    x = np.linspace(0, 5, 21)
    assert density.deficit(x, 0.7) == pytest.approx(x / 0.7 - density.cdf(x), abs=1e-12)


def test_a_stated_mode_is_the_only_peak(density):
    if density.mode is not None:
        assert (np.diff(density.pdf(np.linspace(0, density.mode))) >= 0).all()
        assert (np.diff(density.pdf(density.mode + np.linspace(0, 5))) <= 0).all()


def test_a_density_survives_the_trip_to_a_worker(density):
    copy = pickle.loads(pickle.dumps(density))
    assert {copy, density} == {density}
    assert copy.identity() == density.identity()
    assert copy.cdf(1.2) == density.cdf(1.2)


def test_the_gamma_density_takes_a_scale_not_a_rate():
    x = np.linspace(0, 3)
    gamma = make_density("gamma:shape=1.5,scale=0.5", 1)
    assert gamma.pdf(x) == pytest.approx(stats.gamma.pdf(x, 1.5, scale=0.5))


@pytest.mark.parametrize("a, alpha", [(1, 1), (2, 0.5), (8, 1.5)])
def test_the_default_monomial_falls_from_critical_to_zero(a, alpha):
    monomial = make_density({"kind": "monomial", "a": a}, alpha)
    assert monomial.end == pytest.approx(alpha * (a + 1) / a, rel=1e-14)
    assert monomial.pdf([0, monomial.end]) == pytest.approx([1 / alpha, 0], abs=1e-12)


def test_the_monomial_deficit_keeps_its_digits_near_zero():
    deficit = make_density("monomial:a=8,c=0.09", 1).deficit(1e-3, 1)
    assert deficit == pytest.approx(1e-29, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "one, other",
    [
        ("exponential:mean=0.5", "exponential:rate=2"),
        ("lognorm:s=0.5", "scipy:name=lognorm,s=5e-1,loc=0,scale=1"),
        ("0.3*exponential:mean=1+0.7*uniform:high=2", "0.7*uniform:high=2+exponential:mean=1"),
    ],
)
def test_two_spellings_of_one_density_have_one_identity(one, other):
    assert make_density(one, 1).identity() == make_density(other, 1).identity()


def test_weights_that_do_not_sum_to_one_are_scaled_with_a_notice():
    with pytest.warns(StefanSweepWarning, match="sum to 4"):
        mixture = make_density("1*uniform:high=1+3*uniform:low=1,high=2", 1)
    assert mixture.cdf(1) == 0.25


@pytest.mark.parametrize(
    "description, message",
    [
        ("gama:shape=2", "kind = gama is not known. Did you mean gamma"),
        ({"shape": 2}, "kind is missing"),
        ("poisson:mu=2", "kind = poisson is not known"),
        ("gamma:shape=2", "scale is missing"),
        ("gamma:shape=nan,scale=1", "shape = nan is not finite"),
        ("monomial:a=1,c=0.9", "c = 0.9 is too large.*c <= 0.5"),
        ("uniform:low=2,high=1", "high = 1 is not above low = 2"),
        ("exponential:mean=1,rate=1", "scale, mean and rate"),
        ("norm:loc=10", "kind = norm has mass below 0"),
        ("expon:loc=-1", "kind = expon has mass below 0.*Raise loc to 0"),
        ("lognorm:s=-1", "s = -1 is outside the range"),
        ("lognorm:sigma=1", "sigma .* not a known key"),
        ("scipy:name=lognrm", "name = lognrm .*Did you mean lognorm"),
        ("studentized_range:k=3,df=10", "kind = studentized_range .*table"),
        ("0.5*uniform:high=1+0.5*gamma:shape=-1,scale=1", "components.2.shape = -1"),
        ("-1*uniform:high=1+2*uniform:high=2", "components.1.weight = -1"),
        ("uniform:high=1+uniform:high=2", "components has 2 entries with no weight"),
        ("0*uniform:high=1+0*uniform:high=2", "components has weights that sum to 0"),
        ({"kind": "mixture", "components": []}, r"components = \[\]"),
    ],
)
def test_a_wrong_density_is_refused_by_its_key(description, message):
    with pytest.raises(InputError, match=f"^density.{message}"):
        make_density(description, 1)


def test_the_usual_densities_leave_the_slow_libraries_unloaded():
    code = (
        "import sys; from stefan_sweep.model.densities import *; import stefan_sweep.study.keys;"
        "make_density('gamma:shape=2,scale=1', 1).cdf(1);"
        "assert not {'scipy.stats', 'openpyxl', 'chardet'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
