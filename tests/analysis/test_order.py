import math

import pytest

from stefan_sweep import Problem, fit_rate, limit, simulate, sup_distance
from stefan_sweep.analysis.order import expected_order

GAMMA = "gamma:shape=1.5,scale=0.5"


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        (Problem("monomial:a=2", 1, 1e-4), 1 / 6),
        (Problem("exponential:mean=1", 0.5, 1), 0.5),
        (Problem("exponential:mean=0.5", 1, 1), 0.5),  # after its jump at time zero
        (Problem("uniform:high=1", -1, 1, drift=0.5), 0.5),
        (Problem("point:x=0.5", 1, 1, delay=0.5), 0.5),
    ],
)
def test_the_grid_shows_the_order_that_is_expected(problem, order):
    solution = limit(problem)
    runs = {n: simulate(problem, n, engine="grid") for n in (1600, 6400)}
    rate = fit_rate({n: sup_distance(run, solution) for n, run in runs.items()}).rate.item()
    assert expected_order(problem, not (solution.jump_t > 0).any()) == order
    # The next term of the error is smaller by about 1/√n.
    assert rate == pytest.approx(order, abs=1600**-0.5)


@pytest.mark.parametrize(
    ("problem", "is_continuous"),
    [
        (Problem(GAMMA, 1.5, 0.008), False),
        (Problem("exponential:mean=1", 1, 1), True),  # it starts at 1/α
        (Problem("gamma:shape=0.5,scale=1", -1, 1), True),  # it is unbounded
        (Problem("monomial:a=2", 1, 1e-4, drift=1), True),
        (Problem(GAMMA, 0.1, 1, correlation=0.5), False),
        (Problem("uniform:high=1", 2, 1), True),  # nobody outlives time zero
    ],
)
def test_no_order_is_expected_beyond_the_theory(problem, is_continuous):
    assert math.isnan(expected_order(problem, is_continuous))


def test_a_density_below_the_critical_level_needs_no_limit_to_rule_out_a_jump():
    assert expected_order(Problem(GAMMA, 1, 1), is_continuous=False) == 0.5
    assert math.isnan(expected_order(Problem(GAMMA, 1.1, 1), is_continuous=False))
