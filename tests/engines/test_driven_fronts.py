"""Fronts that a drift or a shock moves far faster than the particles diffuse."""

import warnings

import numpy as np
import pytest
from scipy import special

from stefan_sweep import InputError, Problem, StefanSweepWarning, limit, simulate
from stefan_sweep.engines.corrections import is_corrected
from stefan_sweep.engines.request import build_simulation

# What the manual promises of a small loss.
SHARE = 3e-5
SPIKE = [[0.3, 0], [0.301, -0.3], [0.302, 0]]


def first_passage(t, drift, volatility=1.0):
    """The chance that a particle from x = 1 has reached 0. No factor of it overflows."""
    sd = volatility * np.sqrt(t)
    ends_below, mirrored = -(1 + drift * t) / sd, (drift * t - 1) / sd
    if drift > 0:
        return special.ndtr(ends_below) + np.exp(-2 * drift) * special.ndtr(mirrored)
    reflected = np.exp(-(ends_below**2) / 2) * special.erfcx(-mirrored / np.sqrt(2)) / 2
    return special.ndtr(ends_below) + reflected


def largest_error(found, *model):
    t = found.t.values
    t = np.union1d(t, (t[1:] + t[:-1]) / 2)[1:]
    return np.abs(np.interp(t, found.t, found.loss) - first_passage(t, *model)).max()


@pytest.mark.parametrize(("drift", "horizon"), [(5, 1), (10, 1), (15, 10), (60, 1e4), (0, 0.005)])
def test_a_safe_banks_small_loss_has_its_digits(drift, horizon):
    found = limit(Problem("point:x=1", 0, horizon, drift=drift))
    assert largest_error(found, drift) <= found.limit_error <= SHARE * found.final_loss


def test_so_has_its_early_loss_at_a_chosen_time():
    found = limit(Problem("point:x=1", 0, 1, drift=10), times=0.04)
    assert found.loss.item() == pytest.approx(first_passage(0.04, 10), rel=SHARE, abs=0)


@pytest.mark.parametrize("keys", [{}, {"delay": 0.1}, {"feedback": "log"}], ids=str)
def test_a_feedback_that_is_too_weak_to_tell_leaves_those_digits(keys):
    found = limit(Problem("point:x=1", 1, 10, drift=15, **keys))
    assert largest_error(found, 15) <= found.limit_error <= SHARE * found.final_loss


def test_a_small_loss_keeps_its_digits_through_a_shocks_sharp_turns():
    """A shock that begins as a drift must first give the drift's loss."""
    problem = Problem("point:x=1", 0, 1, shock=[[0.3, 3], [0.3001, 2], [0.3002, 3], [1, 10]])
    found = limit(problem, times=[0.3, 1])
    assert found.loss[0].item() == pytest.approx(first_passage(0.3, 10), rel=SHARE, abs=0)
    assert found.limit_error <= SHARE * found.final_loss
    # The spike takes at least those who lie behind its tip. Few of them were lost before.
    behind_tip = special.ndtr(-3 / np.sqrt(0.3001))
    assert behind_tip < found.final_loss < 1.05 * behind_tip + found.loss[0]


def test_a_front_that_a_tiny_loss_drives_back_does_not_depend_on_the_horizon():
    short, long = (limit(Problem("point:x=1", -1e10, T), times=1) for T in (1, 100))
    assert long.front.item() == pytest.approx(
        short.front.item(), abs=1e10 * long.limit_error.item()
    )
    assert long.limit_error <= SHARE * long.final_loss


@pytest.mark.parametrize("volatility", [1e-6, 1e-8, 1e-10, 1e-12])
def test_the_stated_error_holds_at_a_tiny_volatility(volatility):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", StefanSweepWarning)
        found = limit(Problem("point:x=1", 0, 1, drift=-1, volatility=volatility))
    assert largest_error(found, -1, volatility) <= found.limit_error
    assert bool(heard) == (volatility < 1e-8)


