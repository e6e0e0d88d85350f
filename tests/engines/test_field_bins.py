"""Where the bins of a temperature field lie, by default and when fitted to the front."""

import numpy as np
import pytest

from stefan_sweep import InputError, Problem, StefanSweepWarning, simulate
from stefan_sweep.study.study import Study

pytestmark = pytest.mark.filterwarnings("error")
GAMMA = "gamma:shape=1.5,scale=0.5"
HEAVY = Problem("lognorm:s=2", 1, 1)


def run(problem, **field):
    field = {"times": [problem.horizon], **field}
    return simulate(problem, 400, engine="grid", scheme="bridge", field=field)


@pytest.mark.parametrize(
    "problem",
    [
        HEAVY,
        Problem("lognorm:s=2", 2, 1, feedback="log"),
        Problem("monomial:a=1", 1, 1e-4),
        Problem(GAMMA, 1.5, 0.004),
        Problem(GAMMA, 1.5, 0.01, delay=0.1),
        Problem(GAMMA, -1, 1e-4),
        Problem(GAMMA, 0.5, 1, drift=3),
        Problem(GAMMA, 0.5, 1, correlation=0.5),
        Problem(GAMMA, 0.5, 0.01, shock=[[0.005, -1], [0.01, 1]]),
    ],
)
def test_fitted_bins_hold_the_fronts_way_and_the_layer_ahead_with_little_to_spare(problem):
    found = run(problem, x_max="front")
    x, front = found.x.values, found.front.values
    half, layer = (x[1] - x[0]) / 2, 3 * np.sqrt(problem.front.variance * problem.horizon)
    assert x[0] - half <= front.min() + 1e-12 and front.max() + layer <= x[-1] + half
    assert np.ptp(x) < 4 * (np.ptp(front) + layer)


def test_fitted_bins_end_with_the_last_time_of_the_field():
    assert (
        run(HEAVY, times=[0, 1e-4], x_max="front").x.max() < run(HEAVY, x_max="front").x.min() + 1
    )


def test_fitted_bins_are_those_of_the_same_numbers():
    fitted = run(HEAVY, x_max="front", bins=10)
    assert fitted.temperature.equals(run(HEAVY, x_max=3.8, bins=10).temperature)


def test_the_default_bins_stay_and_a_heavy_tail_is_told_of_the_fitted_ones():
    with pytest.warns(StefanSweepWarning, match="0.56 wide.*x_max: front"):
        assert run(HEAVY).x[0] == 0.28
    assert run(Problem(GAMMA, 0.8, 1.3)).x[0] == 0.009


def test_a_studys_runs_share_the_bins_of_its_widest_front(tmp_path):
    def bins(alpha, **field):
        keys = {"density": "lognorm:s=2", "alpha": alpha, "horizon": 1, "n": 4, "engine": "grid"}
        cells = Study("s", keys | {"field": {"times": [1], **field}}, tmp_path).cells
        [request] = {cell.simulation.field for cell in cells.values()}
        return request.x_min, request.x_max

    assert bins([-1, 1], x_max="front") == (bins(-1, x_max="front")[0], bins(1, x_max="front")[1])
    assert bins([-1, 1], x_max="front", x_min=-2)[0] == -2
    with pytest.warns(StefanSweepWarning, match="x_max: front"):
        bins([-1, 1])


def test_another_word_is_refused():
    with pytest.raises(InputError, match=r"field.x_max = frnt .* number, or front"):
        run(HEAVY, x_max="frnt")


def test_the_command_takes_the_bins_as_flags(command, tmp_path):
    problem = "--density", "lognorm:s=2", "--alpha", 1, "--horizon", 1
    words = "simulate", *problem, "--engine", "grid", "--n", 4
    field = "--field", 1, "--field-output", tmp_path / "u.csv"
    assert "--field-x-max front" in command(*words, *field).err
    assert not command(*words, *field, "--field-x-max", "front", "--field-bins", 2).err
    assert np.loadtxt(tmp_path / "u.csv", delimiter=",", skiprows=1)[:, 1].tolist() == [0.95, 2.85]
    assert command(*words, "--field-bins", 2).refuses("--field-bins", "Add --field")
