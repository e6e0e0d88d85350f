"""Studies of groups and of neurons: their datasets, tables and commands."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stefan_sweep import InputError, Problem, simulate, steady_rates
from stefan_sweep.datasets.exports import outcomes_csv
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.tables import TABLES, table_files
from stefan_sweep.report.view import StudyView
from stefan_sweep.study.config import read_config
from tests.networks import BANKS, BUNCHED, NEURON, SPREAD_OUT, neurons
from tests.workflow.runs import published

CORE = BANKS["groups"]["core"]
SPIKING = NEURON | {"density": SPREAD_OUT, "alpha": 0.5, "horizon": 1}
MANY = [f"bank {k}" for k in range(200)]
STUDIES = {
    "banks": BANKS
    | {"groups": BANKS["groups"] | {"core": CORE | {"drift": [0, 0.5]}}, "n": [4, 8, 16]}
    | {"engine": ["grid", "particles"], "particles": 500, "seed": [1, 2], "levels": 0.1}
    | {"reference": 32, "field": {"times": [1], "x_max": 4, "bins": 4}},
    "many": {"density": "point:x=1", "alpha": 1, "horizon": 1, "groups": MANY, "particles": 200}
    | {"exposures": (np.eye(200, k=1) / 2).tolist(), "n": 8, "repeats": 500, "correlation": 0.5},
    "spikes": SPIKING
    | {"alpha": [0.25, 0.5], "n": [8, 16, 32], "seed": [1, 2, 3], "particles": 500, "levels": 0.1}
    | {"reference": "limit", "field": {"times": [1], "bins": 4}},
    "blow_up": SPIKING
    | {"density": BUNCHED, "alpha": [0.8, 1.5], "horizon": 0.05, "engine": "grid"}
    | {"n": [100, 200, 400], "reference": "limit"},
    "limits": SPIKING
    | {"density": BUNCHED, "alpha": [0.8, 1.5], "horizon": 0.05, "engine": "limit"},
    "steady": NEURON | {"alpha": [0.5, 1.5, 3], "engine": "steady"},
}
NEURON_FLAGS = [f"--{key}={value}" for key, value in NEURON.items()]

pytestmark = pytest.mark.filterwarnings("ignore::stefan_sweep.StefanSweepWarning")


def table(text):
    return pd.read_csv(io.StringIO(text), float_precision="round_trip")


def ids(**changes):
    return set(read_config({"studies": {"s": BANKS | {"n": 2} | changes}}, Path()).cells)


def test_a_list_in_a_group_is_an_axis_and_each_group_has_the_numbers_of_simulate(datasets):
    study = datasets["banks"]
    assert study.group.values.tolist() == ["core", "periphery", "total"]
    found = study.sel({"core.drift": 0.5, "engine": "particles", "seed": 2, "n": 16})
    alone = simulate(
        Problem(**BANKS), 16, particles=500, seed=2, levels=0.1, field=STUDIES["banks"]["field"]
    )
    for name in "loss", "front", "final_loss", "time_to_level", "temperature":
        own = found[name].sel({dim: alone[dim] for dim in alone[name].dims})
        np.testing.assert_array_equal(own.transpose(*alone[name].dims), alone[name])
    assert all("group" in study[name].dims for name in ("error", "rate", "final_loss_mean"))
    assert np.allclose(found.loss[:2].weighted(found.share[:2]).sum("group"), found.loss[2])


def test_a_groups_error_is_that_of_its_own_loss(datasets):
    study = datasets["banks"].sel({"core.drift": 0.5, "engine": "grid", "seed": 1, "n": 8})
    coarse, fine = (simulate(Problem(**BANKS), n, engine="grid").loss for n in (8, 32))
    gaps = np.abs(fine - coarse.reindex(t=fine.t, method="ffill")).max("t")
    assert study.error.sel(metric="sup").values.ravel() == pytest.approx(gaps.values)


def test_only_the_numbers_decide_a_cells_id():
    renamed = dict(zip("ab", BANKS["groups"].values(), strict=True))
    assert ids() == ids(groups=renamed) != ids(exposures=[[0.9, 0.2], [1, 0.2]])
    assert ids() < ids(exposures=[BANKS["exposures"], [[1, 0], [0, 1]]])


def test_the_outcomes_have_a_row_for_each_group_and_a_query_picks_one(datasets, results, command):
    assert set(table(outcomes_csv(datasets["banks"])).group) == {"core", "periphery", "total"}
    words = "final_loss group=core core.drift=0.5 engine=grid seed=1 n=16 --format csv"
    printed = table(command("query", results, "banks", *words.split()).out)
    assert printed.final_loss.item() == simulate(Problem(**BANKS), 16, engine="grid").final_loss[0]


def test_two_hundred_banks_are_a_study_of_repeats(datasets):
    study = datasets["many"].squeeze("n")
    assert set(np.unique(study.final_loss.sel(group=MANY))) == {0, 1}
    assert np.allclose(
        study.final_loss.sel(group=MANY).mean("group"), study.final_loss.sel(group="total")
    )
    assert (study.final_loss_mean_bias_stderr != 0).all()
    for panel in CHARTS["groups"](StudyView(datasets["many"]), PAPER).panels:
        assert 0 < sum(bool(series.label) for series in panel.series) <= 12


def test_a_table_of_many_groups_leads_with_the_total_and_the_hardest_hit(datasets):
    means = datasets["many"].final_loss_mean.squeeze("n")
    names = TABLES["groups"](StudyView(datasets["many"]))[-1].columns[0].cells
    assert names[0] == "total" and len(names) == 21
    assert means.sel(group=names[1:]).values.tolist() == sorted(means[:-1].values)[:-21:-1]


@pytest.mark.parametrize("name", ["spikes", "blow_up", "limits", "steady"])
def test_tables_and_captions_of_neurons_speak_of_spikes(datasets, name):
    view = StudyView(datasets[name])
    texts = [table_files(each, view)["md"] for each in view.listed("tables")]
    for chart in (CHARTS[each](view, PAPER) for each in view.listed("figures")):
        texts += [chart.title, chart.caption, *(panel.y.label for panel in chart.panels)]
    assert re.findall(r".*\b(?:[Ll]oss|[Jj]umps?|front|temperature)\b.*", "\n".join(texts)) == []


def test_neurons_have_a_rate_that_adds_up_to_their_spikes_and_no_front(datasets):
    study = datasets["spikes"].sel(n=32, alpha=0.5, seed=1)
    assert "front" not in study
    assert study.firing_rate.sum("t") / 32 == pytest.approx(study.final_loss.item())
    late = datasets["spikes"].late_firing_rate
    assert np.allclose(datasets["spikes"].late_firing_rate_mean, late.mean("seed"))


@pytest.mark.parametrize("name", ["blow_up", "limits"])
def test_an_endless_cascade_leaves_no_number_in_a_study(datasets, name):
    study = datasets[name]
    for variable in {"final_loss", "error", "rate", "late_firing_rate"} & set(study):
        assert study[variable].sel(alpha=1.5).isnull().all(), variable
    assert study.final_loss.sel(alpha=0.8).notnull().all()
    assert (study.endless_from.isnull() == (study.alpha == 0.8)).all()


def test_the_table_of_limits_names_a_blow_up_with_no_end(datasets):
    assert "endless at t = 0.00" in table_files("loss", StudyView(datasets["blow_up"]))["md"]


def test_every_kind_of_cell_is_merged_and_agrees_with_its_copy(
    datasets, results, tmp_path, command
):
    for _ in range(2):
        assert command("merge", results, tmp_path / "all").status == 0
    other = published(tmp_path / "other", {k: STUDIES[k] for k in ("limits", "steady", "banks")})
    assert command("merge", tmp_path / "other", tmp_path / "all").status == 0
    assert other["steady"].steady_rate.equals(datasets["steady"].steady_rate)


def test_steady_states_lie_along_state_with_the_lowest_first(datasets):
    study = datasets["steady"]
    assert study.state_count.values.tolist() == [1, 2, 0]
    alone = steady_rates(neurons(alpha=1.5)).steady_rate.values
    assert study.steady_rate.sel(alpha=1.5).values.tolist() == sorted(alone)
    assert study.steady_rate.sel(alpha=3).isnull().all()


@pytest.mark.parametrize("name", STUDIES)
def test_each_variable_can_be_queried(datasets, results, command, name):
    for variable in datasets[name]:
        assert command("query", results, name, variable, "--format", "csv").status == 0, variable


def test_the_commands_print_groups_rates_and_steady_states(command):
    groups = "{a: {drift: 1}, b: {}}"
    words = f"simulate --density {SPREAD_OUT} --alpha 0.5 --horizon 1 --n 4 --engine grid".split()
    given = "--groups", groups, "--exposures", "[[1, 0], [1, 1]]"
    printed = table(command(*words, *NEURON_FLAGS, *given).out)
    alone = simulate(neurons(groups=groups, exposures=[[1, 0], [1, 1]]), 4, engine="grid")
    assert printed.group.unique().tolist() == ["a", "b", "total"]
    assert printed.firing_rate.tolist() == alone.firing_rate.values.ravel().tolist()
    printed = table(command("steady", *NEURON_FLAGS, "--alpha=1.5").out)
    assert (
        printed.steady_rate.tolist() == steady_rates(neurons(alpha=1.5)).steady_rate.values.tolist()
    )
    assert "no steady state" in command("steady", *NEURON_FLAGS, "--alpha=3").err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"precision": 0.1, "n": None}, "precision"),
        ({"reference": "limit"}, "finer mesh"),
        ({"alpha": "critical", "n": None}, "is for one"),
        ({"levels": 1.5}, "Only with a reset"),
        ({"bound": True, "reference": "limit"}, "groups"),
    ],
)
def test_what_a_study_of_groups_cannot_do_is_refused(keys, message):
    study = {key: value for key, value in (BANKS | {"n": 2} | keys).items() if value is not None}
    with pytest.raises(InputError, match=message):
        read_config({"studies": {"s": study}}, Path())
