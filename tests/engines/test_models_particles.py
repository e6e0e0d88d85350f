"""The particle kernel against its plain reference, on fronts that fall as well as rise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stefan_sweep import Problem, simulate
from stefan_sweep.engines.particles import forecast, tree
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.solve import solve
from tests.engines.fronts import FRONTS, POINT, RUNS, ZIGZAG
from tests.engines.particle_runs import (
    assert_replays,
    assert_same_counts,
    drive,
    loss,
    plain_loss,
    simulation,
)
from tests.reference import GAMMA


@pytest.mark.parametrize(("name", "scheme"), RUNS)
@pytest.mark.parametrize(("n", "grading"), [(7, 1), (333, 2), (800, 1)])
def test_skipping_gives_the_counts_of_stepping_every_particle(name, scheme, n, grading):
    assert_same_counts(simulation(FRONTS[name], n, 4000, scheme=scheme, grading=grading))


def test_the_fronts_of_these_tests_fall_turn_and_jump():
    runs = {name: solve(each, simulation(each, 800, 4000)) for name, each in FRONTS.items()}
    fronts = {name: run.front()[0, 0] for name, run in runs.items()}
    moves = {name: np.diff(front[np.isfinite(front)]) for name, front in fronts.items()}
    assert (moves["melting"] <= 0).all() and moves["melting"].sum() < -0.5
    assert (np.diff(np.sign(moves["rough"])) != 0).sum() > 300
    assert np.diff(runs["rough jump"].loss[0, 0, ::20]).max() > 0.3
    assert runs["all lost"].loss[0, 0, -1] == 1 and fronts["all lost"][-1] == np.inf


def test_the_comparison_would_catch_careless_skipping(monkeypatch):
    wanted = simulation(FRONTS["rough"], 1600, 10_000)
    monkeypatch.setattr(tree, "RISK", 1e6)
    assert not np.array_equal(solve(wanted.problem, wanted).loss[0, 0], plain_loss(wanted))


@settings(max_examples=80)
@given(
    problem=st.builds(
        Problem,
        st.sampled_from([GAMMA, POINT, "exponential:mean=0.5"]),
        st.sampled_from([-3, 0, 0.3, 1, 1.5]),
        st.sampled_from([0.01, 0.3, 1]),
        drift=st.sampled_from([0, 2, -3, 30]),
        volatility=st.sampled_from([1, 0.3, 0.02]),
        correlation=st.sampled_from([0, 0.5, 0.99]),
        scenario=st.integers(0, 2**63 - 1),
        shock=st.sampled_from([None, ZIGZAG]),
        feedback=st.sampled_from(["linear", "log"]),
        delay=st.sampled_from([0, 0.01]),
    ),
    scheme=st.sampled_from(list(SCHEMES)),
    n=st.integers(1, 300),
    particles=st.integers(1, 3000),
    chunks=st.integers(1, 12),
    threads=st.integers(1, 3),
)
def test_any_model_in_any_chunks_gives_the_plain_counts(problem, scheme, chunks, threads, **keys):
    problem = replace(problem, alpha=abs(problem.alpha)) if scheme == "implicit" else problem
    wanted = simulation(problem, scheme=scheme, **keys)
    assert_same_counts(wanted, threads=threads, chunk_size=-(-wanted.particles // chunks))


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_a_forecast_from_the_mean_field_changes_no_count(name, scheme, monkeypatch):
    monkeypatch.setattr(forecast, "PARTICLES_PER_GRID_STEP", 0)
    wanted = simulation(replace(FRONTS[name], correlation=0.6), 300, 4000, scheme=scheme)
    assert (forecast.mean_field_of(wanted) is None) == (wanted.problem.alpha == 0)
    assert_same_counts(wanted)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_mean_field_saves_exchanges_on_a_rough_front(scheme, monkeypatch):
    wanted = simulation(FRONTS["rough"], 1600, 400_000, scheme=scheme)
    _, exchanges = drive(wanted)
    monkeypatch.setattr(forecast, "PARTICLES_PER_GRID_STEP", np.inf)
    assert exchanges < drive(wanted)[1] / 2


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_chunks_are_rebuilt_from_the_counts_so_far(name, scheme):
    assert_replays(simulation(FRONTS[name], 200, 3000, scheme=scheme), 150, chunk_size=1100)


@pytest.mark.parametrize("name", ["running off", "zigzag", "rough", "rough jump", "log"])
def test_a_finer_mesh_or_the_implicit_scheme_loses_all_that_the_plain_one_does(name):
    """This holds path by path, so it needs one W and the same particles on both meshes."""
    coarse = loss(simulation(FRONTS[name], 50, 10_000))
    finer = loss(simulation(FRONTS[name], 100, 10_000))[::2]
    implicit = loss(simulation(FRONTS[name], 50, 10_000, scheme="implicit"))
    for higher in (finer, implicit):
        assert (coarse <= higher).all() and (coarse < higher).any()


def test_a_cascade_spread_over_workers_gives_the_counts_of_one_process():
    keys = {"n": 200, "particles": 30_000, "scheme": "implicit", "field": [0.1, 0.3]}
    problem = replace(FRONTS["rough jump"], shock=ZIGZAG, drift=0.5)
    assert simulate(problem, workers=2, **keys).identical(simulate(problem, **keys))
