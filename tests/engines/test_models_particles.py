"""The particle kernel against its plain twin, on fronts that fall as well as rise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stefan_sweep import Problem, simulate
from stefan_sweep.engines.particles import guide, plain, risk
from stefan_sweep.engines.particles.merge import Merger
from stefan_sweep.engines.particles.share import Share
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.schemes import SCHEMES
from tests.engines.fronts import FRONTS, POINT, RUNS, ZIGZAG
from tests.reference import GAMMA
from tests.solving import solved


def simulation(name, n, particles=10_000, **keys):
    return build_simulation(FRONTS[name], {"n": n, "particles": particles, **keys})


@pytest.mark.parametrize(("name", "scheme"), RUNS)
@pytest.mark.parametrize(("n", "grading"), [(7, 1), (333, 2), (800, 1)])
def test_skipping_gives_the_counts_of_stepping_every_particle(name, scheme, n, grading):
    wanted = simulation(name, n, 4000, scheme=scheme, grading=grading)
    assert np.array_equal(solved(wanted).loss, plain.run(wanted).loss)


def test_those_fronts_fall_turn_and_jump():
    runs = {name: simulate(problem, 800, particles=4000) for name, problem in FRONTS.items()}
    moves = {name: np.diff(run.front[np.isfinite(run.front)]) for name, run in runs.items()}
    assert (moves["melting"] <= 0).all() and moves["melting"].sum() < -0.5
    assert (np.diff(np.sign(moves["rough"])) != 0).sum() > 300
    assert np.diff(runs["rough jump"].loss[::20]).max() > 0.3
    assert runs["all lost"].loss[-1] == 1 and runs["all lost"].front[-1] == np.inf


def test_the_comparison_would_catch_careless_skipping(monkeypatch):
    wanted = simulation("rough", 1600)
    monkeypatch.setattr(risk, "RISK", 1e6)
    assert not np.array_equal(solved(wanted).loss, plain.run(wanted).loss)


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
def test_any_model_in_any_chunks_gives_the_twins_counts(problem, scheme, chunks, threads, **keys):
    problem = replace(problem, alpha=abs(problem.alpha)) if scheme == "implicit" else problem
    wanted = build_simulation(problem, {"scheme": scheme, **keys})
    split = solved(wanted, threads, -(-wanted.particles // chunks))
    assert np.array_equal(split.loss, plain.run(wanted).loss)


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_the_grids_guidance_changes_no_count(name, scheme, monkeypatch):
    monkeypatch.setattr(guide, "WORTH_PARTICLES", 0)
    wanted = simulation(name, 300, 4000, scheme=scheme)
    wanted = replace(wanted, problem=replace(wanted.problem, correlation=0.6))
    assert (guide.guide_for(wanted) is None) == (wanted.problem.alpha == 0)
    assert np.array_equal(solved(wanted).loss, plain.run(wanted).loss)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_grids_guidance_saves_exchanges_on_a_rough_front(scheme, monkeypatch):
    wanted, calls = simulation("rough", 1600, 400_000, scheme=scheme), []

    def counted(*arguments):
        calls[-1] += 1
        return share.every_chunk(*arguments)

    for worth in (np.inf, guide.WORTH_PARTICLES):
        monkeypatch.setattr(guide, "WORTH_PARTICLES", worth)
        share = Share(Ladder([wanted]), range(wanted.particles), 1, wanted.particles)
        calls.append(0)
        Merger(Ladder([wanted]), counted).run()
    assert calls[1] < calls[0] / 2


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_chunks_are_rebuilt_from_the_counts_so_far(name, scheme):
    wanted = simulation(name, 200, 3000, scheme=scheme)
    expected = solved(wanted).loss
    counts = np.rint(expected[SCHEMES[scheme].lag :] * wanted.particles).astype(int)
    for known in (counts[:150], counts[:150] + 3):
        share = Share(Ladder([wanted]), range(wanted.particles), 1, 1100)
        assert np.array_equal(
            Merger(Ladder([wanted]), share.every_chunk).run(known)[0].loss, expected
        )


@pytest.mark.parametrize("name", ["running off", "zigzag", "rough", "rough jump", "log"])
def test_a_finer_mesh_or_the_implicit_scheme_loses_all_that_the_plain_one_does(name):
    """This holds path by path, so it needs one W and the same particles on both meshes."""
    coarse = solved(simulation(name, 50)).loss
    finer = solved(simulation(name, 100)).loss[::2]
    implicit = solved(simulation(name, 50, scheme="implicit")).loss
    for higher in (finer, implicit):
        assert (coarse <= higher).all() and (coarse < higher).any()


def test_a_cascade_spread_over_workers_gives_the_counts_of_one_process():
    keys = {"n": 200, "particles": 30_000, "scheme": "implicit", "field": [0.1, 0.3]}
    problem = replace(FRONTS["rough jump"], shock=ZIGZAG, drift=0.5)
    assert simulate(problem, workers=2, **keys).identical(simulate(problem, **keys))
