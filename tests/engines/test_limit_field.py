"""The field of the physical solution."""

import numpy as np
import pytest
from scipy.special import ndtr

from stefan_sweep import InputError, Problem, limit, simulate
from stefan_sweep.study.config import read_config
from tests.reference import GAMMA

BINS = {"x_min": -1, "x_max": 7, "bins": 80}
NEURONS = {"drift": 2, "leak": 1, "reset": 1, "volatility": 1.4}


def masses(run):
    return run.temperature * (run.x[1] - run.x[0]).item()


def test_without_feedback_it_is_that_of_the_reflection_principle():
    t, edges = np.array([[1e-3], [0.3], [2]]), np.maximum(np.linspace(-1, 7, 81), 0)
    run = limit(Problem("point:x=0.45", 0, 2), field={"times": t.ravel(), **BINS})
    exact = np.diff(ndtr((edges - 0.45) / t**0.5) - ndtr((edges + 0.45) / t**0.5))
    assert masses(run).values == pytest.approx(exact, abs=run.limit_error.item())


@pytest.mark.parametrize(
    "problem",
    [
        Problem(GAMMA, 1.5, 0.008),
        Problem(GAMMA, -2, 1),
        Problem(GAMMA, 1, 1, delay=0.1, feedback="log"),
        Problem("point:x=0.5", 1, 0.4, drift=0.3, shock=[[0.1, -0.1], [0.2, 0.4]]),
        Problem("0.5*uniform:high=0.2+0.5*uniform:low=1,high=3", 1, 1),
        Problem("uniform:low=1,high=2", 0.5, 2, refractory=0.25, **NEURONS),
        Problem(alpha=0.8, horizon=1, groups={"only": {"density": GAMMA, "leak": 1}}),
    ],
    ids=["jump", "melting", "delay", "shock", "jump at zero", "neurons", "group"],
)
def test_it_is_what_the_grid_tends_to(problem):
    """The shifted scheme's order is above ½, so its error is at most its gap to n/4 steps."""
    field = {"times": np.array([0, 0.25, 0.5, 1]) * problem.horizon, **BINS}
    exact = masses(limit(problem, field=field))
    coarse, fine = (
        masses(simulate(problem, n, engine="grid", scheme="shifted", field=field))
        for n in (256, 1024)
    )
    assert (abs(fine - exact).sum("x") <= abs(fine - coarse).sum("x") + 1e-6).all()


def test_its_mass_is_that_of_the_survivors_and_at_a_jump_those_after_it():
    problem, bins = Problem(GAMMA, 1.5, 0.008), {"x_max": 20, "bins": 500}
    jump = limit(problem, field={"times": 0, **bins}).jump_t.item()
    times = [0, 1e-30, 0.999 * jump, jump, 0.008]
    run = limit(problem, times, field={"times": times, **bins})
    assert run.loss[3] - run.loss[2] > 0.7
    assert masses(run).sum("x").values == pytest.approx(1 - run.loss.values, abs=1e-6)


def test_it_is_unknown_after_a_cascade_with_no_end():
    problem = Problem("uniform:low=0.3,high=0.4", 1.5, 1, **NEURONS)
    with pytest.warns(match="never ends"):
        run = limit(problem, field=[0.001, 1])
    assert run.temperature.notnull().all("x").values.tolist() == [True, False]


def test_a_search_has_none(tmp_path):
    study = {"density": GAMMA, "alpha": {"threshold": [1, 2]}, "horizon": 1, "field": 1}
    with pytest.raises(InputError, match="field needs one solution"):
        read_config({"studies": {"s": study}}, tmp_path)
