"""A study has just the variables that are declared, and knows its structure, in every release."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from stefan_sweep import Problem, limit, open_study, simulate
from stefan_sweep.datasets.exports import outcomes_csv
from stefan_sweep.datasets.run_variables import Variable
from stefan_sweep.datasets.structure import Role, Structure
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines import ResultKind
from stefan_sweep.engines.limit import accuracy
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.view import StudyView
from tests.workflow.runs import published

FOLDERS = [Path(__file__).parents[1] / "workflow" / name for name in ("format_1", "release_1_1")]
CONFIGS = {folder: yaml.safe_load((folder / "my.yaml").read_text()) for folder in FOLDERS}
# The results folder of each study that a release has written.
RELEASED = {name: folder / "out" for folder in FOLDERS for name in CONFIGS[folder]["studies"]}
STUDIES = {name: keys for each in CONFIGS.values() for name, keys in each["studies"].items()} | {
    "paper": {"density": "monomial:a=1", "alpha": 1, "horizon": 1e-4, "n": [4, 8]}
    | {"engine": "binomial", "particles": [100, 1000], "reference": ["limit", "grid"]}
    | {"bound": True, "printed": "table1"},
    "repeats": {"density": "point:x=0.5", "alpha": 0.3, "horizon": 1, "n": 2, "correlation": 0.5}
    | {"particles": 3, "repeats": 5, "levels": 0.5, "tranches": [0, 1], "reference": 4},
    "estimate": {"density": "point:x=0.5", "alpha": 0.3, "horizon": 1, "particles": 3}
    | {"precision": 0.5, "levels": 0.5, "tranches": [0, 1]},
    "neurons": {"density": "point:x=1", "alpha": 0.3, "horizon": 0.5, "n": 8, "reset": 1}
    | {"particles": 50, "seed": [1, 2], "correlation": 0.5, "scenario": [1, 2]},
    "spikes": {"density": "point:x=1", "alpha": 0.3, "horizon": 0.5, "reset": 1, "engine": "limit"},
    "ice": {"freezing": {"material": "water", "undercooling": 5}, "horizon": 1, "engine": "grid"}
    | {"n": 2, "reference": "limit"},
    "voltage": {"horizon": 1, "n": 2, "engine": "grid", "field": 1}
    | {"neurons": {"tau_m": 20, "v_threshold": 20, "v_reset": 10, "input_noise": 5}},
    "steady": {"alpha": 0.3, "leak": 1, "reset": 1, "engine": "steady"},
    "threshold": {"density": "point:x=1", "alpha": 0, "horizon": 1}
    | {"drift": {"threshold": [-1, 1], "final_loss": 0.5}},
    "sobol": {"density": "point:x=1", "horizon": 1, "n": 4, "engine": "grid"}
    | {"sample": {"count": 16, "indices": True, "alpha": [0, 1], "drift": [0, 1]}},
}
POINT = {"density": "point:x=0.5", "alpha": 0.3, "horizon": 0.2}


pytestmark = pytest.mark.filterwarnings("ignore:The field's bins")


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(text.splitlines())]


def test_every_declared_variable_is_made(datasets):
    assert {name for dataset in datasets.values() for name in dataset} == set(VARIABLES)


def test_a_row_that_says_nothing_of_how_it_is_made_is_an_error(monkeypatch):
    monkeypatch.setitem(VARIABLES, "forgotten", Variable("Nothing computes this."))
    with pytest.raises(LookupError, match="Nothing makes the variable forgotten"):
        simulate(Problem(**POINT), 2, engine="grid")


@pytest.fixture
def mean_loss(monkeypatch):
    row = Variable("The mean over the rows.", of_run=lambda run: run.loss.mean())
    monkeypatch.setitem(VARIABLES, "mean_loss", row)


def test_one_row_puts_a_variable_into_every_result(mean_loss, tmp_path, command):
    alone = {
        "runs": simulate(Problem(**POINT), 4, engine="grid"),
        "limits": limit(Problem(**POINT)),
    }
    studies = {"runs": POINT | {"engine": "grid", "n": 4}, "limits": POINT | {"engine": "limit"}}
    for name, study in published(tmp_path, studies).items():
        expected = alone[name].loss.values.mean()
        assert alone[name].mean_loss.item() == study.mean_loss.item() == expected
        printed = command("query", tmp_path, name, "mean_loss", "--format", "csv").out
        for text in (outcomes_csv(study), printed):
            assert column(text, "mean_loss") == [expected]


@pytest.mark.filterwarnings("ignore::stefan_sweep.StefanSweepWarning")
def test_a_new_variable_is_unknown_for_a_limit_that_stops_short(mean_loss, monkeypatch):
    monkeypatch.setattr(accuracy, "_WORK", 2e4)
    short = limit(Problem("point:x=0.5", 0.3, 1))
    assert short.solved_until < 1 and np.isnan(short.mean_loss)


def test_a_dataset_stores_its_structure_and_a_selection_keeps_its_share(datasets):
    banks = datasets["banks"]
    roles = {"feedback": Role.PROBLEM, "n": Role.MESH, "scenario": Role.REPEAT, "seed": Role.REPEAT}
    assert Structure.read(banks[["rate", "error"]]) == Structure(ResultKind.MESH_CURVE, roles)
    view = StudyView(banks.sel(n=4, seed=[1], feedback="log"))
    assert (view.axes, view.mesh, view.problem_axes) == (["scenario", "seed"], "", [])
    assert "n = 4" in view.describe_fixed()
    assert StudyView(datasets["paper"]).method_axes == ["particles"]


@pytest.fixture(scope="module", params=RELEASED)
def released(request, tmp_path_factory):
    """The folder and the whole dataset of each released study."""
    folder = shutil.copytree(RELEASED[request.param], tmp_path_factory.mktemp("released") / "out")
    return folder, open_study(folder, request.param).load()


def test_a_released_study_gets_the_structure_that_a_new_build_stores(released, datasets):
    old = released[1]
    assert "structure" not in old.attrs
    assert Structure.read(old).as_json() == datasets[old.study].attrs["structure"]


def test_a_released_study_is_queried_and_plotted(released, command):
    folder, old = released
    name = next(name for name in ("loss", "limit_loss", "jump_at_alpha") if name in old)
    printed = command("query", folder, old.study, name, "--format", "csv").out
    stored = old[name].values
    assert set(column(printed, name)) == set(stored[~np.isnan(stored)])
    if old[name].ndim:  # a single number has no picture
        assert command("query", folder, old.study, name, "--plot", folder / "a.svg").status == 0
    if "checksums" in old.attrs:  # release 1.0.0 lacks variables that a study's own figures need
        view = StudyView(old)
        assert all(CHARTS[figure](view, PAPER).panels for figure in view.listed("figures"))
