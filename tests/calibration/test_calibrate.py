"""Fits as users make them. `benchmarks/calibration.py` measures how often their intervals hold."""

import io
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy

from stefan_sweep import InputError, Problem, StefanSweepWarning, calibrate, limit, simulate
from stefan_sweep.calibration.observations import read_observations

T, N = np.arange(1, 11) / 10, 5000
BANKS = Problem("uniform:low=0.5,high=1.5", alpha=0.8, horizon=1)
UNKNOWN, ALPHA = replace(BANKS, alpha=0.1), {"alpha": (0, 1.5)}
# A normal error passes this many standard errors once in 15,000 times.
FAR = 4


@cache
def counted(problem=BANKS):
    loss = simulate(problem, 10_000, particles=N, scheme="bridge").loss.sel(t=T).values
    return pd.DataFrame({"t": T, "defaults": np.diff(np.rint(loss * N), prepend=0).astype(int)})


def exact(problem=BANKS):
    return pd.DataFrame({"t": T, "loss": limit(problem, T).loss.values})


def noisy(sd):
    return exact().assign(loss=lambda data: data.loss + np.random.RandomState(1).normal(0, sd, 10))


@pytest.mark.filterwarnings("error")
def test_without_feedback_the_fit_is_that_of_the_multinomial_law():
    truth = Problem("point:x=1", 0, 1, drift=-0.5)
    data = counted(truth)

    def deviance(drift):
        passed = scipy.stats.invgauss(-1 / drift).cdf(np.append(0, T))
        counts = [*data.defaults, N - data.defaults.sum()]
        return -2 * scipy.stats.multinomial.logpmf(counts, N, np.diff(passed, append=1))

    best = scipy.optimize.minimize_scalar(deviance, bounds=(-1, -0.1))
    fit = calibrate(replace(truth, drift=1), data, {"drift": (-2, 2)}, N)
    assert abs(fit.estimate.item() - best.x) < fit.stderr.item() / 100
    for end in fit.low, fit.high:
        assert deviance(end.item()) - best.fun == pytest.approx(scipy.stats.chi2.isf(0.05, 1), 0.01)
    assert fit.fitted_loss.values == pytest.approx(
        limit(replace(truth, drift=fit.estimate.item()), T).loss.values
    )


