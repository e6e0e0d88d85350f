"""Nested meshes in one pass, hard cases for the kernel, and the threshold for skipping a node."""

import math
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stefan_sweep import Problem
from stefan_sweep.engines import buffer_pool
from stefan_sweep.engines.nested_meshes import MOST_NESTED_MESHES, shared_paths
from stefan_sweep.engines.particles import batch, chunk, forecast, tree
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.fronts import FRONTS, RUNS
from tests.engines.particle_runs import FAST_FRONT, JUMP, SMOOTH, assert_same_counts, loss
from tests.reference import GAMMA

PAPER = [SMOOTH, JUMP, FAST_FRONT, Problem("monomial:a=2", 0.1, 1e-4)]


def nested(problem, meshes, **keys):
    return [build_simulation(problem, {"n": n, **keys}) for n in meshes]


@pytest.mark.parametrize(("name", "scheme"), [run for run in RUNS if run[1] != "bridge"])
def test_each_mesh_has_the_counts_of_stepping_it_alone(name, scheme):
    assert_same_counts(*nested(FRONTS[name], [400, 100, 50, 25], particles=3000, scheme=scheme))


@pytest.mark.parametrize("problem", PAPER)
def test_the_most_meshes_in_many_batches_with_mean_fields_have_the_counts_of_lone_runs(
    problem, monkeypatch
):
    runs = nested(problem, [6400, 1600, 800, 400, 200, 100, 50, 25], particles=10**5)
    assert len(runs) == MOST_NESTED_MESHES
    alone = {run: loss(run) for run in runs}
    monkeypatch.setattr(forecast, "GRID_TIME_SHARE", 1)
    assert_same_counts(*runs, reference=alone.get, threads=2)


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
def test_any_nested_meshes_in_any_chunks_have_their_own_counts(
    problem, odd, powers, chunks, **keys
):
    runs = nested(problem, [odd << power for power in sorted(powers, reverse=True)], **keys)
    assert_same_counts(*runs, chunk_size=-(-keys["particles"] // chunks))


def test_only_runs_with_the_same_paths_and_no_field_are_nested():
    (run,) = nested(SMOOTH, [100])
    assert shared_paths(run) == shared_paths(replace(run, n=25)) is not None
    for other in ({"n": 75}, {"seed": 2}, {"grading": 2}, {"problem": JUMP}, {"particles": 9}):
        assert shared_paths(replace(run, **other)) != shared_paths(run)
    for keys in ({"scheme": "bridge"}, {"field": {"times": (1.0,)}}, {"engine": "binomial"}):
        assert shared_paths(*nested(SMOOTH, [100], **keys)) is None


def test_nested_meshes_draw_far_fewer_random_numbers_together_than_apart():
    calls, meshes = batch.own_batch().draws.calls, [1600, 800, 400, 200, 100]
    calls[0] = 0
    solve(SMOOTH, Method(n=meshes[0], particles=10**5), coarser=meshes[1:])
    together, calls[0] = calls[0], 0
    for n in meshes:
        solve(SMOOTH, Method(n=n, particles=10**5))
    assert together < calls[0] / 2


@pytest.mark.parametrize("share", [0, 0.02])
def test_near_lists_that_do_not_fit_change_no_count(share, monkeypatch):
    monkeypatch.setattr(chunk, "_MOST_LISTED", share)
    assert_same_counts(*nested(JUMP, [1600, 100], particles=20_000))


@pytest.mark.parametrize("volatility", [1e-12, 2e-30])
def test_a_front_that_dwarfs_the_motion_is_within_single_precisions_range(volatility):
    problem = Problem(GAMMA, 0.5, 1, drift=-1, volatility=volatility)
    assert_same_counts(*nested(problem, [400, 50], particles=3000))


def test_a_front_that_would_take_the_grid_far_longer_than_the_run_has_no_mean_field():
    def mean_field(drift):
        problem = Problem("point:x=1", 2.65, 0.0027, drift=drift, correlation=0.3)
        return forecast.mean_field_of(*nested(problem, [96], particles=10**4, scheme="bridge"))

    assert mean_field(-1e3) and not mean_field(-1e9)


@pytest.mark.parametrize("scheme", ["plain", "bridge", "implicit"])
def test_times_that_the_variance_rounds_to_one_are_still_steps(scheme):
    times = np.union1d(np.linspace(0, 1, 11), [0.3, 0.6, 0.7])
    assert (np.diff(1.2**2 * times) == 0).any()
    keys = {"times": tuple(times.tolist()), "scheme": scheme}
    losses = [
        loss(build_simulation(problem, keys | {"engine": "grid"}))
        for problem in (
            Problem("uniform:high=2.4", 0.6, 1, volatility=1.2),
            Problem("uniform:high=2", 0.5, 1),
        )
    ]
    # A step of 1e-16 moves a particle by 1e-8.
    assert losses[0] == pytest.approx(losses[1], abs=1e-7)
    rough = Problem(GAMMA, 0.8, 1, correlation=0.4)
    assert_same_counts(build_simulation(rough, keys | {"particles": 5000}))


def test_a_run_in_the_memory_of_another_has_its_own_counts(monkeypatch):
    monkeypatch.setattr(buffer_pool, "_is_enabled", True)
    made = []
    monkeypatch.setattr(
        chunk, "new_paths", lambda size, new=chunk.new_paths: made.append(0) or new(size)
    )
    for problem in PAPER:
        assert_same_counts(*nested(problem, [800, 50], particles=5000))
    buffer_pool.clear()
    assert len(made) == 2


@numba.njit
def chances(budget, lots):
    return [nodes * math.exp(-tree.threshold_for(budget, nodes)) for nodes in lots]


@pytest.mark.parametrize("particles", [1, 10**7])
@pytest.mark.parametrize("growth", [1.001, 3])
def test_the_chances_of_all_tested_nodes_sum_to_less_than_the_risk(particles, growth):
    lots = np.rint(np.exp(np.arange(0, 30, math.log(growth)))).astype(np.int64)
    far_starts = 7 * particles * math.exp(-(tree.largest_fall(particles, 1) ** 2) / 2)
    total = sum(chances(tree.new_budget(particles, particles), lots)) + far_starts
    assert tree.RISK / 4 < total < tree.RISK


@pytest.mark.parametrize("threshold", [17.0, 25.0, 60.0])
def test_a_normal_passes_its_bound_no_more_often_than_the_threshold_allows(threshold):
    chance = stats.norm.sf(tree.normal_bound.py_func(threshold))
    assert math.exp(-threshold) / 3 < chance < math.exp(-threshold)
