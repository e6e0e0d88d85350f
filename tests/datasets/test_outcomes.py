"""The outcomes of single runs, and their statistics over scenarios and seeds."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from stefan_sweep import Problem, limit, simulate
from stefan_sweep.analysis.distances import Curve
from stefan_sweep.analysis.outcomes import largest_rise, times_to_levels
from stefan_sweep.analysis.sampling import expected_shortfall, quantiles
from stefan_sweep.datasets.exports import outcomes_csv, statistics_csv
from stefan_sweep.datasets.statistics import summarise
from stefan_sweep.engines.limit import accuracy
from stefan_sweep.model.risks import Risks
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView
from tests.workflow.runs import published

pytestmark = pytest.mark.filterwarnings("error")

GAMMA = "gamma:shape=1.5,scale=0.5"
POINT = {"density": "point:x=0.5", "horizon": 1}
STUDIES = {
    "limits": {"density": GAMMA, "alpha": [0.8, 1.5], "horizon": 0.008, "engine": "limit"}
    | {"levels": [0.5, 0.95]},
    "passage": POINT | {"alpha": 0, "engine": "limit", "levels": [0.1, 0.5]},
    "seeds": POINT
    | {"alpha": 0.3, "n": 20, "engine": "binomial", "particles": 50, "levels": [0.2, 0.7]}
    | {"seed": {"from": 1, "to": 40}},
}


def test_a_jump_at_time_zero_is_a_rise_and_the_loss_at_a_restart_is_none():
    loss = np.array([0.5, 0.6, 0.9])
    assert largest_rise(Curve(np.array([0.0, 1, 2]), loss)) == (0.5, 0)
    restarted = Curve(np.array([1.0, 2, 3]), loss)
    assert largest_rise(restarted) == (pytest.approx(0.3), 3)
    assert np.isnan(largest_rise(Curve(np.array([0.0, 1]), np.zeros(2)))[1])
    times = times_to_levels(restarted, [0.4, 0.6, 0.61, 0.91])
    np.testing.assert_array_equal(times, [np.nan, 2, 3, np.inf])


def test_the_limits_time_to_a_level_is_the_exact_first_passage(datasets):
    exact = (0.5 / stats.norm.isf(np.array([0.1, 0.5]) / 2)) ** 2
    assert datasets["passage"].time_to_level.values == pytest.approx(exact, rel=1e-5)


def test_a_study_of_limits_has_the_first_jump_or_nan(datasets):
    found, alone = datasets["limits"], limit(Problem(GAMMA, 1.5, 0.008))
    smooth, jumping = found.sel(alpha=0.8), found.sel(alpha=1.5)
    assert np.isnan([smooth.first_jump_t, smooth.first_jump_size]).all()
    assert (jumping.first_jump_t, jumping.first_jump_size) == (alone.jump_t[0], alone.jump_size[0])
    assert jumping.time_to_level.values.tolist() == [alone.jump_t.item(), np.inf]
    assert jumping.final_loss == alone.loss[-1] and "n" not in found.coords


def test_a_limit_that_stops_short_has_no_outcomes_from_there_on(tmp_path, monkeypatch):
    monkeypatch.setattr(accuracy, "_WORK", 2e4)
    keys = POINT | {"alpha": 0.3, "engine": "limit", "levels": 0.6}
    found = published(tmp_path, {"s": keys})["s"]
    assert found.solved_until < 1 and np.isnan([found.final_loss, *found.time_to_level]).all()
    assert "gave up on 1 " in " ".join(TABLES["outcomes"](StudyView(found))[0].notes)


def test_a_query_and_the_csv_show_the_rows_without_a_jump(datasets, results, command):
    printed = command("query", results, "limits", "first_jump_t", "--format", "csv").out
    assert printed.splitlines()[1] == "0.8,"
    table = pd.read_csv(io.StringIO(outcomes_csv(datasets["limits"])))
    assert table["first_jump_t"].isna().tolist() == [True, False]
    assert table["time_to_level_0.95"].tolist() == [np.inf, np.inf]


def test_each_run_has_the_outcomes_of_its_own_curve(datasets):
    table = pd.read_csv(io.StringIO(outcomes_csv(datasets["seeds"])))
    row = table.set_index("seed").loc[7]
    loss = simulate(Problem(alpha=0.3, **POINT), 20, engine="binomial", particles=50, seed=7).loss
    rises = (50 * loss).round().diff("t")
    assert len(table) == 40 and row["final_loss"] == loss[-1]
    assert row["largest_rise"] == pytest.approx(rises.max().item() / 50)
    assert row["largest_rise_t"] == rises.idxmax()
    assert row["time_to_level_0.2"] == loss.t[loss >= 0.2][0]


def test_statistics_over_seeds_are_the_textbooks(datasets):
    found = datasets["seeds"].squeeze("n")
    finals = found.final_loss.values
    assert found.final_loss_mean == pytest.approx(finals.mean())
    assert found.final_loss_stderr == pytest.approx(stats.sem(finals))
    assert found.final_loss_quantile.values == pytest.approx(np.quantile(finals, found["quantile"]))
    assert found.expected_shortfall == pytest.approx(np.sort(finals)[-2:].mean())
    hits, high = int((finals >= 0.7).sum()), found.sel(level=0.7)
    assert 0 < hits < 30 and high.chance == hits / 40
    ends = stats.binomtest(hits, 40).proportion_ci()
    assert [high.chance_low, high.chance_high] == pytest.approx(ends)
    assert np.isnan(high.time_to_level_mean) and high.time_to_level_quantile[-1] == np.inf
    assert np.isfinite(found.time_to_level_mean.sel(level=0.2))
    assert pd.read_csv(io.StringIO(statistics_csv(datasets["seeds"])))["chance_0.7"][0] == hits / 40


def test_runs_that_never_arrive_count_as_infinite_in_the_quantiles():
    times = np.array([3, np.inf, 1, np.inf, 2])
    assert quantiles(times).tolist() == [1.2, 2, 3, np.inf, np.inf]


def test_the_shortfall_counts_the_run_at_its_edge_in_part():
    assert expected_shortfall(np.arange(30.0)) == pytest.approx((29 + 28 / 2) / 1.5)


def statistics_of(values, correlation=0.5, engine="binomial"):
    coords = {"engine": engine, "correlation": correlation, "level": [0.0]}
    runs = xr.Dataset({"final_loss": (("trial", "scenario", "seed"), values)}, coords)
    return xr.Dataset(summarise(runs, Risks(levels=(0.0,))))


def test_the_models_spread_and_the_noise_are_kept_apart():
    trials, scenarios, seeds = 4000, 30, 3
    normal = np.random.default_rng(1).normal
    common, noise = normal(0, 1, (trials, scenarios, 1)), normal(0, 2, (trials, scenarios, seeds))
    found = statistics_of(common + noise)
    for name, variance in (("scenario", 1), ("seed", 4)):
        squares = found[f"final_loss_{name}_sd"].values ** 2
        # Clipping at 0 lifts the mean by far less than this.
        assert squares.mean() == pytest.approx(variance, abs=4 * stats.sem(squares))
    covered = ((found.chance_low <= 0.5) & (found.chance_high >= 0.5)).mean()
    assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / trials)


def test_seeds_that_repeat_a_scenario_add_no_certainty_and_move_no_quantile():
    once = np.random.default_rng(1).normal(size=(1, 20, 1))
    one, many = (statistics_of(np.repeat(once, k, axis=2), engine="grid") for k in (1, 50))
    for name in one.data_vars:
        assert many[name].values == pytest.approx(one[name].values)


def test_copies_of_one_noisy_run_have_no_standard_error():
    copies = np.ones((1, 20, 1))
    assert statistics_of(copies, correlation=0).final_loss_stderr.isnull().all()
    certain = statistics_of(copies, correlation=0, engine="grid")
    assert (certain.final_loss_stderr.item(), certain.chance_low.item()) == (0, 1)
