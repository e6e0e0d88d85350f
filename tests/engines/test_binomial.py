"""The binomial engine against the binomial law, the particle engine and the grid."""

import numpy as np
import pytest
from scipy import stats

from stefan_sweep.engines import binomial
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.grid_runs import (
    INITIAL_JUMP,
    QUADRATURE,
    SCHEMES,
    SMOOTH,
    graded,
    on_grid,
)

# Each statistical comparison fails a correct engine with this chance.
SIGNIFICANCE = 1e-5
DEVIATIONS = stats.norm.isf(SIGNIFICANCE / 2)
MESH = graded(6)


def sample(problem, count, seed, scheme="plain", engine="binomial", mesh=MESH, **options):
    method = Method(engine, scheme=scheme, particles=count, seed=seed, **dict(mesh), **options)
    return solve(problem, method).result


def assert_equal_means(first, second):
    error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    assert (np.abs(first.mean(axis=0) - second.mean(axis=0)) <= DEVIATIONS * error).all()


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(10**15, 0.3), (10**15, 0.9), (10**15, 3e-15), (10**15, 1 - 2.0**-48), (10**9, 1e-6)],
)
def test_counts_follow_the_binomial_law_however_many_the_trials(trials, chance):
    generator = np.random.default_rng(1)
    counts = np.array([binomial.draw_binomial(generator, trials, chance) for _ in range(20_000)])
    if chance > 0.5:
        counts, chance = trials - counts, 1 - chance
    # These laws are within 1e-6 of the binomial one, far below what 20,000 draws can see.
    mean = trials * chance
    law = stats.poisson(mean) if chance <= 1e-6 else stats.norm(mean, np.sqrt(mean * (1 - chance)))
    cuts = np.unique(np.floor(law.ppf([0.001, 0.01, *np.arange(1, 20) / 20, 0.99, 0.999])))
    seen = np.bincount(np.searchsorted(cuts, counts), minlength=len(cuts) + 1)
    expected = len(counts) * np.diff(law.cdf(cuts), prepend=0, append=1)
    assert stats.chisquare(seen, expected).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("problem", [SMOOTH, INITIAL_JUMP], ids=["smooth", "initial jump"])
def test_mean_and_spread_are_those_of_the_particle_system(problem, scheme):
    drawn, simulated = (
        np.array([sample(problem, 20, seed, scheme, engine).loss for seed in range(300)])
        for engine in ("binomial", "particles")
    )
    assert_equal_means(drawn, simulated)
    assert_equal_means(*((loss - loss.mean(axis=0)) ** 2 for loss in (drawn, simulated)))


def test_the_gap_to_the_grid_falls_like_one_over_root_n_up_to_1e15_particles():
    exact = on_grid(SMOOTH, MESH).loss
    few, many = (
        np.array([sample(SMOOTH, count, seed).loss - exact for seed in range(100)]) * count**0.5
        for count in (10**5, 10**15)
    )
    assert_equal_means(many, np.zeros_like(many))
    assert_equal_means(few**2, many**2)


def test_a_seed_decides_the_run_and_the_losses_are_whole_particles():
    first, again, other = (sample(SMOOTH, 1000, seed).loss for seed in (2**63 - 1, 2**63 - 1, 0))
    assert (first == again).all()
    assert (first != other).any()
    assert (first == np.round(first * 1000) / 1000).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("count", [1, 1000])
@pytest.mark.parametrize("density", ["uniform:high=0.5", "uniform:low=0.1,high=0.3"])
def test_every_particle_can_be_lost(density, count, scheme):
    problem, request = Problem(density, 2, 100), FieldRequest((100,), x_max=1, bins=4)
    result = sample(problem, count, 1, scheme, mesh=graded(200, 4), field=request)
    assert result.loss[-1] == 1
    assert (result.temperature == 0).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(4))
def test_the_mass_of_the_field_is_the_share_that_survives(scheme, seed):
    request = FieldRequest((0, 0.02, 0.1), x_max=20, bins=200)
    result = sample(INITIAL_JUMP, 100, seed, scheme, field=request)
    mass = result.temperature.mean(axis=1) * request.x_max
    assert mass == pytest.approx(1 - result.loss[request.steps(result.t)], abs=QUADRATURE)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("engine", ["binomial", "particles"])
def test_the_mean_field_is_that_of_the_grid(engine, scheme):
    request = FieldRequest((0, 0.3, 1.3), x_max=2, bins=8)
    # The bias is of order 1/N, some fifty times below the sampling error of 1/√(40·N).
    fields = np.array(
        [
            sample(SMOOTH, 10**5, seed, scheme, engine, field=request).temperature
            for seed in range(40)
        ]
    )
    exact = on_grid(SMOOTH, MESH, scheme, field=request).temperature
    error = fields.std(axis=0, ddof=1) / np.sqrt(len(fields))
    allowed = stats.t.isf(SIGNIFICANCE / 2, len(fields) - 1) * error + QUADRATURE * request.bins
    assert (np.abs(fields.mean(axis=0) - exact) <= allowed).all()
