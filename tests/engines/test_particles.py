"""The particle engine on the paper's problems: against its plain reference, and against theory."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stefan_sweep import Problem
from stefan_sweep.engines import ENGINES, costs
from stefan_sweep.engines.buffer_pool import Buffers
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.chunk import Chunk
from stefan_sweep.engines.particles.threads import chunk_ranges
from stefan_sweep.engines.particles.window import NestedRuns
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.particle_runs import (
    FAST_FRONT,
    JUMP,
    SMOOTH,
    assert_replays,
    assert_same_counts,
    plain_loss,
    simulation,
)
from tests.reference import GAMMA, reference

JUMP_AT_ZERO = Problem("exponential:mean=0.5", 1, 0.1)
ALL_LOST = Problem("uniform:low=0.1,high=0.5", 1, 0.05)
PROBLEMS = [SMOOTH, JUMP, FAST_FRONT, JUMP_AT_ZERO, ALL_LOST]


def loss(problem, n, particles=20_000, **keys):
    return solve(problem, Method(n=n, particles=particles, **keys)).loss[0, 0]


def whole_paths(wanted, first=0):
    """X_0- + B, of shape (time, particle), with nothing skipped and no one lost."""
    everyone = Chunk(NestedRuns([wanted]), first, wanted.particles, Buffers())
    paths = np.full((wanted.n + 1, wanted.particles), -np.inf)  # for a jump at time zero
    for index, row in enumerate(paths):
        positions = everyone.positions(index)
        row[everyone.store.ids[: len(positions)]] = positions
    return paths


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("scheme", ENGINES["particles"].schemes)
@pytest.mark.parametrize("n", [1, 2, 3, 25, 64, 101, 800])
def test_skipping_gives_the_counts_of_stepping_every_particle(problem, scheme, n):
    assert_same_counts(simulation(problem, n, scheme=scheme))


@pytest.mark.parametrize("scheme", ENGINES["particles"].schemes)
@pytest.mark.parametrize(
    "mesh", [{"n": 600, "grading": 2}, {"n": None, "times": (0, 1e-3, 3e-3, 0.008)}]
)
def test_skipping_gives_the_same_counts_on_an_uneven_mesh(scheme, mesh):
    assert_same_counts(simulation(JUMP, particles=20_001, scheme=scheme, seed=2**40, **mesh))


def test_the_comparison_runs_through_a_jump():
    assert np.diff(loss(JUMP, 800)[::40]).max() > 0.5


def test_the_comparison_would_catch_careless_skipping(monkeypatch):
    monkeypatch.setattr(tree, "RISK", 1e6)
    assert not np.array_equal(loss(SMOOTH, 1600), plain_loss(simulation(SMOOTH, 1600)))


@settings(max_examples=40)
@given(
    problem=st.sampled_from(PROBLEMS),
    n=st.integers(1, 300),
    particles=st.integers(1, 3000),
    chunks=st.integers(2, 12),
    threads=st.integers(1, 3),
    seed=st.integers(0, 2**63 - 1),
    scheme=st.sampled_from(ENGINES["particles"].schemes),
)
def test_chunks_and_threads_never_change_the_counts(problem, n, particles, chunks, threads, **keys):
    wanted, whole = simulation(problem, n, particles, **keys), loss(problem, n, particles, **keys)
    size = -(-particles // chunks)
    assert_same_counts(wanted, reference=lambda _: whole, threads=threads, chunk_size=size)


ON_ANOTHER_PROCESSOR = f"""
from stefan_sweep.solve import Method, Problem, solve
print(*solve(Problem({GAMMA!r}, 1.5, 0.008), Method(n=400, particles=200_000)).loss.ravel())
"""


@pytest.mark.slow
def test_another_processor_gives_the_same_counts():
    """Without AVX or FMA, in our kernels, NumPy and the C library alike."""
    command = [sys.executable, "-c", ON_ANOTHER_PROCESSOR]
    generic = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
        "NPY_DISABLE_CPU_FEATURES": " ".join(np._core._multiarray_umath.__cpu_dispatch__),
    }
    printed = subprocess.run(command, env=os.environ | generic, capture_output=True, check=True)
    elsewhere = np.array(printed.stdout.split(), float)
    assert np.array_equal(elsewhere, loss(JUMP, 400, 200_000))


@pytest.mark.parametrize("n", [1, 3, 25, 77])
@pytest.mark.parametrize("grading", [1, 2])
def test_meshes_n_and_2n_see_the_same_paths(n, grading):
    coarse, fine, finer = (
        whole_paths(simulation(SMOOTH, k * n, 50, grading=grading)) for k in (1, 2, 8)
    )
    assert np.array_equal(coarse, fine[::2])
    assert np.array_equal(coarse, finer[::8])


@pytest.mark.parametrize("problem", [SMOOTH, JUMP, FAST_FRONT])
def test_halving_the_step_or_adding_the_bridge_never_lowers_the_loss(problem):
    coarse = loss(problem, 50)
    for higher in (loss(problem, 100)[::2], loss(problem, 50, scheme="bridge")):
        assert (coarse <= higher).all()
        assert (coarse < higher).any()


@pytest.mark.parametrize(("n", "grading"), [(16, 1), (54, 1), (101, 2)])
def test_the_paths_are_brownian_and_independent_of_their_start(n, grading):
    particles, chance = 50_000, 1e-6
    wanted = simulation(SMOOTH, n, particles, grading=grading)
    paths = whole_paths(wanted)
    steps = np.diff(paths, axis=0) / np.sqrt(np.diff(wanted.mesh_times()))[:, None]
    assert stats.kstest(np.sort(steps, axis=None), "norm").pvalue > chance
    assert stats.kstest(paths[0], SMOOTH.density.cdf).pvalue > chance
    normals = np.vstack([stats.norm.ppf(SMOOTH.density.cdf(paths[0])), steps])
    gap = normals @ normals.T / particles - np.eye(n + 1)
    # An entry has variance 1/N, or 2/N on the diagonal, and the chance is shared among all.
    assert np.abs(gap).max() < stats.norm.isf(chance / gap.size) * np.sqrt(2 / particles)


def test_particles_past_index_2_to_the_32_are_new_ones():
    wanted = simulation(SMOOTH, 4, 1000)
    low, high = (whole_paths(wanted, first) for first in (0, 2**32))
    assert not np.isin(np.diff(low, axis=0), np.diff(high, axis=0)).all(axis=0).any()
    parts = chunk_ranges(range(2**32 - 5, 2**32 + 5), 1, None)
    assert parts == [range(2**32 - 5, 2**32), range(2**32, 2**32 + 5)]


SCHEME = reference("scheme").query("n == 100").groupby(["density", "alpha", "horizon"])


@pytest.mark.parametrize(("case", "rows"), list(SCHEME), ids=[str(case) for case, _ in SCHEME])
def test_the_loss_is_the_reference_within_its_sampling_error_and_has_the_right_lag(case, rows):
    seeds = 12
    runs = np.array([loss(Problem(*case), 100, 200_000, seed=seed) for seed in range(seeds)])
    # Student's quantile, for a chance of 1e-4 that any of the reference's rows fails by luck.
    allowed = stats.t.isf(1e-4 / 2 / len(SCHEME.obj), seeds - 1) * stats.sem(runs)

    def agrees(shift):
        steps = (rows.step + shift).clip(upper=100)
        return (np.abs(runs.mean(0)[steps] - rows.loss) <= allowed[steps]).all()

    assert agrees(0)
    assert not agrees(1)
    assert not agrees(-1)


def test_the_jump_at_time_zero_is_counted_at_once():
    particles, expected = 1_000_000, 0.7968121
    first, second, third, *_ = loss(JUMP_AT_ZERO, 10, particles)
    assert abs(first - expected) < 5 * np.sqrt(expected * (1 - expected) / particles)
    assert first == second < third


@pytest.mark.parametrize("scheme", ENGINES["particles"].schemes)
@pytest.mark.parametrize("grid_steps", [0, 7, 100, 800])
@pytest.mark.parametrize("saved_steps", [1, 7, 8, 300, 800])
def test_chunks_are_rebuilt_from_the_counts_so_far(saved_steps, grid_steps, scheme, monkeypatch):
    monkeypatch.setattr(costs, "grid_steps_in", lambda seconds: grid_steps)
    assert_replays(simulation(JUMP, 800, scheme=scheme), saved_steps, chunk_size=7000)


def test_recording_the_field_does_not_change_the_loss():
    field = {"times": (0.0, 0.001, 0.00232, 0.008)}
    with_field = simulation(JUMP, 200, field=field)
    assert np.array_equal(solve(JUMP, with_field).loss[0, 0], loss(JUMP, 200))
