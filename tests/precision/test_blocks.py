"""The parts of an estimate, each against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from stefan_sweep import Problem
from stefan_sweep.engines import pairs, rungs, streams
from stefan_sweep.engines.repeats import direct, lines, sums
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.engines.repeats.tilted import TiltedSystems, weights
from stefan_sweep.model.simulation import Rung
from stefan_sweep.precision.request import build_estimate, coarsest_mesh
from tests.engines.test_repeats import normals, start_table, words

BANKS = Problem("uniform:low=0.5,high=1", 0.8, 2, volatility=0.7, correlation=0.4)
TILTS = np.outer([0, -0.2, -0.5, -0.5], np.linspace(1.5, 0.5, rungs.PERIODS))
# A normal error passes so many deviations once in a million.
DEVIATIONS = 4.9


def block(problem=BANKS, n=16, is_correction=False, **keys):
    rung = Rung(tuple(map(tuple, TILTS)), (), is_correction)
    return rungs.block(build_estimate(problem, keys), n, rung)


@pytest.mark.parametrize("count", [1, 50, 700])
def test_a_refined_run_has_the_counts_of_numpy_on_the_coarse_runs_paths(count):
    fine = pairs.pair(block(particles=count, seed=5))[1]
    systems, row = Systems(fine, {}, is_refined=True), -(-count // 8) * 8
    coarse = normals(5, 3, streams.OWN_NOISE, 16 * count)[: 16 * count].reshape(16, 1, count)
    each = -(-3 * row // 32) * 32
    details = normals(5, 3, streams.DETAILS, 16 * each)[: 16 * each].reshape(16, each)
    given = np.hstack([coarse, details[:, : 3 * row].reshape(16, 3, row)[..., :count]])
    steps = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) @ given / 2
    assert steps.sum(axis=1) / 2 == pytest.approx(coarse[:, 0])
    table = start_table(BANKS.density).knots.T[:2]
    x = np.interp(words(5, 3, streams.STARTS, count)[:count] + 0.5, *table)
    lost, loss, shifts = x < 0, [0], systems.shifts(systems.common_noise(np.array([3])))[0]
    for step, shift in zip(steps.reshape(64, count), shifts[1:], strict=True):
        x = x + BANKS.front.spread / 8 * step
        lost |= x < BANKS.alpha * lost.mean() + shift
        loss.append(lost.mean())
    assert systems.run(np.array([3]))[0, 0].tolist() == loss


@pytest.mark.parametrize("count", [1, 50, 700])
def test_the_particles_share_of_the_driver_is_the_sum_of_their_normals(count):
    found = direct.own_noise(block(n=64, particles=count, seed=5), np.array([3]), 16)
    drawn = normals(5, 3, streams.OWN_NOISE, 64 * count)[: 64 * count].reshape(16, -1)
    assert found[0] == pytest.approx(drawn.sum(axis=1) / (4 * count) ** 0.5, abs=1e-4)


@pytest.mark.parametrize("keys", [{}, {"particles": 3}])
def test_weights_undo_the_tilts(keys):
    systems, places = TiltedSystems(block(**keys), {}), np.arange(40_000)

    def weighted(tilts):
        batches = list(systems.batches(places, tilts))
        loss = np.concatenate([each.losses[0, :, -1] for each in batches])
        return loss, loss * weights(np.concatenate([each.steps for each in batches]), tilts)

    (plain, _), (tilted, undone) = weighted(0 * TILTS), weighted(TILTS)
    error = DEVIATIONS * stats.sem(undone - plain)
    assert abs((undone - plain).mean()) < error < (tilted - plain).mean() / 5


@pytest.mark.parametrize("problem", [BANKS, replace(BANKS, alpha=2, drift=2)])
def test_a_lines_chance_is_that_beyond_the_root(problem):
    systems, line = (
        TiltedSystems(block(problem, 64, True), {}),
        -TILTS[1] / np.hypot.reduce(TILTS[1]),
    )
    chances = lines.chances(systems, places := np.arange(20), 3 * line, np.array([0.7]))[:, 0]
    drawn = next(systems.batches(places, 0 * TILTS)).steps @ -line
    for mesh, roots in enumerate(-special.ndtri(chances)):
        for offset in (-1e-3, 1e-3):
            (moved,) = systems.batches(places, np.outer(drawn - roots - offset, line))
            assert ((moved.losses[mesh, :, -1] >= 0.7) == (offset > 0)).all()


@pytest.mark.parametrize("meshes", [1, 2])
def test_the_sums_at_many_levels_are_those_at_each(meshes):
    random, x = np.random.default_rng(1), np.arange(11) / 10
    final, weight = random.integers(0, 21, (meshes, 300)) / 20, random.exponential(size=300)
    gaps, above = sums._Gaps(final, weight, x), final[:, None] - x[:, None]
    assert gaps.reached() == pytest.approx(sums._of_values(1.0 * (above >= 0), weight), abs=1e-9)
    assert gaps.excess() == pytest.approx(sums._of_values(above.clip(0), weight), abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "n"),
    [
        ({"drift": 7}, 16),
        ({"drift": 9}, 64),
        ({"drift": -100}, 16),
        ({"shock": [[0.3, 0], [0.300001, -1]]}, 16),
        ({"shock": [[0.2975, 0], [0.3025, -1], [0.3075, 0]]}, 1024),
    ],
)
def test_the_coarsest_mesh_is_fine_enough_for_the_drift_and_the_shock(keys, n):
    assert coarsest_mesh(Problem("point:x=1", 0, 1, **keys)) == n
