"""Statistics of runs that share their particles or their common noise say that they do."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stefan_sweep.datasets.exports import statistics_csv
from stefan_sweep.datasets.statistics import summarise
from stefan_sweep.model.risks import Risks
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.page import render_page
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView

BANKS = {"density": "uniform:low=1,high=2", "alpha": 1, "horizon": 1, "n": 10, "levels": 0.3}
BANKS |= {"correlation": 0.3, "particles": 50}
MANY = {"from": 1, "to": 12}
STUDIES = {
    "one_seed": BANKS | {"seed": 3, "scenario": MANY},
    "one_scenario": BANKS | {"seed": MANY, "correlation": [0, 0.5]},
    "both": BANKS | {"seed": [1, 2, 3], "scenario": [1, 2, 3]},
    "sizes": BANKS | {"scenario": MANY, "engine": "binomial", "particles": [50, 10**9]},
    "rates": BANKS | {"scenario": [1, 2], "n": [4, 8], "reference": 32},
}


@pytest.mark.parametrize(
    ("study", "words"), [("one_seed", "share one seed"), ("one_scenario", "one scenario")]
)
def test_the_terminal_the_tables_and_the_report_say_it(datasets, results, command, study, words):
    dataset = datasets[study]
    texts = [" ".join(table.notes) for table in TABLES["outcomes"](StudyView(dataset))]
    texts += [" ".join(TABLES["loss"](StudyView(dataset))[0].notes)]
    texts += [CHARTS["loss"](StudyView(dataset), PAPER).caption]
    texts += [*json.loads(dataset.warnings), command("query", results, study, "chance").err]
    texts.append(render_page({study: dataset}, ""))
    assert all(words in text and "repeats: 10000" in text for text in texts)
    assert not command("query", results, study, "final_loss").err


def test_the_flags_stand_just_where_the_shared_source_matters(datasets):
    assert datasets["one_scenario"].scenario_held_fixed.values.ravel().tolist() == [False, True]
    table = pd.read_csv(io.StringIO(statistics_csv(datasets["sizes"])))
    assert table["seed_held_fixed"].tolist() == [True, False]
    assert not table["scenario_held_fixed"].any()
    assert json.loads(datasets["both"].warnings) == []


def test_a_rates_interval_says_what_it_leaves_out(datasets):
    notes = " ".join(TABLES["rates"](StudyView(datasets["rates"]))[0].notes)
    assert "leave out the particles' own noise" in notes and "common noise" not in notes


def chances(values, particles=50):
    coords = {"engine": "particles", "correlation": 0.5, "particles": particles, "level": [0.5]}
    runs = xr.Dataset({"final_loss": (("trial", "scenario", "seed"), values)}, coords)
    return summarise(runs, Risks(levels=(0.5,)))


def test_a_few_seeds_that_all_scenarios_share_widen_the_interval():
    trials, normal = 4000, np.random.default_rng(1).normal
    values = 0.5 + normal(0, 0.1, (trials, 40, 1)) + normal(0, 0.075, (trials, 1, 5))
    found = chances(values)
    covered = ((found["chance_low"] <= 0.5) & (found["chance_high"] >= 0.5)).mean()
    assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / trials)


def test_runs_that_all_miss_a_level_count_as_no_more_trials_than_their_seeds():
    values = np.repeat(np.linspace(0.1, 0.3, 40)[None, :, None], 3, axis=2)
    few, many = (chances(values, size)["chance_high"].item() for size in (50, 10**9))
    assert [few, many] == pytest.approx([1 - 0.025 ** (1 / 3), 1 - 0.025 ** (1 / 40)])


def test_a_cascade_that_spreads_the_scenarios_does_not_hide_the_seeds_noise():
    cascades = np.where(np.arange(20) % 2, 0.95, 0.3)
    coords = {"engine": "particles", "correlation": 0.02, "particles": 20_000, "alpha": 3}
    runs = xr.Dataset({"final_loss": ("scenario", cascades)}, coords)
    assert summarise(runs, Risks())["seed_held_fixed"]
