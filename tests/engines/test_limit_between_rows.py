"""The limit at any time: from `times`, from a study's rows, and as the time to a level."""

import numpy as np
import pytest
from scipy import optimize

from stefan_sweep import InputError, Problem, limit, sup_distance
from stefan_sweep.analysis.between_rows import smoothly_at
from stefan_sweep.analysis.distances import Curve
from tests.reference import GAMMA
from tests.workflow.runs import published

UNIFORM = {"density": "uniform:low=0.5,high=1.5", "horizon": 1, "drift": 0.3}
# Each model, with an α.
MODELS = {
    "drift": (UNIFORM, 0.8),
    "after a jump": ({"density": GAMMA, "horizon": 1}, 1.5),
    "delay": ({"density": "point:x=0.5", "horizon": 1, "delay": 0.1}, 1.1),
    "short delay": (UNIFORM | {"delay": 0.002}, 0.8),
    "shock": (UNIFORM | {"shock": [[0.22, 0], [0.33, -0.3]]}, 0.4),
    "log": (UNIFORM | {"feedback": "log"}, 0.3),
    "retreat": ({"density": "exponential:mean=1", "horizon": 1}, -0.7),
}
TIMES = np.arange(1, 11) / 10
# SciPy's default step for a difference, and one so wide that the solver's error does not show.
STEP, WIDE = np.sqrt(np.finfo(float).eps), 1e-4


def slope(function, alpha):
    return (function(alpha + STEP) - function(alpha)) / STEP


def true_slope(function, alpha):
    return (function(alpha + WIDE) - function(alpha - WIDE)) / (2 * WIDE)


@pytest.mark.parametrize(("keys", "alpha"), MODELS.values(), ids=MODELS)
def test_small_differences_give_the_slope_from_chosen_times_and_from_the_rows(keys, alpha):
    def chosen(alpha):
        found = limit(Problem(alpha=alpha, **keys), times=TIMES)
        return np.array([found.loss, found.front])

    def from_rows(alpha):
        found = limit(Problem(alpha=alpha, **keys))
        curves = (Curve(found.t.values, found[name].values, True) for name in ("loss", "front"))
        return np.array([smoothly_at(curve, TIMES) for curve in curves])

    expected = true_slope(chosen, alpha)
    assert slope(chosen, alpha) == pytest.approx(expected, rel=0.01)
    assert slope(from_rows, alpha) == pytest.approx(expected, rel=0.01)


def test_the_rows_give_the_slope_just_before_and_after_a_shocks_knot():
    keys = {"density": UNIFORM["density"], "horizon": 0.4, "shock": [[0.2, 0], [0.3, -0.2]]}
    t = np.array([0.1999, 0.2001, 0.29999, 0.3001, 0.305])

    def from_rows(alpha):
        found = limit(Problem(alpha=alpha, **keys))
        return smoothly_at(Curve(found.t.values, found.loss.values, True), t)

    assert slope(from_rows, 0.5) == pytest.approx(true_slope(from_rows, 0.5), rel=0.01)


def test_least_squares_finds_the_alpha_of_a_curve():
    def loss(alpha):
        return limit(Problem(alpha=alpha, **UNIFORM), times=TIMES).loss.values

    data = loss(0.8)
    assert optimize.least_squares(lambda x: loss(x[0]) - data, [0.5]).x == pytest.approx(0.8)


def test_a_query_and_the_time_to_a_level_give_slopes_too(tmp_path, command):
    alphas = [0.8 - WIDE, 0.8, float(0.8 + STEP), 0.8 + WIDE]
    keys = UNIFORM | {"alpha": alphas, "engine": "limit", "levels": [0.01, 0.1, 0.2]}
    study = published(tmp_path, {"s": keys})["s"]
    printed = command("query", tmp_path, "s", "loss", "t=0.5", "--format", "csv").out
    losses = [float(line.split(",")[-1]) for line in printed.splitlines()[1:]]
    for values in losses, study.time_to_level.values:
        at = dict(zip(alphas, values, strict=True)).get
        assert slope(at, 0.8) == pytest.approx(true_slope(at, 0.8), rel=0.01)
    there = limit(Problem(alpha=0.8, **UNIFORM), times=study.time_to_level[1].values)
    assert there.loss.values == pytest.approx(keys["levels"], abs=1e-10)


@pytest.mark.parametrize(("keys", "alpha"), MODELS.values(), ids=MODELS)
def test_the_smooth_reading_keeps_the_stated_error_and_never_falls(keys, alpha):
    whole = limit(problem := Problem(alpha=alpha, **keys))
    t = whole.t.values
    middles = ((t[1:] + t[:-1]) / 2)[np.diff(t) > 1e-12]
    read = smoothly_at(Curve(t, whole.loss.values, True), middles)
    assert read == pytest.approx(limit(problem, middles).loss.values, abs=whole.limit_error.item())
    assert (np.diff(read) >= 0).all()


def test_times_come_back_as_they_were_given_and_a_jump_has_its_later_value():
    whole = limit(problem := Problem(GAMMA, 1.5, 0.3))
    times = [0.1 + 0.2, 0, whole.jump_t.item(), 0.1, 0.1]
    found = limit(problem, times=times)
    assert found.t.values.tolist() == times and found.jump_t == whole.jump_t
    after = whole.loss.values[whole.t == times[2]][-1]
    assert found.loss.values[:3].tolist() == [whole.final_loss, 0, after]
    assert found.front.values == pytest.approx(1.5 * found.loss.values)
    with pytest.raises(InputError, match="no whole curve"):
        sup_distance(found, whole)
    with pytest.raises(InputError, match=r"0\.31, beyond the horizon"):
        limit(problem, times=0.31)


def test_the_command_prints_just_those_times(command):
    flags = ["--density", "point:x=1", "--alpha", 0.5, "--horizon", 1, "--times", "1,0.5"]
    losses = limit(Problem("point:x=1", 0.5, 1), times=[1, 0.5]).loss.values.tolist()
    assert command("limit", *flags).out == f"t,loss\n1.0,{losses[0]}\n0.5,{losses[1]}\n"


@pytest.mark.parametrize("name", ["limit", "critical"])
def test_the_help_offers_no_common_noise_and_the_flag_says_why(command, name):
    assert "--correlation" not in command(name, "--help").out
    flags = ["--density", "point:x=1", "--horizon", 1, *["--alpha", 1] * (name == "limit")]
    assert command(name, *flags, "--correlation", 0.3).refuses("correlation = 0.3")
