"""W depends on the scenario and on t/T alone, and is a Brownian motion."""

import numpy as np
import pytest
from scipy import stats

from stefan_sweep import Problem, simulate
from stefan_sweep.model.common_noise import unit_path


def noise(horizon=1.0, scenario=1, **keys):
    problem = Problem("point:x=0.5", 0.3, horizon, correlation=0.5, scenario=scenario)
    return simulate(problem, **{"engine": "grid", **keys}).common_noise


def test_every_mesh_engine_and_seed_sees_one_path():
    fine = noise(n=900)
    for keys in (
        {"n": 9},
        {"n": 30, "grading": 2},
        {"times": [0, 0.07, 0.5, 1]},
        {"n": 300, "engine": "particles", "particles": 10, "seed": 7},
    ):
        other = noise(**keys)
        assert np.array_equal(other, fine.sel(t=other.t))
    assert not np.isin(noise(n=9, scenario=2)[1:], fine).any()


@pytest.mark.parametrize("horizon", [1e-4, 0.3, 1.3, 700])
def test_another_horizon_scales_the_path(horizon):
    scaled = noise(horizon, n=300).values / np.sqrt(horizon)
    gaps = np.abs(scaled - noise(n=300).values)
    # Rounding may move a t/T by one unit of its fifteenth digit.
    assert np.median(gaps) < 1e-15 and gaps.max() < 6 * np.sqrt(1e-15)


@pytest.mark.parametrize(
    "times", [np.arange(11) / 10, 0.3 + 1e-11 * np.arange(11), 1e-30 * np.arange(11)], ids=range(3)
)
def test_its_increments_are_independent_normals_at_any_scale(times):
    scenarios, chance = 2000, 1e-5
    paths = np.array([unit_path(scenario, times) for scenario in range(scenarios)])
    normals = np.diff(paths) / np.sqrt(np.diff(times))
    assert stats.kstest(normals.ravel(), "norm").pvalue > chance
    both = np.hstack([normals[1:], normals[:-1]])  # with those of the next scenario
    gap = both.T @ both / len(both) - np.eye(both.shape[1])
    assert np.abs(gap).max() < stats.norm.isf(chance / gap.size) * np.sqrt(2 / scenarios)
