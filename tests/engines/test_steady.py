"""The steady rates of neurons."""

import numpy as np
import pytest
import scipy

from stefan_sweep import InputError, Problem, StefanSweepWarning, steady_rates
from tests.networks import brunel, neurons
from tests.reference import network_cases

pytestmark = pytest.mark.filterwarnings("ignore:A search has found")


def rates(**keys):
    return steady_rates(neurons(**keys)).steady_rate.values


@pytest.mark.parametrize(
    ("problem", "rows"),
    list(network_cases("steady", density="point:x=1", horizon=1)),
    ids=lambda _: "",
)
def test_they_meet_the_reference_in_all_its_digits(problem, rows):
    found = steady_rates(problem)
    assert [f"{rate:.9f}" for rate in found.steady_rate.values] == rows.rates.item().split()
    assert found.state_count == found.sizes["state"]


def test_two_states_meet_and_vanish_at_the_coupling_that_nnmt_gives():
    assert (len(rates(alpha=2.100967755)), len(rates(alpha=2.100967765))) == (2, 0)


@pytest.mark.parametrize(
    ("inhibition", "hertz"), [(-0.5, [37.9496971] * 2), (-0.6, [1.36343664, 10.5752771])]
)
def test_brunels_network_has_the_rates_that_nnmt_gives(inhibition, hertz):
    found = 1000 * steady_rates(brunel([[0.1, inhibition], [0.1, -0.5]])).steady_rate.isel(state=0)
    assert [float(f"{rate:.9g}") for rate in found.sel(group=["E", "I"]).values] == hertz
    assert found.sel(group="total") == pytest.approx(np.dot([0.8, 0.2], hertz))


@pytest.mark.parametrize("drift", [-300, -3, 0, 0.5, 6, 30])
def test_a_lone_neuron_has_siegerts_rate(drift):
    ends = (drift - 1) / 2**0.5, drift / 2**0.5
    integral = scipy.integrate.quad(lambda z: scipy.special.erfcx(-z), *ends, epsrel=1e-13)[0]
    assert rates(alpha=0, drift=drift) * np.pi**0.5 * integral == pytest.approx([1], rel=1e-11)


def test_the_search_among_equal_groups_finds_all_three_states_of_one():
    keys = {"alpha": 1.5, "refractory": 0.025}
    assert rates(**keys, groups=["a", "b", "c"]) == pytest.approx(np.tile(rates(**keys), (4, 1)))


def test_groups_that_do_not_touch_have_every_pair_of_states():
    alone = rates(alpha=1.5)
    found = rates(alpha=1.5, groups={"a": {"share": 1}, "b": {"share": 2}}, exposures=np.eye(2))
    assert pytest.approx(np.array([[a, b] for b in alone for a in alone])) == found[:2].T


def test_the_search_finds_all_states_of_four_such_groups_and_says_that_it_is_one():
    with pytest.warns(StefanSweepWarning, match="there may be more"):
        found = rates(alpha=1.5, refractory=0.02, groups=list("abcd"), exposures=np.eye(4))
    assert found.shape == (5, 3**4)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Problem("point:x=1", 1, 1, leak=1), "reset is needed"),
        (Problem("point:x=1", 1, 1, reset=1), "leak is needed"),
        (neurons(correlation=0.5), "correlation"),
    ],
)
def test_a_model_with_no_steady_rate_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        steady_rates(problem)
