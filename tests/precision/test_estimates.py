"""Estimates against independent values, and where they cannot reach their precision."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from stefan_sweep import InputError, Problem, StefanSweepWarning, estimate, limit
from tests.reference import reference

SMOOTH = Problem("uniform:low=1,high=2", 0.8, 1, drift=0.5, correlation=0.4)
# A right 95% interval, widened by this factor, misses once in 10,000.
WIDER = stats.norm.isf(0.5e-4) / stats.norm.isf(0.025)

pytestmark = pytest.mark.filterwarnings("error")


def half_width(found, name):
    return (found[f"{name}_high"] - found[f"{name}_low"]) / 2


def holds(found, name, value):
    return (abs(found[name] - value) <= WIDER * half_width(found, name)).all()


def first_passage(problem):
    return limit(replace(problem, correlation=0)).final_loss.item()


def test_it_meets_the_reference_values_to_its_precision():
    points = [0, 0.03, 0.07, 0.15, 0.3, 1]
    found = estimate(SMOOTH, levels=[0.3, 0.6, 0.7], tranches=points, precision=0.05)
    assert found.precision_reached
    for row in reference("tails").itertuples():
        kind, *at = row.statistic.split()
        name = {"mean": "final_loss_mean", "tranche": "final_tranche_loss"}.get(kind, kind)
        own = found.sel(level=float(at[0])) if kind == "chance" else found
        own = found.sel(tranche="-".join(at)) if kind == "tranche" else own
        assert half_width(own, name) <= 0.05 * own[name]
        assert abs(own[name] - row.value) <= WIDER * np.hypot(half_width(own, name), 2 * row.stderr)
    assert found.tranche_loss.isel(t=-1).values.tolist() == found.final_tranche_loss.values.tolist()
    assert holds(found.sel(tail_level=[0.3, 0.6, 0.7]), "tail_chance", found.chance.values)
    assert (found.tail_chance.diff("tail_level") <= 0).all()


@pytest.mark.parametrize(
    "problem",
    [
        Problem("uniform:low=100,high=200", 0, 25, volatility=20, correlation=0.9),
        Problem("point:x=0.1", 0, 1, drift=3, correlation=0.4),
        Problem("point:x=4.5", 0, 1, correlation=0.4),
        Problem("point:x=1.5", 0, 1, shock=[[0.3, 0], [0.301, -1]], correlation=0.4),
    ],
)
def test_without_feedback_the_mean_is_the_chance_of_first_passage(problem):
    exact = first_passage(problem)
    for particles in [None, 3][: 1 + (exact > 0.01)]:  # a rare default of few banks is dear
        found = estimate(problem, particles=particles, precision=0.03)
        assert found.precision_reached and holds(found, "final_loss_mean", exact)


def test_independent_banks_have_the_binomial_law():
    problem, shares = Problem("uniform:low=1,high=2", 0, 1), np.array([0.5, 0.9])
    law = stats.binom(20, first_passage(problem))
    found = estimate(problem, particles=20, levels=[0.15, 0.3], quantiles=shares, precision=0.05)
    quantiles = law.ppf(shares)
    excess = [law.expect(lambda k, q=q: np.maximum(k - q, 0)) for q in quantiles]
    assert holds(found, "chance", law.sf([2, 5]))
    assert found.final_loss_quantile.values == pytest.approx(quantiles / 20)
    assert holds(found, "final_loss_shortfall", (quantiles + excess / (1 - shares)) / 20)


def test_the_intervals_cover_the_right_value_for_most_seeds():
    problem, seeds = Problem("point:x=0.3", 0, 1, drift=1, correlation=0.3), 30
    each = first_passage(problem)  # one bank is lost with this chance, whatever the correlation
    found = [estimate(problem, particles=1, levels=1, seed=k, threads=1) for k in range(seeds)]
    covered = sum((own.chance_low <= each) & (each <= own.chance_high) for own in found)
    assert covered >= stats.binom.ppf(1e-3, seeds, 0.95)
    assert len({own.chance.item() for own in found}) == seeds


def test_a_quantile_is_the_level_whose_chance_it_leaves():
    found = estimate(SMOOTH, quantiles=0.999, precision=0.03).squeeze()
    ends = [found.final_loss_quantile_low.item(), found.final_loss_quantile_high.item()]
    chances = estimate(SMOOTH, levels=ends, precision=0.1, seed=2)
    assert chances.chance_high[0] > 0.001 > chances.chance_low[1]
    assert found.final_loss_shortfall_low > ends[1]


def test_threads_change_no_number():
    one, two = (estimate(SMOOTH, levels=0.5, precision=0.2, threads=k) for k in (1, 2))
    xr.testing.assert_identical(one, two)


def test_an_estimate_is_of_no_single_scenario():
    assert "scenario" not in estimate(SMOOTH, precision=0.5).coords


def test_a_budget_ends_it_with_the_interval_that_it_has():
    with pytest.warns(StefanSweepWarning, match="missed by the mean.*chance of 0.6.*Raise budget"):
        found = estimate(SMOOTH, levels=0.6, precision=0.001, budget=1.5)
    assert not found.precision_reached and found.precision_achieved > 0.001
    assert 0.5 < found.mesh_cost.sum() <= 1.5


@pytest.mark.parametrize("keys", [{"levels": 1}, {"particles": 200, "levels": 1}])
def test_a_chance_that_is_out_of_reach_gets_a_bound_and_little_of_the_budget(keys):
    with pytest.warns(StefanSweepWarning, match="Only a bound is known for the chance of 1"):
        found = estimate(replace(SMOOTH, alpha=0, correlation=0.1), **keys, budget=10)
    assert found.chance_low == 0 < found.chance_high and found.mesh_cost.sum() <= 1


def test_a_loss_below_the_grids_accuracy_is_not_given_as_known():
    problem = Problem("point:x=9", 0, 1, correlation=0.4)
    with pytest.warns(StefanSweepWarning, match="Only a bound is known for the mean"):
        found = estimate(problem, budget=2)
    assert found.final_loss_mean_high > 2 * stats.norm.sf(9)


def test_a_law_that_is_narrower_than_the_meshes_bias_gives_no_confident_chance():
    problem = Problem("uniform:low=1,high=2", 2, 1, correlation=1e-6)
    with pytest.warns(StefanSweepWarning):
        found = estimate(problem, levels=first_passage(problem) - 1e-4, budget=0.1)
    assert found.chance_high == 1


@pytest.mark.parametrize(
    "problem",
    [
        Problem("point:x=0.01", -1, 1),
        Problem("uniform:low=0,high=0.05", -0.3, 1),
        Problem("point:x=0.1", 0, 1, drift=3),
        Problem("uniform:low=1,high=2", 0.5, 1, shock=[[0.999, 0], [1, -1]]),
        Problem("uniform:low=1,high=2", 1.5, 1, shock=[[0.495, 0], [0.5, -0.6]]),
    ],
)
def test_meshes_that_agree_on_a_wrong_loss_are_not_believed(problem):
    with warnings.catch_warnings(action="ignore", category=StefanSweepWarning):
        found = estimate(replace(problem, correlation=1e-4), budget=1).sel(t=[0.5, 1])
    right = limit(problem, times=[0.5, 1]).loss
    assert ((found.loss_mean_low < right) & (right < found.loss_mean_high)).all()


def test_a_tranche_beyond_the_largest_loss_is_exactly_zero():
    found = estimate(SMOOTH, tranches=[0.6, 1], recovery=0.4)
    assert found.precision_reached and not found.tranche_loss_high.any()


def test_a_total_loss_counts_only_where_it_can_happen():
    at_once = Problem("uniform:low=0,high=1", 2, 1, correlation=0.3)
    assert estimate(at_once, levels=1).chance == 1
    runaway = replace(SMOOTH, alpha=2, feedback="log")
    found = estimate(runaway, levels=[0.99, 1], precision=0.3)
    assert holds(found.sel(level=1), "chance", found.chance.sel(level=0.99))


def test_with_nothing_random_the_limit_answers():
    problem = replace(SMOOTH, correlation=0)
    found = estimate(problem, levels=[0.05, 0.6], quantiles=0.9, tranches=[0, 0.1], recovery=0.5)
    assert found.final_loss_mean == found.final_loss_shortfall == first_passage(problem)
    assert found.chance.values.tolist() == [1, 0] and found.precision_reached
    assert found.final_tranche_loss.item() == pytest.approx(5 * first_passage(problem))


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({}, {"precision": 5}, "precision = 5 is too large"),
        ({}, {"quantiles": 99}, "quantiles = 99 is too large"),
        ({}, {"quantiles": 0.9, "precision": 0.001}, "finer than quantiles"),
        ({}, {"tranches": [0.1]}, "tranches has one point"),
        ({}, {"particles": 10**6}, "more than precision takes"),
        ({}, {"engine": "particles"}, "particles is missing"),
        ({}, {"engine": "grid", "particles": 5}, "does not apply to the engine grid"),
        ({"scenario": 2}, {}, "scenario does not go with precision"),
        ({"drift": 100}, {}, "would miss losses"),
        ({"drift": 60}, {"particles": 10**5}, "for a first answer"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, keys, words):
    with pytest.raises(InputError, match=words):
        estimate(replace(SMOOTH, **changes), **keys)
