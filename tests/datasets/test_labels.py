"""What people type selects what they mean."""

from decimal import Decimal

import numpy as np
import pytest

from stefan_sweep import Problem, StefanSweepWarning, simulate
from tests.workflow.runs import published

GAMMA = "gamma:shape=2,scale=0.5"
STUDY = {"density": GAMMA, "alpha": 0.5, "horizon": 0.1, "n": [5, 10], "engine": "grid"}


def test_a_typed_time_reads_its_own_step_in_a_sweep(tmp_path):
    dataset = published(tmp_path, {"s": STUDY | {"horizon": [0.1, 0.3], "reference": 30}})["s"]
    loss = dataset.loss.sel(horizon=0.1, n=10)
    assert loss.sel(t=0.02, method="ffill") == loss.sel(t=0.02) == pytest.approx(0.00814133)
    assert loss.sel(t=slice(0, 0.04)).t.values.tolist() == [0, 0.01, 0.02, 0.03, 0.04]
    assert {0.02, 0.07, 0.21} <= set(dataset.reference_t.values)


@pytest.mark.parametrize("engine", ["particles", "grid", "binomial"])
@pytest.mark.parametrize("horizon", ["0.1", "1.3", "0.008", "1e-4", "7"])
def test_each_time_of_a_simulation_is_the_one_that_is_typed(engine, horizon):
    size = {} if engine == "grid" else {"particles": 10}
    run = simulate(Problem(GAMMA, 0.5, horizon), 50, engine=engine, **size)
    assert run.t.values.tolist() == [float(Decimal(horizon) * m / 50) for m in range(51)]


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"n": 10, "grading": 2}, [0.001, 0.009, 0.049]),
        ({"n": 100, "grading": 1.5}, [0.0001, 0.0027, 0.0343]),
        ({"n": 50, "grading": 0.5}, [0.02, 0.06, 0.08]),
        ({"n": 7, "restart": 0.03}, [0.03, 0.06, 0.07, 0.09]),
    ],
)
def test_graded_and_restarted_meshes_have_their_round_times(keys, times):
    t = simulate(Problem(GAMMA, 0.5, 0.1), engine="grid", **keys).t.values
    assert set(times) <= set(t) and (np.diff(t) > 0).all()


def test_the_centres_of_the_fields_bins_are_those_that_are_typed():
    field = {"times": 0.1, "x_max": 1, "bins": 10}
    run = simulate(Problem(GAMMA, 0.5, 0.1), 2, engine="grid", field=field)
    assert run.x.values.tolist() == [float(f"0.{digit}5") for digit in range(10)]


def test_an_unordered_axis_is_sorted_and_a_falling_one_is_kept(tmp_path):
    keys = {"alpha": [0.5, 1.0, 0.75], "n": [10, 5], "reference": [40, 20, 30]}
    keys |= {"density": "gamma:shape=[2,4,3],scale=0.5", "scheme": ["plain", "bridge"]}
    with pytest.warns(StefanSweepWarning, match="read as two numbers"):
        dataset = published(tmp_path, {"s": STUDY | keys})["s"]
    assert dataset.sel(alpha=slice(0.5, 1.0)).alpha.values.tolist() == [0.5, 0.75, 1]
    axes = {name: dataset[name].values.tolist() for name in ("shape", "n", "reference_n", "scheme")}
    assert list(axes.values()) == [[2, 3, 4], [10, 5], [20, 30, 40], ["plain", "bridge"]]
    alone = simulate(Problem(GAMMA, 0.75, 0.1), 10, engine="grid").loss
    assert np.array_equal(dataset.loss.sel(alpha=0.75, shape=2, n=10, scheme="plain"), alone)