@pytest.mark.parametrize("scheme", ["plain", "bridge", "implicit"])
@pytest.mark.parametrize("duration", [1e-3, 1e-7])
def test_an_adaptive_mesh_follows_a_quick_shock(scheme, duration):
    shock, tolerance = [[0.3, 0], [0.3 + duration, -0.3], [0.3 + 2 * duration, 0]], 3e-3
    problem = Problem("point:x=0.5", 0.4, 1, shock=shock)
    run = simulate(problem, engine="grid", scheme=scheme, tolerance=tolerance)
    assert run.largest_rise < 3 * tolerance and run.n < 2 / tolerance
    if scheme == "bridge":  # it is of the first order, so each step's lag is all its error
        ends = [0.3, 0.3 + 2 * duration]
        in_shock = run.loss.sel(t=ends).diff("t") - limit(problem, times=ends).loss.diff("t")
        assert abs(in_shock.item()) < tolerance


@pytest.mark.parametrize(
    ("model", "method", "was_wrong"),
    [
        ({"drift": 10}, {"engine": "limit"}, True),
        ({"drift": 10}, {"engine": "critical"}, True),
        ({"drift": 10}, {"engine": "grid", "n": 10, "restart": 0.5}, True),
        ({"alpha": -1e10}, {"engine": "limit"}, True),
        ({"drift": -1, "volatility": 1e-8}, {"engine": "limit"}, True),
        ({"shock": SPIKE}, {"engine": "grid", "tolerance": 0.003}, True),
        ({"drift": 10}, {"engine": "grid", "n": 10}, False),
        ({"drift": 1}, {"engine": "limit"}, False),
        ({"alpha": -1}, {"engine": "limit"}, False),
        ({"shock": SPIKE}, {"engine": "limit"}, False),
        ({"drift": 1}, {"engine": "grid", "tolerance": 0.003}, False),
    ],
    ids=str,
)
def test_just_the_cells_that_release_1_1_got_wrong_are_corrected(model, method, was_wrong):
    problem = Problem("point:x=1", **{"alpha": 1, "horizon": 1} | model)
    assert is_corrected(build_simulation(problem, method), since=2) == was_wrong


@pytest.mark.parametrize(
    "model",
    [
        {"drift": 1e308},
        {"alpha": 1e308, "feedback": "log"},
        {"shock": [[0.5, 1e308], [0.6, -1e308]]},
    ],
)
def test_a_front_beyond_the_floating_point_numbers_is_refused(model):
    with pytest.raises(InputError, match="larger unit"):
        simulate(Problem("uniform:high=2", **{"alpha": 1, "horizon": 10} | model), 4, particles=9)


@pytest.mark.filterwarnings("error")
def test_a_front_that_runs_off_to_infinity_prints_no_overflow():
    problem = Problem("uniform:high=2", 1e10, 1, drift=-50, feedback="log", delay=1e-300)
    assert simulate(problem, 4, engine="grid").front[-1] == np.inf


@pytest.mark.parametrize(
    ("model", "depth"),
    [({"volatility": 1 / 16}, 16), ({"volatility": 0.05}, 20), ({"shock": [[0.1, 10]]}, 11)],
)
def test_a_loss_from_the_gaussians_far_tail_is_within_its_stated_error(model, depth):
    found = limit(Problem("point:x=1", 0, 1, **model))
    assert abs(found.final_loss - 2 * special.ndtr(-depth)) <= found.limit_error
    assert found.limit_error <= SHARE * found.final_loss


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("density", "alpha", "model"),
    [
        ("lognorm:s=0.2,scale=3", 0.5, {"drift": 3, "volatility": 0.1}),
        ("uniform:low=4,high=5", 0, {"volatility": 0.3, "shock": [[0.3, 0], [0.301, 1], [0.7, 0]]}),
        (
            "uniform:low=1,high=2",
            0.5,
            {"drift": 10, "volatility": 0.3, "shock": [[0.3, 0], [0.301, 1]]},
        ),
    ],
)
def test_very_safe_banks_are_followed_to_the_horizon(density, alpha, model):
    found = limit(Problem(density, alpha, 1, **model))
    assert found.solved_until == 1 and 0 < found.final_loss < 1e-40
    assert found.limit_error <= SHARE * found.final_loss
