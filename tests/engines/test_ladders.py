"""Meshes that share a descent of the tree, and the threshold by which paths are skipped."""

import math
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stefan_sweep import Problem
from stefan_sweep.engines import spare
from stefan_sweep.engines.nested_meshes import MOST_NESTED_MESHES, shared_paths
from stefan_sweep.engines.particles import batch, chunk, guide, plain, risk
from stefan_sweep.engines.particles.randomness import LARGEST_RADIUS, STRIP, make_normals
from stefan_sweep.engines.request import build_simulation
from tests.engines.fronts import FRONTS, RUNS
from tests.reference import GAMMA
from tests.solving import solved, solved_nested

SMOOTH, JUMP = Problem(GAMMA, 0.8, 1.3), Problem(GAMMA, 1.5, 0.008)
PAPER = [SMOOTH, JUMP, Problem("monomial:a=8", 1.5, 1e-4), Problem("monomial:a=2", 0.1, 1e-4)]


def rungs(problem, meshes, **keys):
    return [build_simulation(problem, {"n": n, **keys}) for n in meshes]


def assert_as_alone(simulations, alone=plain.run, **resources):
    for simulation, result in zip(
        simulations, solved_nested(simulations, **resources), strict=True
    ):
        assert np.array_equal(result.loss, alone(simulation).loss), simulation.n


@pytest.mark.parametrize(("name", "scheme"), [run for run in RUNS if run[1] != "bridge"])
def test_each_rung_has_the_counts_of_stepping_it_alone(name, scheme):
    assert_as_alone(rungs(FRONTS[name], [400, 100, 50, 25], particles=3000, scheme=scheme))


@pytest.mark.parametrize("problem", PAPER)
def test_a_full_ladder_of_many_batches_under_guidance_has_the_counts_of_lone_runs(
    problem, monkeypatch
):
    ladder = rungs(problem, [6400, 1600, 800, 400, 200, 100, 50, 25], particles=10**5)
    assert len(ladder) == MOST_NESTED_MESHES
    lone = {simulation: solved(simulation) for simulation in ladder}
    monkeypatch.setattr(guide, "WORTH_SHARE", 1)
    assert_as_alone(ladder, lone.get, threads=2)


