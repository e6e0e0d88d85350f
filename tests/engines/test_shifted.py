"""The shifted scheme, which moves the barrier by the overshoot of a random walk."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from stefan_sweep import Problem, simulate
from stefan_sweep.model.schemes import OVERSHOOT
from tests.reference import GAMMA


def test_the_overshoot_is_siegmunds_constant():
    assert pytest.approx(-special.zeta(0.5) / np.sqrt(2 * np.pi), rel=1e-15) == OVERSHOOT


@pytest.mark.parametrize("keys", [{"engine": "grid"}, {"particles": 3000}, {"engine": "binomial"}])
def test_it_is_the_plain_scheme_with_a_barrier_at_a_share_of_the_whole_steps_deviation(keys):
    problem, t = Problem(GAMMA, 0.8, 1, volatility=1.5, correlation=0.6), np.linspace(0, 1, 21) ** 2
    margins = np.append(0, OVERSHOOT * 1.5 * np.sqrt(np.diff(t)))
    shifted = simulate(problem, times=t, scheme="shifted", **keys)
    plain = simulate(replace(problem, shock=(t, -margins)), times=t, **keys)
    assert shifted.loss.values == pytest.approx(plain.loss.values, abs=1e-12)
    assert shifted.front.values == pytest.approx(plain.front.values - margins, abs=1e-12)


def test_an_adaptive_mesh_has_the_barrier_of_each_of_its_steps():
    problem, keys = Problem(GAMMA, 0.8, 1), {"engine": "grid", "scheme": "shifted"}
    adaptive = simulate(problem, tolerance=0.05, **keys)
    assert adaptive.loss.values == pytest.approx(
        simulate(problem, times=adaptive.t, **keys).loss.values
    )


def test_without_feedback_its_error_has_the_order_one():
    problem, exact = Problem("point:x=1", 0, 1), 2 * special.ndtr(-1)
    errors = [
        simulate(problem, n, engine="grid", scheme="shifted").final_loss - exact for n in (200, 800)
    ]
    assert np.log2(errors[0] / errors[1]).item() / 2 == pytest.approx(1, abs=0.05)
