"""Studies of repeats: their blocks, their datasets, and what the commands make of them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stefan_sweep import InputError, Problem, StefanSweepWarning, simulate
from stefan_sweep.datasets.exports import MOST_REPEAT_ROWS, outcomes_csv, statistics_csv
from stefan_sweep.datasets.statistic_variables import STATISTICS
from stefan_sweep.datasets.statistics import summarise
from stefan_sweep.model.risks import Risks
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.packs import Store
from stefan_sweep.study.config import read_config
from tests.workflow.runs import published, simulated

MODEL = {"density": "uniform:low=1,high=2", "alpha": 1, "horizon": 1, "correlation": 0.3}
METHOD = {"particles": 50, "scheme": "shifted", "n": 256, "repeats": 2500, "levels": [0.3, 0.6]}
STUDIES = {
    "banks": MODEL | METHOD | {"alpha": [0.5, 1]},
    "mixed": MODEL
    | {"correlation": [0, 0.6], "engine": ["particles", "grid"], "particles": [3, 10_001]}
    | {"n": [4, 6], "seed": [1, 2], "repeats": 30, "levels": [0.5, 0.2]},
    "own times": {
        "density": "point:x=1",
        "cases": [{"horizon": 1, "n": 4}, {"horizon": 0.7, "n": 9, "particles": 7}],
        "alpha": 1,
        "particles": 5,
        "repeats": 1,
    },
}
RISKS = Risks(levels=(0.3, 0.6))
FLAGS = [f"--{key}={value}" for key, value in (MODEL | {"particles": 50, "n": 16}).items()]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return tmp_path_factory.mktemp("out")


@pytest.fixture(scope="module")
def datasets(results):
    return published(results, STUDIES)


def cells(**changes):
    return read_config({"studies": {"s": MODEL | METHOD | changes}}, Path()).cells


def assert_holds(stored, alone):
    """Every variable of `simulate` is in the study's selection, with the same numbers."""
    for name, variable in alone.data_vars.items():
        own = stored[name].sel({dim: variable[dim].values for dim in variable.dims})
        assert np.array_equal(own.transpose(*variable.dims), variable, equal_nan=True), name


def test_a_study_has_the_numbers_of_one_process(datasets):
    assert_holds(datasets["banks"].sel(alpha=1, n=256), simulate(Problem(**MODEL), **METHOD))


@pytest.mark.parametrize("keys", [{"engine": "grid"}, {"engine": "particles", "particles": 3}])
def test_every_axis_of_a_study_reaches_its_repeats(datasets, keys):
    keys = keys | {"n": 6, "seed": 2}
    alone = simulate(Problem(**MODEL | {"correlation": 0.6}), **keys, repeats=30, levels=[0.2, 0.5])
    assert_holds(datasets["mixed"].sel({"correlation": 0.6, "particles": 3} | keys), alone)


def test_cases_keep_their_own_times(datasets):
    stored = datasets["own times"].sel(case=0).dropna("step")
    alone = simulate(Problem("point:x=1", 1, 1), 4, particles=5, repeats=1)
    assert np.array_equal(stored.t, alone.t) and np.array_equal(stored.loss_mean, alone.loss_mean)
    assert np.array_equal(stored.loss_quantile, alone.loss_quantile)
    assert stored.defaults_chance[6:].values.tolist() == [0, 0]
    assert np.isnan(stored.final_loss_stderr)


def test_the_statistics_are_those_that_as_many_scenarios_have(datasets):
    stored = datasets["banks"]
    outcomes = stored[["final_loss", "largest_rise", "largest_rise_t", "time_to_level"]]
    expected = summarise(outcomes.rename(repeat="scenario").assign_coords(engine="grid"), RISKS)
    assert expected.keys() - stored.keys() == {"seed_held_fixed", "scenario_held_fixed"}
    for name in expected.keys() & stored.keys():
        xr.testing.assert_allclose(
            stored[name].variable, expected[name].transpose(*stored[name].dims)
        )
    assert "share one" not in stored.attrs["warnings"]


def test_the_law_of_the_defaults_is_that_of_the_final_losses(datasets):
    stored = datasets["banks"]
    assert (
        stored.defaults_chance == (stored.final_loss == stored.defaults / 50).mean("repeat")
    ).all()
    uncounted = datasets["mixed"].defaults_chance.isnull().all("defaults")
    assert (uncounted == ((uncounted.engine == "grid") | (uncounted.particles > 10_000))).all()


def test_infinitely_many_stand_beside_the_particles_on_the_same_common_noise(datasets):
    beside = datasets["banks"].grid_final_loss.sel(alpha=1, n=256)
    alone = simulate(Problem(**MODEL), 256, engine="grid", scheme="shifted", repeats=beside.size)
    assert np.array_equal(beside, alone.final_loss)


def test_more_repeats_keep_the_blocks_that_there_are():
    fewer, more = cells(repeats=100_000), cells(repeats=1_000_000)
    assert fewer.keys() < more.keys() and len(cells(repeats=10**7)) < 150
    unfinished = cells(repeats=100_500).keys() - more.keys()
    assert len(unfinished) == 1


