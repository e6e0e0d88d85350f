"""A rate that should not be trusted says so, and why."""

from dataclasses import replace

import pytest

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import UNRELIABLE_FLAGS
from tests.reference import GAMMA
from tests.workflow.runs import published

JUMP = {"density": GAMMA, "alpha": 1.5, "horizon": 0.008, "engine": "grid", "reference": "limit"}
MESHES = [25, 50, 100, 200, 400, 800, 1600]


@pytest.fixture
def study(tmp_path):
    return lambda **keys: published(tmp_path, {"s": keys})["s"]


def flags(dataset, **where):
    here = dataset.sel(where)
    found = {name for name in UNRELIABLE_FLAGS if here[name].item()}
    assert here.rate_unreliable.item() == bool(found)
    return found


def test_figure_3_is_flagged_over_all_meshes_and_is_a_power_law_from_400_on(study):
    whole = study(**JUMP, n=MESHES)
    assert flags(whole, metric="m1") == {"rate_bends"}
    assert "local rates disagree" in " ".join(TABLES["rates"](StudyView(whole))[1].notes)
    fine = study(**JUMP, n=MESHES, fit_from=400)
    assert not flags(fine, metric="m1")
    assert fine.rate.sel(metric="m1").item() == pytest.approx(0.65, abs=0.01)


def test_a_rate_whose_errors_near_the_limits_own_is_flagged(study):
    # With hardly any feedback the bridge is exact at its mesh times.
    keys = {"density": "uniform:high=1", "alpha": 1e-6, "horizon": 1e-4, "scheme": "bridge"}
    dataset = study(**JUMP | keys | {"reference": ["limit", 1600]}, n=[50, 100, 200])
    assert "rate_near_limit_error" in flags(dataset, metric="m1", reference="limit")
    assert not flags(dataset, metric="sup", reference="limit")
    assert not dataset.rate_near_limit_error.sel(reference="1600").any()


def test_one_seed_is_flagged_where_the_feedback_amplifies_its_noise(study):
    keys = {"density": "monomial:a=8", "horizon": 1e-4, "engine": "binomial", "reference": 400}
    dataset = study(**JUMP | keys, n=[100, 200], particles=[1e4, 1e12]).sel(metric="sup")
    loud = dataset.sel(particles=10**4)
    assert loud.error.min() > 0.5 / 100  # the most that independent particles could spread by
    assert "rate_in_noise" in flags(loud)
    assert not flags(dataset, particles=10**12)


def test_noise_in_m1_is_flagged_though_a_jump_keeps_the_sup_error_large(study):
    keys = {"engine": "binomial", "scheme": "bridge", "particles": 1e4}
    seeds = study(**JUMP | keys, n=[400, 800], seed=list(range(20)))
    # The seed that strays least has errors well inside the noise, which alone cannot show.
    calmest = seeds.error.sel(metric="m1", n=800).squeeze().idxmin("seed").item()
    alone = study(**JUMP | keys, n=[400, 800], seed=calmest)
    assert "rate_in_noise" in flags(alone, metric="m1")
    assert "rate_in_noise" not in flags(alone, metric="sup")
    ratios = alone.noise_by_metric / seeds.noise_by_metric
    assert ((ratios - 1) ** 2 < (0.25 + 3 / (2 * 19) ** 0.5) ** 2).all()


def test_a_stored_cell_without_an_estimate_gets_the_same_one(tmp_path):
    keys = JUMP | {"engine": "binomial", "n": [10, 20]}
    alone = published(tmp_path / "alone", {"s": keys})["s"]
    curves = {name: value for name, value in keys.items() if name != "reference"}
    after = published(tmp_path / "after", {"first": curves, "s": keys})["s"]
    assert after.noise.equals(alone.noise) and (alone.noise > 0).all()


def test_a_new_metric_gets_the_error_of_a_jumps_time_only_if_it_counts_time(study, monkeypatch):
    for name, counts_time in (("in_loss", False), ("in_time", True)):
        monkeypatch.setitem(METRICS, name, replace(METRICS["sup"], counts_time=counts_time))
    monkeypatch.setattr("stefan_sweep.solve._SHARED_TIME_ERROR", 1000)
    flagged = study(**JUMP, n=[10, 20]).rate_near_limit_error.squeeze("reference").to_series()
    assert flagged.to_dict() == {"sup": False, "m1": True, "in_loss": False, "in_time": True}


def test_a_small_loss_keeps_its_digits_in_the_table(study):
    dataset = study(**JUMP | {"alpha": 100, "horizon": 1e-11}, n=10)
    [table] = TABLES["loss"](StudyView(dataset))
    assert "1.574×10⁻⁸" in [cell for column in table.columns for cell in column.cells]


def test_a_jump_too_soon_to_time_is_given_as_a_bound(study):
    dataset = study(**JUMP | {"density": "gamma:shape=[1.001,1.5],scale=0.5"}, n=10)
    [table] = TABLES["loss"](StudyView(dataset))
    soon, timed = table.columns[-1].cells
    assert "at t < " in soon and "at t = 0.002270" in timed
