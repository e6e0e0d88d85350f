"""Quantiles, tranches, the bias and a precision, in studies, tables and commands."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from stefan_sweep import InputError, Problem, StefanSweepWarning, estimate, limit, simulate
from stefan_sweep.datasets.exports import statistics_csv
from stefan_sweep.dispatch.work import Failure
from stefan_sweep.pipeline.rounds import Estimates
from stefan_sweep.report.tables import table_files
from stefan_sweep.report.view import StudyView
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.packs import Store
from stefan_sweep.study.config import read_config
from stefan_sweep.study.tasks import make_tasks
from tests.datasets.test_repeat_studies import assert_holds
from tests.reference import reference
from tests.workflow.runs import published

MODEL = {"density": "uniform:low=1,high=2", "alpha": 0.8, "horizon": 1, "drift": 0.5}
MODEL |= {"correlation": 0.4}
RISKS = {"levels": [0.3], "quantiles": [0.5, 0.999], "tranches": [0, 0.03, 0.07], "recovery": 0.4}
STUDIES = {
    "repeats": MODEL | RISKS | {"particles": 20, "n": 8, "repeats": 3000, "reference": 32},
    "scenarios": MODEL
    | RISKS
    | {"particles": 100, "n": [4, 6], "reference": 12, "seed": [1, 2], "scenario": [1, 2, 3]},
    "estimates": MODEL
    | RISKS
    | {"correlation": [0, 0.4], "horizon": [1, 2], "seed": [1, 2], "precision": 0.2},
}
# A normal error passes so many deviations once in 10,000.
DEVIATIONS = 3.9

pytestmark = pytest.mark.filterwarnings("ignore::stefan_sweep.StefanSweepWarning")


def tables(dataset, name="outcomes"):
    return table_files(name, StudyView(dataset))["md"]


def tranches_of(loss):
    portfolio = 0.6 * loss
    return np.array([portfolio.clip(0, 0.03) / 0.03, (portfolio.clip(0.03, 0.07) - 0.03) / 0.04])


def test_the_tranches_of_repeats_are_the_means_over_their_curves(datasets):
    stored = datasets["repeats"].sel(n=8)
    curves = simulate(Problem(**MODEL), 8, particles=20, replay=range(1, 3001)).loss.values
    assert stored.tranche.values.tolist() == ["0-0.03", "0.03-0.07"]
    assert stored.tranche_loss.values == pytest.approx(tranches_of(curves).mean(axis=1))
    for part in ("", "_low", "_high", "_bias"):
        at_horizon = stored[f"tranche_loss{part}"].sel(t=1).values
        assert at_horizon == pytest.approx(stored[f"final_tranche_loss{part}"].values)
    assert stored.loss_quantile.values == pytest.approx(np.quantile(curves, [0.5, 0.999], axis=0))
    assert_holds(stored, simulate(Problem(**MODEL), 8, particles=20, repeats=3000, **RISKS))


def test_the_tranches_of_scenarios_and_seeds_are_the_means_over_their_runs(datasets):
    stored = datasets["scenarios"]
    expected = tranches_of(stored.loss.values).mean(axis=(2, 3)).swapaxes(0, 1)
    assert stored.tranche_loss.values == pytest.approx(expected)
    assert stored.tranche_loss_high.sel(t=1).values == pytest.approx(stored.final_tranche_loss_high)
    assert "final_loss_mean_bias" not in stored and "leave out the time step" in tables(stored)


@pytest.mark.parametrize("name", ["repeats", "scenarios"])
def test_a_reference_has_the_statistics_of_a_study_on_its_mesh(datasets, name, tmp_path):
    keys = dict(STUDIES[name])
    keys["n"] = n = keys.pop("reference")
    own, stored = published(tmp_path, {name: keys})[name].sel(n=n), datasets[name]
    names = [each for each in own if f"reference_{each}" in stored and each != "loss"]
    assert {"final_loss_mean", "chance_low", "final_loss_shortfall"} < set(names)
    for each in names:
        assert np.array_equal(stored[f"reference_{each}"].sel(reference_n=n), own[each]), each
    assert f"with n = {n}" in tables(stored) and f"reference_chance_0.3_{n}" in statistics_csv(
        stored
    )


def test_the_bias_is_the_plain_schemes_gap_to_the_reference_values():
    keys = {"engine": "grid", "repeats": 60_000, "levels": 0.3, "tranches": [0.15, 0.3]}
    with pytest.warns(StefanSweepWarning, match="larger than.*a chance and a tranche.*precision"):
        found = simulate(Problem(**MODEL), 100, **keys)
    rows = reference("tails").set_index("statistic")
    names = {
        "final_loss_mean": "mean",
        "chance": "chance 0.3",
        "final_tranche_loss": "tranche 0.15 0.3",
    }
    for name, row in names.items():
        gap, error = rows.plain_at_n_100[row] - rows.value[row], found[f"{name}_bias_stderr"]
        assert abs(found[f"{name}_bias"] - gap) < DEVIATIONS * np.hypot(error, rows.stderr[row])
        assert error < abs(gap) / 2


@pytest.mark.parametrize(
    "mesh", [{"n": 32}, {"n": 32, "grading": 2}, {"n": 32, "scheme": "bridge"}]
)
def test_without_feedback_the_particles_bias_is_their_gap_to_first_passage(mesh):
    exact = limit(Problem(**MODEL | {"alpha": 0, "correlation": 0})).final_loss
    found = simulate(Problem(**MODEL | {"alpha": 0}), **mesh, particles=50, repeats=50_000)
    error = np.hypot(found.final_loss_stderr, found.final_loss_mean_bias_stderr)
    assert abs(found.final_loss_mean - found.final_loss_mean_bias - exact) < DEVIATIONS * error


def test_tables_and_warnings_mark_a_large_bias_and_a_quantile_that_lacks_runs(datasets):
    stored = datasets["repeats"]
    bias, quantile = json.loads(stored.attrs["warnings"])
    assert "bias is larger" in bias and "at 0.999" in quantile and "3,688" in quantile
    assert stored.quantile_unsupported.values.tolist() == [[False, True]]
    assert "† The bias exceeds half of the interval. Write precision" in tables(stored)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"shock": [[0.3, 0], [0.301, -1], [0.302, 0]]}, "turns the front back"),
        ({"shock": [[0.999, 0], [1, -1]]}, "in the last step"),
        ({"density": "point:x=0.01", "alpha": -1}, "within a step of the front"),
    ],
)
def test_a_bias_that_the_checks_cannot_see_is_warned_of(keys, cause):
    with pytest.warns(StefanSweepWarning, match=f"{cause}.*far larger"):
        simulate(Problem(**MODEL | keys), 16, particles=5, repeats=10)


def test_a_query_puts_the_references_statistic_beside_the_studys(datasets, results, command):
    printed = command("query", results, "scenarios", "chance,reference_chance", "--format", "csv")
    rows, stored = pd.read_csv(io.StringIO(printed.out)), datasets["scenarios"]
    assert rows.chance.values == pytest.approx(stored.chance.values.ravel())
    assert rows.reference_chance.values == pytest.approx(stored.reference_chance.item())


def test_a_study_of_estimates_has_the_numbers_of_one_process(datasets):
    stored = datasets["estimates"].sel(correlation=0.4, horizon=2, seed=2)
    alone = estimate(Problem(**MODEL | {"horizon": 2}), **RISKS, precision=0.2, seed=2)
    assert_holds(stored.swap_dims(step="t"), alone)
    assert datasets["estimates"].mesh_repeats.sel(correlation=0).isnull().all()
    assert "chance of 0.3: correction" in tables(datasets["estimates"], "meshes")


def test_the_commands_print_and_query_an_estimate(datasets, results, command):
    def table(*words):
        return pd.read_csv(io.StringIO(command(*words).out), float_precision="round_trip")

    flags = [f"--{k}={','.join(map(str, np.ravel(v)))}" for k, v in (MODEL | RISKS).items()]
    printed = table("estimate", *flags, "--precision", 0.2).set_index("statistic")
    stored = datasets["estimates"].sel(correlation=0.4, horizon=1, seed=1)
    assert printed.reached.all() and len(printed) == 8
    assert (
        printed.high["final_tranche_loss"].tolist()
        == stored.final_tranche_loss_high.values.tolist()
    )
    words = "tranche_loss correlation=0.4 horizon=1 seed=1 tranche=0-0.03 t=1 --format csv"
    assert (
        table("query", results, "estimates", *words.split()).iloc[0, -1]
        == stored.final_tranche_loss[0]
    )


def test_estimates_share_their_blocks_and_fail_with_one_of_them(tmp_path):
    studies = {"loose": MODEL | {"precision": 0.2}, "tight": MODEL | {"precision": 0.1}}
    cells = read_config({"studies": studies}, Path()).cells
    estimates = Estimates(Store(Layout(tmp_path)), None)
    tasks, _ = estimates.advance(make_tasks(cells.values(), None))
    blocks = [cell for task in tasks for cell in task.cells]
    assert sorted(block.name.rpartition(",")[2] for block in blocks) == ["n=limit", "pilot"]
    assert all(estimates.take(block, Failure("No luck.")) for block in blocks)
    tasks, ended = estimates.advance([])
    assert not tasks and {key for _, outcome in ended for key in outcome.failed} == cells.keys()


def test_cleaning_keeps_the_blocks_of_an_estimate(tmp_path, command):
    study = MODEL | {"precision": 0.2}
    published(tmp_path / "out", {"both": study | {"alpha": [0.5, 0.8]}})
    before = Store(Layout(tmp_path / "out")).names
    (tmp_path / "my.yaml").write_text(
        yaml.safe_dump({"results": str(tmp_path / "out"), "studies": {"s": study}})
    )
    assert command("clean", tmp_path / "my.yaml", "--yes").status == 0
    kept = {key for key, name in before.items() if "alpha=0.8" in name}
    assert len(kept) > 4 and Store(Layout(tmp_path / "out")).names.keys() == kept


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *(
            ({"precision": 0.1, key: 8}, f"{key} does not go")
            for key in ("n", "repeats", "reference")
        ),
        ({"precision": 0.1, "scheme": "plain"}, "scheme does not go with precision"),
        ({"precision": 0.1, "cases": [{"n": 4}, {"n": 8}]}, "n does not go with precision"),
        ({"precision": 0.1, "engine": "binomial"}, "Use the engine grid or particles"),
        ({"precision": 0.1, "engine": "particles"}, "particles is missing"),
        ({"n": 8, "budget": 10}, "Add precision"),
        ({"n": 8, "quantiles": [0.9]}, "quantiles need many runs"),
        ({"engine": "grid", "tolerance": 0.1, "scenario": [1, 2], "tranches": [0, 1]}, "Give n"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        read_config({"studies": {"s": MODEL | keys}}, Path())
