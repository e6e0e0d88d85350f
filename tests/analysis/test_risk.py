"""The figures of risk from a sample, against their definitions and exact laws."""

import numpy as np
import pytest
from scipy import stats

from stefan_sweep.analysis import sampling
from stefan_sweep.analysis.risk import Design, figures
from stefan_sweep.model.risks import Risks

INDEPENDENT = Design.of_repeats(True)


def of(losses, shares=(0.5,), **risks):
    return figures(np.asarray(losses, float)[..., None], INDEPENDENT, Risks(**risks), shares)


def test_the_shortfall_is_right_where_the_law_has_an_atom():
    found = of([1] * 20 + [0.1] * 980, [0.97, 0.98, 0.99])
    assert found["final_loss_shortfall"] == pytest.approx([0.7, 1, 1])


def test_the_shortfall_at_95_percent_is_the_released_one():
    losses = np.random.default_rng(1).random(333)
    released = sampling.expected_shortfall(losses)
    assert of(losses, [0.95])["final_loss_shortfall"] == pytest.approx(released, rel=1e-13)


def test_a_tranche_takes_the_portfolios_loss_after_recovery():
    found = of([0, 0.1, 0.2, 1], tranches=(0, 0.03, 0.09, 0.7, 1), recovery=0.4)
    expected = [3 / 4, (0.5 + 1 + 1) / 4, (0.03 + 0.51) / 0.61 / 4, 0]
    assert found["final_tranche_loss"] == pytest.approx(expected)


@pytest.mark.parametrize(("count", "share"), [(100, 0.5), (1000, 0.99), (5000, 0.01)])
def test_a_quantiles_ends_are_the_order_statistics_of_the_binomial_law(count, share):
    found = of(np.arange(1, count + 1)[::-1] / (count + 1), [share])
    ranks = [found[f"final_loss_quantile_{end}"] * (count + 1) for end in ("low", "high")]
    expected = stats.binom.ppf([0.025, 0.975], count, share) + np.arange(2)
    assert np.ravel(ranks) == pytest.approx(expected)


@pytest.mark.parametrize(("count", "is_unsupported"), [(367, True), (368, False)])
def test_a_quantile_needs_so_many_runs_that_one_is_likely_beyond_it(count, is_unsupported):
    assert (0.99**count > 0.025) == is_unsupported
    found = of(np.linspace(0.1, 0.2, count), [0.99])
    assert found["quantile_unsupported"] == is_unsupported
    assert found["final_loss_quantile_high"] == (1 if is_unsupported else 0.2)


def test_the_interval_of_a_bounded_mean_is_clopper_and_pearsons_for_a_chance():
    chance, trials = np.array([0, 0.01, 0.5, 1]), np.array(200.0)
    found = sampling.bounded_interval(chance, chance * (1 - chance), trials)
    assert found[1:] == pytest.approx(np.array(sampling.chance_interval(chance, trials)))


@pytest.mark.parametrize("count", [30, 2000])
@pytest.mark.parametrize("cascades", [0, 0.012, 0.03])
def test_the_intervals_cover_a_law_with_rare_total_losses(count, cascades):
    random, trials, share = np.random.default_rng(count), 1000, 0.98
    losses = np.where(
        random.random((trials, count)) < cascades, 1, random.random((trials, count)) / 5
    )
    quantile = 1 if cascades > 1 - share else share / (1 - cascades) / 5
    excess = (1 - cascades) * max(0.2 - quantile, 0) ** 2 / 0.4 + cascades * (1 - quantile)
    right = {
        "final_loss_quantile": quantile,
        "final_loss_shortfall": quantile + excess / (1 - share),
        "final_tranche_loss": (1 - cascades) * 0.1**2 / 0.4 / 0.5 + cascades,
    }
    found = of(losses, [share], tranches=(0.1, 0.6))
    for name, value in right.items():
        covered = ((found[f"{name}_low"] <= value) & (value <= found[f"{name}_high"])).sum()
        assert covered >= stats.binom.ppf(1e-4, trials, 0.95), name


def test_copies_of_a_run_add_no_certainty():
    losses, risks = (
        np.random.default_rng(2).random((80, 1)),
        Risks(levels=(0.5,), tranches=(0, 0.5)),
    )
    once, copied = (figures(losses.repeat(k, 1), INDEPENDENT, risks, [0.9]) for k in (1, 7))
    for name, value in once.items():
        assert copied[name] == pytest.approx(value), name


def test_what_is_not_random_has_no_interval():
    found = figures(np.full((5, 1), 0.3), Design.of_repeats(False), Risks(tranches=(0, 1)), [0.999])
    assert not found.pop("quantile_unsupported")
    assert np.hstack(list(found.values())) == pytest.approx(0.3)