def test_levels_and_the_seed_are_part_of_a_blocks_id_but_not_the_levels_order():
    own = {key for key, cell in cells().items() if cell.simulation.particles}
    assert own <= cells(levels=[0.6, 0.3]).keys()
    assert own.isdisjoint(cells(levels=[0.3])) and own.isdisjoint(cells(seed=2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario": 1}, "scenario does not go with repeats"),
        ({"cases": [{"scenario": 1}, {"scenario": 2}]}, "scenario"),
        ({"reference": "grid"}, "reference = grid does not go with repeats"),
        ({"workers": 2}, "workers divides one run"),
        ({"repeats": [10, 20]}, "repeats"),
        ({"repeats": "1e9"}, "from 1 to 100,000,000"),
        ({"repeats": "1e8", "seed": {"from": 1, "to": 21}}, "at most 2,000,000,000"),
        ({"repeats": "1e5", "n": 10**4, "seed": {"from": 1, "to": 10_000}}, "at most 1,000,000"),
    ],
)
def test_what_does_not_go_with_repeats_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        cells(**changes)


@pytest.mark.parametrize("keys", [{"alpha": 1, "engine": "limit"}, {"alpha": "critical"}])
def test_the_limit_has_no_repeats(keys):
    study = {"density": "point:x=1", "horizon": 1, "repeats": 10} | keys
    with pytest.raises(InputError, match="repeats do not apply"):
        read_config({"studies": {"s": study}}, Path())


def test_a_study_in_which_nothing_is_random_says_so():
    study = MODEL | {"correlation": 0, "engine": "grid", "n": 4, "repeats": 10}
    with pytest.warns(StefanSweepWarning, match="all repeats are the same"):
        read_config({"studies": {"s": study}}, Path())


def test_the_csv_files_have_the_statistics_and_the_first_repeats(datasets):
    stored = datasets["banks"]
    statistics = pd.read_csv(io.StringIO(statistics_csv(stored)))
    assert statistics["chance_0.3"].tolist() == stored.chance.sel(level=0.3, n=256).values.tolist()
    many = xr.concat([stored.drop_vars(STATISTICS, errors="ignore")] * 3, "repeat", "minimal")
    outcomes = pd.read_csv(io.StringIO(outcomes_csv(many)))
    assert len(outcomes) == MOST_REPEAT_ROWS
    assert outcomes.final_loss[:2500].tolist() == stored.final_loss[0, 0].values.tolist()


def test_a_query_reads_repeats_and_curves(datasets, results, command):
    def answer(words):
        printed = command("query", results, "banks", *words.split(), "--format", "csv").out
        return pd.read_csv(io.StringIO(printed)).iloc[:, -1].tolist()

    stored = datasets["banks"].sel(alpha=1, n=256)
    assert answer("final_loss alpha=1 repeat=17") == [stored.final_loss.sel(repeat=17)]
    assert answer("loss_mean alpha=1 t=0.501") == [stored.loss_mean.sel(t=0.5)]
    assert answer("loss_quantile alpha=1 t=1") == stored.final_loss_quantile.values.tolist()
    assert command("query", results, "banks", "loss").refuses("loss_mean")


def test_merged_blocks_keep_their_arrays(tmp_path, command):
    wanted = list(cells().values())
    for name, own in ("one", wanted[:2]), ("other", wanted[1:]):
        Store(Layout(tmp_path / name)).add(simulated(own))
    assert command("merge", tmp_path / "one", tmp_path / "other", tmp_path / "both").status == 0
    merged, fresh = Store(Layout(tmp_path / "both")).load(cells()), simulated(wanted)
    assert merged.keys() == fresh.keys()
    for key, cell in fresh.items():
        for name, array in cell.result.arrays.items():
            assert np.array_equal(merged[key].result.arrays[name], array, equal_nan=True)


def test_the_command_prints_each_repeat_and_replays_any(command):
    def printed(*flags):
        answer = command("simulate", *FLAGS, *flags)
        return pd.read_csv(io.StringIO(answer.out)), answer.err

    alone = simulate(Problem(**MODEL), 16, particles=50, repeats=200, levels=0.3)
    outcomes, statistics = printed("--repeats", 200, "--levels", 0.3)
    assert outcomes.set_index("repeat").final_loss.equals(alone.final_loss.to_series())
    assert f"Chance of 0.3: {alone.chance.item():.4g}, 95% interval" in statistics
    curves, _ = printed("--repeats", 200, "--columns", "t,loss_mean")
    assert curves.loss_mean.tolist() == alone.loss_mean.values.tolist()
    replay, _ = printed("--replay", "17,4")
    assert list(replay) == ["repeat", "t", "loss", "common_noise"]
    assert (
        replay.query("t == 1").loss.tolist() == alone.final_loss.sel(repeat=[17, 4]).values.tolist()
    )
    mixed = command("simulate", *FLAGS, "--repeats", 9, "--columns", "final_loss,loss_mean")
    assert mixed.refuses("both outcomes and curves")
