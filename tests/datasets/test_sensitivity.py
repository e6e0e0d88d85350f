"""Sobol's indices: against exact values, against SALib, and where a run has no outcome."""

import numpy as np
import pytest
import scipy
from SALib.analyze import sobol

from stefan_sweep import InputError, StefanSweepError
from stefan_sweep.analysis.sensitivity import saltelli_design, sobol_indices
from stefan_sweep.study.config import read_config
from tests.workflow.runs import published

SAMPLE = {"count": 32, "indices": True, "drift": [-1, 1], "alpha": [0.2, 1]}
STUDY = {"density": "point:x=1", "horizon": 1, "engine": "grid", "n": 4, "sample": SAMPLE}


def test_the_intervals_hold_the_exact_indices_of_ishigamis_function():
    x = np.pi * (2 * saltelli_design(scipy.stats.qmc.Sobol(6, rng=1).random(1024)).T - 1)
    outcomes = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    alone, together = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0]), 8 * np.pi**8 / 22500
    exact = np.array([alone, alone + together * np.array([1, 0, 1])]) / (alone.sum() + together)
    for (value, low, high), right in zip(sobol_indices(outcomes, 3), exact, strict=True):
        assert (low < right).all() and (right < high).all()
        assert (low < value).all() and (value < high).all() and (high - low < 0.2).all()


def test_an_outcome_that_does_not_vary_has_no_indices():
    assert np.isnan(sobol_indices(np.ones(64), 2)).all()


def test_a_studys_indices_are_those_that_salib_finds_in_its_final_losses(tmp_path):
    found = published(tmp_path, {"s": STUDY | {"groups": ["a", "b"]}})["s"].sel(n=4, group="total")
    assert found.sizes["case"] == 32 * 4 and found.parameter.values.tolist() == ["alpha", "drift"]
    problem = {"num_vars": 2, "names": ["alpha", "drift"]}
    theirs = sobol.analyze(problem, found.final_loss.values, False, 1000, seed=1)
    # SALib centres on all runs, and SciPy on those of A and B. That moves a first-order index by
    # a product of two sampling errors.
    assert found.sobol_total.values == pytest.approx(theirs["ST"], rel=1e-12)
    assert (np.abs(found.sobol_first - theirs["S1"]) < theirs["S1_conf"] / np.sqrt(32)).all()
    for ours, name in ("sobol_first", "S1_conf"), ("sobol_total", "ST_conf"):
        half = (found[f"{ours}_high"] - found[f"{ours}_low"]).values / 2
        assert half == pytest.approx(theirs[name], rel=0.2)  # six errors of 1,000 resamples


def test_a_run_with_no_outcome_stops_the_study_with_its_cause(tmp_path):
    sample = SAMPLE | {"count": 16, "alpha": [0.2, 3], "drift": [-3, -2]}
    with pytest.raises(StefanSweepError, match=r"no final loss.* alpha = .* never ends"):
        published(tmp_path, {"s": STUDY | {"reset": 0.5, "n": 60, "sample": sample}})


def test_indices_that_rest_on_a_few_cases_get_a_notice(tmp_path):
    sample = {"count": 16, "indices": True, "drift": [0, 10], "volatility": [0.1, 0.6]}
    found = published(tmp_path, {"s": STUDY | {"alpha": 0, "sample": sample}})["s"]
    assert "say nothing" in found.attrs["warnings"]


def cells(**keys):
    return list(read_config({"studies": {"s": STUDY | keys}}, None).cells)


def test_a_larger_count_keeps_the_cells():
    assert cells(sample=SAMPLE | {"count": 64})[:128] == cells()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sample": SAMPLE | {"count": 200}}, "power of 2 .* Use 256"),
        ({"sample": SAMPLE | {"count": 2**19}}, "at most 1,000,000"),
        ({"sample": {"count": 32, "indices": True, "alpha": [0, 1]}}, "only alpha is drawn"),
        ({"engine": "limit", "delay": {"threshold": [0, 1]}}, "a search gives none"),
    ],
)
def test_a_design_that_gives_no_indices_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        cells(**keys)
