"""Runs on shared times and runs on their own times, and the labels of cases."""

import csv
import io
import shlex
import tracemalloc
from itertools import product

import numpy as np
import pytest
import xarray as xr

from stefan_sweep import Problem, open_study, simulate
from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.datasets import curves
from stefan_sweep.datasets.curves import StudyCurves
from stefan_sweep.report.view import StudyView
from stefan_sweep.store import zarr_store
from stefan_sweep.study.references import Reference

GAMMA = "gamma:shape=1.5,scale=0.5"
SHARED = {"density": GAMMA, "alpha": 0.8, "correlation": 0.3, "scenario": [1, 2], "n": [3, 7]}
SHARED |= {"engine": "binomial", "reference": [20, 30, "grid"]}
HORIZONS = [0.1, 1.3]
STUDIES = {
    "axis": SHARED | {"horizon": HORIZONS},
    "cases": SHARED | {"cases": [{"horizon": horizon} for horizon in HORIZONS]},
    "odd": {
        "density": [GAMMA, "0.5*point:x=1+0.5*uniform:high=2"],
        "sample": {"count": 3, "alpha": [0.1, 0.5]},
        "horizon": {"from": 0.1, "to": 1, "count": 3, "log": True},
        "shock": ["none", [[0.5, -0.1]]],
        "engine": "grid",
        "grading": 1.7,
        "n": 3,
    },
    "seeded": {"density": GAMMA, "horizon": 1, "engine": "binomial", "n": [2, 4]}
    | {"cases": [{"alpha": 0.1, "seed": 1}, {"alpha": 0.2, "seed": 2}], "reference": 8},
    "turned": {"density": GAMMA, "horizon": 1, "engine": "grid", "n": [2, 4]}
    | {"cases": [{"alpha": 0.2, "name": "b"}, {"alpha": 0.3}], "reference": 8},
    "named": {"density": GAMMA, "alpha": 1, "horizon": 1, "engine": "grid"}
    | {"cases": [{"name": "=a, b", "n": 2}, {"name": "c:d", "n": 3}, {"name": "c:d", "n": 4}]},
}


pytestmark = pytest.mark.usefixtures("datasets")


def rows(command, results, words):
    answer = command("query", results, *shlex.split(words), "--format", "csv")
    assert not answer.status, answer.err
    return list(csv.DictReader(io.StringIO(answer.out)))


def test_cases_that_differ_in_their_times_keep_their_own(results):
    found = xr.open_zarr(results / "cases" / "dataset.zarr")
    assert found.sizes["step"] == 8 and "t" not in found.dims and "t" in found.loss.coords
    run = found.sel(case=1, n=3, scenario=2, seed=1).compute()
    alone = simulate(Problem(GAMMA, 0.8, 1.3, correlation=0.3, scenario=2), 3, engine="binomial")
    for name in ("t", "loss", "front", "common_noise"):
        np.testing.assert_array_equal(run[name], [*alone[name].values, *[np.nan] * 4])


@pytest.mark.parametrize("words", ["loss,front", "grid_loss", "reference_loss t=0.03,0.1,1"])
def test_both_layouts_hold_the_same_curves(command, results, words):
    own, shared = (rows(command, results, f"{study} {words}") for study in ("cases", "axis"))
    assert {row.pop("case") for row in own} == {"0", "1"}
    assert own == shared


def test_both_layouts_give_the_same_errors_and_rates(datasets):
    own, shared = datasets["cases"], datasets["axis"]
    for name in ("error", "rate", "noise"):
        np.testing.assert_allclose(own[name], shared[name], rtol=1e-12)


@pytest.mark.parametrize(("study", "name"), [("odd", "loss"), ("named", "final_loss")])
def test_whatever_a_query_prints_it_accepts(command, results, study, name):
    for row in rows(command, results, f"{study} {name}")[::5]:
        keys = " ".join(shlex.quote(f"{k}={value}") for k, value in row.items() if k != name)
        assert rows(command, results, f"{study} {name} {keys}") == [row]


def test_a_table_prints_its_axes_in_full_and_the_reports_six_digits_are_accepted(command, results):
    assert " 0.31622776601683794 " in command("query", results, "odd", "final_loss").out
    found = rows(command, results, "odd final_loss horizon=0.316228")
    assert {row["horizon"] for row in found} == {"0.31622776601683794"}


def test_cases_are_picked_by_any_of_their_keys(command, results):
    assert [row["case"] for row in rows(command, results, "named steps name=c:d n=:3")] == ["1"]
    assert len(rows(command, results, "named steps 'name==a, b,c:d'")) == 3
    assert command("query", results, "named", "steps", "name=c:d", "n=2").refuses("No case")


@pytest.mark.parametrize("study", ["cases", "axis"])
def test_the_errors_are_to_the_last_digit_those_of_the_stored_curves(datasets, study):
    view = StudyView(datasets[study])
    for index, name, metric in product(view.points(view.axes), view.references, view.metrics):
        distance = METRICS[metric].distance(view.run(index), view.reference(name, index))
        assert view.pick("error", view.measured(index, metric, name)) == distance


def test_each_reference_says_what_kind_it_is(datasets):
    references = [*StudyView(datasets["axis"]).references, Reference("limit")]
    kinds = [(each, each.is_fine_mesh, each.is_grid, each.is_limit) for each in references]
    assert kinds == [("20", 1, 0, 0), ("30", 1, 0, 0), ("grid", 0, 1, 0), ("limit", 0, 0, 1)]


def test_cases_with_their_own_seeds_have_rates_and_are_found_by_their_keys(datasets):
    seeded, turned = (StudyView(datasets[name]) for name in ("seeded", "turned"))
    assert seeded.dataset.rate.notnull().all()
    assert [turned.find_problem(seeded, {"case": k}) for k in (0, 1)] == [None, {"case": 0}]


def test_curves_read_in_slabs_are_those_read_whole(datasets, results, monkeypatch):
    whole = StudyCurves(dataset := datasets["axis"])
    expected = [whole.run(index) for index in whole.points(whole.axes)]
    monkeypatch.setattr(curves, "_VALUES_READ_WHOLE", 0)
    monkeypatch.setattr(curves, "_VALUES_IN_SLAB", 3 * dataset.sizes["t"])
    reader = StudyCurves(open_study(results, "axis"))
    for index, curve in zip(reader.points(reader.axes), expected, strict=True):
        np.testing.assert_array_equal(reader.run(index).loss, curve.loss)


def test_a_large_variable_is_written_without_being_held_and_its_repeats_take_no_room(tmp_path):
    def fill(place, row):
        row[:place] = place

    large = zarr_store.LargeVariable({"a": 20, "b": 25, "t": 20_000}, fill)
    tracemalloc.start()
    zarr_store.write(xr.Dataset(), tmp_path, {}, {"loss": large})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    dense = 8 * np.prod(large.shape)
    assert peak < dense / 5
    assert sum(file.stat().st_size for file in (tmp_path / "loss").iterdir()) < dense / 100
    stored = zarr_store.read(tmp_path)["loss"].values.reshape(500, -1)
    assert np.array_equal(stored, large.rows(0, 500), equal_nan=True)
