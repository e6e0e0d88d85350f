"""A feedback law that is neither linear nor logarithmic, and is given only by its three methods."""

import numpy as np
import pytest

from stefan_sweep import Problem, critical_alpha
from stefan_sweep.model.feedback import FEEDBACK_LAWS, FeedbackLaw
from tests.engines.dense import dense_loss
from tests.engines.grid_runs import QUADRATURE, limit_of, on_grid
from tests.reference import GAMMA


class Quadratic(FeedbackLaw):
    equation = "G(h) = h/2 + h²/4"

    @staticmethod
    def formula(loss, parameters=None):
        return loss / 2 + loss * loss / 4

    def slope(self, loss):
        return (1 + loss) / 2

    def inverse(self, value):
        return 4 * value / (1 + np.sqrt(1 + 4 * value))


@pytest.fixture(autouse=True)
def quadratic(monkeypatch):
    monkeypatch.setitem(FEEDBACK_LAWS, "quadratic", Quadratic())


@pytest.mark.parametrize(
    ("density", "alpha", "keys", "jumps"),
    [
        (GAMMA, 2.6, {}, 1),
        ("exponential:mean=0.5", 1.2, {}, 1),
        (GAMMA, 2.6, {"delay": 0.02}, 0),
    ],
    ids=["jump", "jump at zero", "delay"],
)
def test_the_grid_is_the_dense_quadrature_and_tends_to_the_limit(density, alpha, keys, jumps):
    problem = Problem(density, alpha, 0.05, feedback="quadratic", **keys)
    for scheme in ("plain", "bridge", "implicit"):
        run = on_grid(problem, 6, scheme)
        expected = dense_loss(problem, run.t, scheme, Quadratic.formula)
        assert run.loss == pytest.approx(expected, abs=QUADRATURE)
    limit = limit_of(problem).curve()
    assert len(limit.jumps) == jumps
    # The bridge is of first order, so what extrapolation leaves is far below its own change.
    coarse, fine = (on_grid(problem, n, "bridge").loss[-1] for n in (1000, 2000))
    assert abs(2 * fine - coarse - limit.loss[-1]) < abs(fine - coarse) / 2


def test_a_density_that_is_critical_to_second_order_is_followed_to_the_horizon():
    solution = limit_of(Problem("exponential:mean=1", 2, 0.1, feedback="quadratic"))
    assert solution.limit_errors.solved_until == 0.1


def test_a_falling_density_jumps_just_when_it_starts_above_the_laws_critical_level():
    low, high = critical_alpha("exponential:mean=2", 1e-3, feedback="quadratic")
    assert low < 4 <= high <= low * (1 + 1e-4)
