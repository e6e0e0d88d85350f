"""A seed keeps its counts, and a cell its id. The releases wrote these: never renew them."""

import hashlib
import json

import numpy as np
import pytest

from stefan_sweep import Problem, simulate
from stefan_sweep.basics.resources import ROOT
from stefan_sweep.model.problem import PROBLEM_KEYS
from stefan_sweep.study.config import read_config

# Losses without noise are sums in floating point, whose last digits depend on the processor.
ROUNDING = 1e-10


def read_lines(name):
    return [json.loads(line) for line in (ROOT / "tests/reference" / name).read_text().splitlines()]


each_release = pytest.mark.parametrize(
    "released", read_lines("release_1.jsonl") + read_lines("release_1_1.jsonl")
)


@each_release
def test_a_cell_keeps_its_id(released):
    config = read_config({"studies": {"s": released["keys"]}}, ROOT)
    assert list(config.cells) == [released["id"]]


@each_release
def test_a_simulation_keeps_its_numbers(released, monkeypatch):
    monkeypatch.chdir(ROOT)
    keys = dict(released["keys"])
    model = {name: keys.pop(name) for name in ("density", *PROBLEM_KEYS) if name in keys}
    run = simulate(Problem(**model), **keys)
    if "counts" in released:
        counts = np.rint(run.loss.values * run.particles.item()).astype("<i8")
        assert counts[-1] == released["lost"]
        assert hashlib.sha256(counts.tobytes()).hexdigest()[:16] == released["counts"]
    else:
        assert run.n == released["steps"]
        assert run.loss.mean().item() == pytest.approx(released["mean_loss"], rel=ROUNDING)
    if "field" in released:
        moment = (run.temperature * run.x).sum().item()
        assert moment == pytest.approx(released["field"], rel=ROUNDING)


@pytest.mark.parametrize("released", read_lines("release_1_corrected.jsonl"))
def test_just_the_cells_that_were_wrong_have_a_new_id(released):
    """The last cell is the limit, if the study has one."""
    config = read_config({"studies": {"s": released["keys"]}}, ROOT)
    assert (list(config.cells)[-1] != released["id"]) == released["was_wrong"]


def test_a_binomial_seed_has_the_counts_of_numpy_2_4_under_any_version():
    problem = Problem("gamma:shape=1.5,scale=0.5", 0.8, 1.3)
    run = simulate(problem, 400, engine="binomial", particles=10**6, seed=42)
    assert run.final_loss == 0.738564


def test_a_jump_at_time_zero_too_small_for_any_particle_changes_no_count():
    run = simulate(Problem("gamma:shape=0.99,scale=1", 0.5, 0.01), 20, engine="binomial")
    assert run.loss[-1] == 0.086902