@settings(max_examples=60)
@given(
    problem=st.sampled_from([*PAPER, *FRONTS.values()]),
    odd=st.sampled_from([1, 3, 7, 25, 27, 53]),
    powers=st.sets(st.integers(0, 4), min_size=2),
    grading=st.sampled_from([1, 2.5]),
    particles=st.integers(1, 1500),
    chunks=st.integers(1, 4),
    seed=st.integers(0, 2**63 - 1),
)
def test_any_meshes_in_any_chunks_make_a_ladder(problem, odd, powers, chunks, **keys):
    ladder = rungs(problem, [odd << power for power in sorted(powers, reverse=True)], **keys)
    assert_as_alone(ladder, chunk_size=-(-keys["particles"] // chunks))


def test_only_runs_with_the_same_paths_and_no_field_are_of_one_family():
    (run,) = rungs(SMOOTH, [100])
    assert shared_paths(run) == shared_paths(replace(run, n=25)) is not None
    for other in ({"n": 75}, {"seed": 2}, {"grading": 2}, {"problem": JUMP}, {"particles": 9}):
        assert shared_paths(replace(run, **other)) != shared_paths(run)
    for keys in ({"scheme": "bridge"}, {"field": {"times": (1.0,)}}, {"engine": "binomial"}):
        assert shared_paths(*rungs(SMOOTH, [100], **keys)) is None


def test_a_ladder_draws_far_less_than_its_rungs_would():
    ladder, calls = rungs(SMOOTH, [1600, 800, 400, 200, 100], particles=10**5), []
    for runs in ([ladder], [[run] for run in ladder]):
        batch.own_batch().draws.calls[0] = 0
        for each in runs:
            solved_nested(each)
        calls.append(batch.own_batch().draws.calls[0])
    assert calls[0] < calls[1] / 2


@pytest.mark.parametrize("room", [0, 0.02])
def test_lists_that_do_not_fit_change_no_count(room, monkeypatch):
    monkeypatch.setattr(chunk, "_MOST_LISTED", room)
    assert_as_alone(rungs(JUMP, [1600, 100], particles=20_000))


@pytest.mark.parametrize("volatility", [1e-12, 2e-30])
def test_a_front_that_dwarfs_the_motion_is_within_single_precisions_range(volatility):
    problem = Problem(GAMMA, 0.5, 1, drift=-1, volatility=volatility)
    assert_as_alone(rungs(problem, [400, 50], particles=3000))


def test_a_front_that_would_take_the_grid_far_longer_than_the_run_has_no_guide():
    def guide_of(drift):
        problem = Problem("point:x=1", 2.65, 0.0027, drift=drift, correlation=0.3)
        return guide.guide_for(*rungs(problem, [96], particles=10**4, scheme="bridge"))

    assert guide_of(-1e3) and not guide_of(-1e9)


@pytest.mark.parametrize("scheme", ["plain", "bridge", "implicit"])
def test_times_that_the_variance_rounds_to_one_are_still_steps(scheme):
    times = np.union1d(np.linspace(0, 1, 11), [0.3, 0.6, 0.7])
    assert (np.diff(1.2**2 * times) == 0).any()
    keys = {"times": tuple(times.tolist()), "scheme": scheme}
    losses = [
        solved(build_simulation(problem, keys | {"engine": "grid"})).loss
        for problem in (
            Problem("uniform:high=2.4", 0.6, 1, volatility=1.2),
            Problem("uniform:high=2", 0.5, 1),
        )
    ]
    # A step of 1e-16 moves a particle by 1e-8.
    assert losses[0] == pytest.approx(losses[1], abs=1e-7)
    rough = Problem(GAMMA, 0.8, 1, correlation=0.4)
    assert_as_alone([build_simulation(rough, keys | {"particles": 5000})])


def test_a_run_in_the_memory_of_another_has_its_own_counts(monkeypatch):
    monkeypatch.setattr(spare, "_is_kept", True)
    made = []
    monkeypatch.setattr(
        chunk, "new_drawn", lambda size, new=chunk.new_drawn: made.append(0) or new(size)
    )
    for problem in PAPER:
        assert_as_alone(rungs(problem, [800, 50], particles=5000))
    spare.drop()
    assert len(made) == 2


@numba.njit
def chances(ledger, lots):
    return [nodes * math.exp(-risk.charge(ledger, nodes)) for nodes in lots]


@pytest.mark.parametrize("particles", [1, 10**7])
@pytest.mark.parametrize("growth", [1.001, 3])
def test_the_chances_of_all_tested_nodes_sum_to_less_than_the_risk(particles, growth):
    lots = np.rint(np.exp(np.arange(0, 30, math.log(growth)))).astype(np.int64)
    asleep = 7 * particles * math.exp(-(risk.sleeping_reach(particles, 1) ** 2) / 2)
    total = sum(chances(risk.new_ledger(particles, particles), lots)) + asleep
    assert risk.RISK / 4 < total < risk.RISK


@pytest.mark.parametrize("caution", [17.0, 25.0, 60.0])
def test_the_last_cuts_deviations_are_passed_no_more_often_than_is_charged(caution):
    chance = stats.norm.sf(risk.deviations.py_func(caution))
    assert math.exp(-caution) / 3 < chance < math.exp(-caution)


def test_no_pair_of_normals_lies_beyond_the_largest_radius():
    normals_of = numba.njit(lambda words, normals: make_normals(words, 0, True, STRIP, normals))
    words, normals, radii = np.zeros((2, STRIP), np.uint32), np.zeros((2, STRIP), np.float32), []
    for directions in np.linspace(0, 2**32 - 1, 400 * STRIP).reshape(-1, STRIP):
        words[1] = directions
        normals_of(words.ravel(), normals.ravel())
        radii.append(np.hypot(*normals).max())
    assert LARGEST_RADIUS - 1e-3 < max(radii) < LARGEST_RADIUS - 1e-4
