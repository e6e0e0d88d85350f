"""The even grid, which runs with common noise take, against the panels."""

from dataclasses import replace

import numpy as np
import pytest

from stefan_sweep import Problem
from stefan_sweep.engines import costs, grid
from stefan_sweep.engines.grid import even
from stefan_sweep.engines.request import build_simulation
from tests.engines.test_repeats import BANKS, MODELS

# The panels' own error, of about 1e-13 in a step, after a cascade has magnified it.
ROUNDING = 1e-10
EDGES = {
    "far start": Problem("point:x=40", 1, 1),
    "start at the front": Problem("point:x=1e-3", 0, 1, shock=[[0.3, 0], [0.31, -1], [0.5, 3]]),
    "all lost at once": Problem("uniform:high=1", 1.2, 1),
    "heavy tail": Problem("lomax:c=0.5", 1, 1, drift=-3),
    "pole": Problem("gamma:shape=0.5,scale=1", 0.3, 1, feedback="log", delay=0.1),
    "overrun": Problem("uniform:low=1,high=2", 1, 1, drift=-40),
    "left behind": Problem("uniform:high=2", 1, 1, drift=40),
    "tiny": Problem("uniform:low=1e-20,high=2e-20", 1e-20, 1e-10, volatility=1e-15),
}
PROBLEMS = MODELS | {name: replace(problem, correlation=0.5) for name, problem in EDGES.items()}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(
    ("scheme", "n"), [("plain", 60), ("shifted", 5), ("implicit", 20), ("plain", 1)]
)
def test_a_run_with_common_noise_has_the_panels_values_up_to_rounding(name, scheme, n):
    problem = PROBLEMS[name]
    scheme = scheme if problem.alpha >= 0 else "plain"
    simulation = build_simulation(problem, {"engine": "grid", "n": n, "scheme": scheme})
    assert costs.suits_even_grid(simulation)
    assert np.abs(grid.run(simulation).loss - grid.run_on_panels(simulation).loss).max() < ROUNDING


def test_a_cascade_that_does_not_settle_is_left_to_the_panels():
    def at(scenario):
        critical = Problem("uniform:high=1", 0.99, 0.1, correlation=0.5, drift=3, scenario=scenario)
        return build_simulation(critical, {"engine": "grid", "n": 100, "scheme": "implicit"})

    def gives_up(simulation):
        shift, weights = simulation.forcing()
        return np.isnan(even.losses(simulation, shift[None], weights, even.FINE)[0, -1])

    simulation = next(filter(gives_up, map(at, range(200))))
    assert np.array_equal(grid.run(simulation).loss, grid.run_on_panels(simulation).loss)


def test_a_run_does_not_depend_on_the_runs_before_it():
    simulation = build_simulation(BANKS, {"engine": "grid", "n": 32})
    shifts = np.random.default_rng(1).normal(0, 0.3, (40, 33)).cumsum(axis=1)
    for resolution in (even.COARSE, even.FINE):
        alone = [even.losses(simulation, row[None], np.ones(33), resolution)[0] for row in shifts]
        assert np.array_equal(even.losses(simulation, shifts, np.ones(33), resolution), alone)