def test_alpha_and_the_drift_are_found_and_said_to_stand_in_for_each_other():
    with pytest.warns(StefanSweepWarning) as said:
        fit = calibrate(UNKNOWN, counted(), {"alpha": (-1, 1.7), "drift": (-1, 1)}, N)
    assert [str(each.message)[:45] for each in said] == [
        "The data can hardly tell alpha and drift apar"
    ]
    assert (np.abs(fit.estimate - [0.8, 0]) < FAR * fit.stderr).all()
    assert fit.correlation.sel(parameter="alpha", other_parameter="drift") > 0.95
    header, alpha, drift, *rest = str(fit).splitlines()
    assert header.split() == ["parameter", "estimate", "low", "high", "stderr"] and len(rest) < 8
    assert float(alpha.split()[1]) == pytest.approx(fit.estimate[0].item(), rel=1e-5)
    assert "Dimensions" in repr(fit.sel(parameter="alpha")) and drift.startswith("drift")


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_counts_with_a_jump_give_its_alpha():
    fit = calibrate(UNKNOWN, counted(replace(BANKS, alpha=2)), {"alpha": (0, 3)}, N)
    assert abs(fit.estimate - 2) < FAR * fit.stderr < 0.2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("truth", "start", "vary", "value"),
    [
        (replace(BANKS, alpha=2), UNKNOWN, {"alpha": (0, 3)}, 2),
        (Problem("point:x=0.7", 0.3, 1), Problem("point:x=2", 0.3, 1), {"x": (0.3, 2)}, 0.7),
        (Problem("monomial:a=1", 2, 1), Problem("monomial:a=1", 1, 1), {"alpha": (1, 3)}, 2),
        (
            Problem("point:x=1", 0.2, 1, reset=0.5),
            Problem("point:x=1", 0.2, 1),
            {"reset": (0.4, 1)},
            0.5,
        ),
    ],
    ids=["jump", "density", "density that follows alpha", "spikes"],
)
@pytest.mark.slow
def test_a_curve_without_noise_gives_the_true_value(truth, start, vary, value):
    fit = calibrate(start, exact(truth), vary)
    assert fit.low < value < fit.high and fit.estimate.item() == pytest.approx(value, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_curves_interval_is_students_with_no_stderr_and_normal_with_one():
    for data, multiple in (
        (noisy(0.003), scipy.stats.t.isf(0.025, 9)),
        (noisy(0.003).assign(stderr=0.003), 1.96),
    ):
        fit = calibrate(UNKNOWN, data, ALPHA)
        assert (fit.high - fit.low).item() / 2 == pytest.approx(multiple * fit.stderr.item(), 0.01)
        assert abs(fit.estimate - 0.8) < FAR * fit.stderr and "independent" in fit.assumption


@pytest.mark.parametrize(
    ("data", "population", "vary", "words"),
    [
        (lambda: simulate(BANKS, 200, engine="grid"), None, ALPHA, "run in streaks"),
        (lambda: noisy(0.003).assign(stderr=0.0003), None, ALPHA, "stderr is too small"),
        (lambda: noisy(0.003).assign(stderr=0.03), None, ALPHA, "stderr is too large"),
        (lambda: counted(replace(BANKS, volatility=2)), N, ALPHA, "The model does not fit"),
        (lambda: {"t": T[:4], "loss": counted().defaults[:4].cumsum() / N}, None, ALPHA, "counted"),
        (lambda: {"t": T[:2], "defaults": [1500, 3500]}, N, {"alpha": (0, 5)}, "does not fit"),
        (lambda: {"t": T[:3], "defaults": [0, 1, 2]}, 20, ALPHA, "Too few periods"),
        (counted, N, {"alpha": (0, 0.5)}, "estimate of alpha lies on its bound 0.5"),
        (counted, N, {"alpha": (0.8, 0.801)}, "do not settle alpha"),
    ],
)
def test_a_doubtful_fit_says_why(data, population, vary, words):
    with pytest.warns(StefanSweepWarning) as said:
        fit = calibrate(UNKNOWN, data(), vary, population)
    assert [str(each.message) for each in said] == json.loads(fit.attrs["warnings"])
    assert words in str(fit)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_the_width_of_the_box_changes_no_result():
    usual, wide = (calibrate(UNKNOWN, counted(), {"alpha": (0, high)}, N) for high in (1.5, 1e3))
    for name in "estimate", "low", "high", "stderr":
        assert abs(wide[name] - usual[name]) < usual.stderr / 50


def test_numbers_with_one_effect_are_named_and_get_no_narrow_interval():
    truth = Problem("point:x=1", 0, 1)
    with pytest.warns(StefanSweepWarning) as said:
        fit = calibrate(truth, counted(truth), {"x": (0.5, 2), "volatility": (0.4, 3)}, N)
    assert "hardly tell density_x and volatility apart" in str(said[0].message)
    assert (fit.low[0], fit.high[0]) == (0.5, 2) and fit.stderr[0] > 1


def test_the_command_prints_the_table_and_draws_the_fit(command, tmp_path):
    counted().assign(quarter="Q").to_csv(path := tmp_path / "defaults.csv", sep=";")
    flags = "--density uniform:low=0.5,high=1.5 --vary alpha=0:1.5 --population 5000 --format csv"
    answer = command("calibrate", path, *flags.split(), "--plot", tmp_path / "fit.pdf")
    printed, fit = pd.read_csv(io.StringIO(answer.out)), calibrate(BANKS, counted(), ALPHA, N)
    assert abs(printed.estimate.item() - fit.estimate.item()) < fit.stderr.item() / 100
    assert "quarter, which was left out" in answer.err and "Test of the fit" in answer.err
    assert (tmp_path / "fit.pdf").read_bytes().startswith(b"%PDF")


def test_every_form_of_the_counts_is_read_alike():
    data = counted()
    shares = data.defaults.cumsum().to_numpy() / N
    with_zero = pd.concat([pd.DataFrame({"t": [0], "defaults": [0]}), data])
    for given in data[::-1], data.set_index("t"), with_zero, {"Time": T, "loss": shares.round(4)}:
        read = read_observations(given, N)
        assert np.array_equal(read.t, T) and np.array_equal(read.defaults, data.defaults)


ROWS = {"t": [0.2, 0.4, 0.6], "defaults": [10, 30, 20]}
CURVE = {"t": [0.2, 0.4, 0.6], "loss": [0.1, 0.2, 0.3]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"population": None}, "population is missing"),
        ({"population": 50}, "not the number so far"),
        ({"data": ROWS | {"defaults": [0.1, 0.3, 0.2]}}, "row 1: defaults = 0.1 is a fraction"),
        ({"data": ROWS | {"defaults": [1, np.nan, 2]}}, "row 2: defaults = nan"),
        ({"data": ROWS | {"defaults": [0, 0, 0]}}, "no loss at all"),
        ({"data": ROWS | {"t": [0.2, 0.2, 1]}}, "earlier row"),
        ({"data": ROWS | {"t": [2021, 2022, 2023]}}, "beyond the horizon"),
        ({"data": ROWS | {"t": pd.date_range("2020", periods=3)}}, "a date"),
        ({"data": {"t": [1], "defaults": [3]}}, "more than the 1 in vary"),
        ({"data": {"t": [1], "deaths": [3]}}, "one of defaults and loss"),
        ({"data": CURVE | {"loss": [0.1234, 0.2, 0.3]}}, "with all its digits"),
        ({"data": CURVE | {"loss": [10, 20, 30]}, "population": None}, "Divide percentages"),
        ({"data": CURVE | {"stderr": [1, 0, 1]}, "population": None}, "row 2: stderr is 0"),
        ({"vary": {"alfa": (0, 1)}}, "alfa is no number of this problem"),
        ({"vary": {"alpha": (1, 0)}}, "the lower one first"),
        ({"vary": {"volatility": (0, 1)}}, "volatility = 0.0 is too small"),
        ({"vary": {"horizon": (1, 2)}}, "changes no loss"),
        ({"vary": {"reset": (1, 2)}}, "there are spikes"),
        ({"problem": replace(BANKS, correlation=0.3)}, "correlation cannot be fitted"),
        ({"problem": replace(BANKS, groups=["a", "b"])}, "groups cannot be"),
        ({"plot": "fit.doc"}, "no picture's name"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(changes, words):
    with pytest.raises(InputError, match=words):
        calibrate(**{"problem": BANKS, "data": ROWS, "vary": ALPHA, "population": 100} | changes)
