"""Studies in physical terms: their axes, their cells and their units."""

from pathlib import Path

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401 (it gives datasets the attribute pint)
import pytest
import xarray as xr

from stefan_sweep import InputError, Problem, limit, simulate
from stefan_sweep.datasets.conditions import read_conditions
from stefan_sweep.datasets.selection import select
from stefan_sweep.study.config import read_config
from stefan_sweep.study.from_python import as_plain
from tests.workflow.runs import published

WATER = {"material": "water"}
CELL = {"tau_m": 20, "v_reset": 10, "mean_input": 22, "input_noise": 3}
ON_GRID = {"horizon": 40, "engine": "grid", "n": 20}
PAIR = CELL | {"v_threshold": 20, "synapses": 10}
STUDIES = {
    "ice": {"freezing": WATER | {"undercooling": [2, 10]}, "horizon": 60}
    | {"engine": "limit", "field": 60},
    "cases": {"freezing": WATER, "cases": [{"undercooling": 5, "horizon": 1, "depth": 1e-3}]}
    | {"engine": "limit"},
    "thresholds": {"neurons": CELL | {"v_threshold": [15, 20]}, "field": 40} | ON_GRID,
    "groups": {"neurons": PAIR | {"groups": {"E": {"weights": 0.1}, "I": {"weights": [-1, -2]}}}}
    | {"horizon": 40, "n": 20, "particles": 50, "seed": [1, 2], "correlation": 0.5},
    "onset": {"freezing": WATER | {"undercooling": {"threshold": [50, 99]}, "depth": 0.01}}
    | {"horizon": 1},
    "meshes": {"freezing": WATER | {"undercooling": [2, 10]}, "reference": "limit"} | ON_GRID,
    "matters": {"freezing": WATER, "horizon": 60, "engine": "limit"}
    | {"sample": {"count": 16, "indices": True, "undercooling": [2, 20], "depth": [0.02, 0.1]}},
    "banks": {"density": "point:x=1", "alpha": 1, "asset_correlation": 0.25, "scenario": [1, 2]}
    | ON_GRID,
}


@pytest.fixture(scope="module")
def datasets(tmp_path_factory):
    return published(tmp_path_factory.mktemp("units"), STUDIES)


def studies(**keys):
    return read_config(as_plain({"studies": {"s": keys}}), Path()).studies["s"]


def test_pint_reads_every_unit(datasets):
    quantified = {name: each.pint.quantify() for name, each in datasets.items()}
    assert quantified["ice"].final_front.pint.to("mm")[1].item().m == pytest.approx(
        0.437302, abs=5e-7
    )
    assert quantified["ice"].temperature.pint.units == "kelvin"
    spikes = quantified["groups"].late_firing_rate_mean * quantified["groups"].horizon
    assert spikes.pint.dimensionality == {}
    assert datasets["groups"]["I.weights"].units == datasets["groups"].group_weights.units == "mV"
    assert datasets["onset"].threshold_low.units == "K"


def test_a_study_in_the_models_keys_has_no_units_and_knows_its_common_noise(datasets):
    assert not any("units" in each.attrs for each in datasets["banks"].variables.values())
    assert datasets["banks"].final_loss_stderr > 0


def test_a_study_has_the_numbers_of_the_functions(datasets):
    study = datasets["ice"].sel(undercooling=2)
    alone = limit(Problem.freezing(2, 60, **WATER), field={"times": 60, "x_max": 0.013})
    xr.testing.assert_allclose(study.temperature.variable, alone.temperature.variable)
    case = limit(Problem.freezing(5, 1, depth=1e-3, **WATER))
    assert datasets["cases"].final_front.item() == case.final_front.item()


def test_errors_are_in_metres_too(datasets):
    study = datasets["meshes"].squeeze()
    # The scheme lags furthest just before a step, when its front is still that of the step before.
    exact = study.neumann_front * np.sqrt(study.t / 40)
    assert study.sup_front_error.values == pytest.approx(
        (exact - study.front.shift(t=1)).max("t").values, rel=1e-4
    )
    assert study.sup_front_error.units == "m"


def test_the_depth_of_a_deep_layer_does_not_matter_for_its_front(datasets):
    # Heat diffuses 4 mm, so the front does not feel a depth of 20 mm or more.
    total = datasets["matters"].sobol_total
    assert total.sel(parameter="depth") < 1e-6 and total.sel(parameter="undercooling") > 0.5


def test_a_query_finds_the_bin_of_a_place(datasets):
    ice = datasets["ice"]
    picked = select(ice, ["temperature"], read_conditions(["x=0.002"])).study.x
    assert picked.item() == ice.x.sel(x=0.002, method="nearest").item()
    with pytest.raises(InputError, match="is not in this study"):
        select(ice, ["temperature"], read_conditions(["x=2"]))


def test_runs_with_different_thresholds_share_one_axis_of_voltages(datasets):
    study = datasets["thresholds"].squeeze()
    half = (study.voltage[1] - study.voltage[0]).item() / 2
    field = {"times": 40, "v_min": study.voltage[0] - half, "v_max": study.voltage[-1] + half}
    for threshold in 15, 20:
        problem = Problem.neurons(40, **CELL, v_threshold=threshold)
        alone = simulate(problem, 20, engine="grid", field=field).voltage_density[0]
        assert study.voltage_density.sel(v_threshold=threshold).values == pytest.approx(alone)


def test_a_block_has_the_cells_of_the_keys_that_it_stands_for():
    by_hand = {"density": "point:x=10", "leak": 0.25, "drift": 0.5, "volatility": 1.5, "reset": 10}
    block = {"tau_m": 4, "v_threshold": 20, "v_reset": 10, "mean_input": 18, "input_noise": 3}
    coupled = block | {"synapses": 8, "weights": 0.5}
    own = studies(**by_hand, alpha=4, noise_exposures=2, **ON_GRID).cells
    assert studies(neurons=coupled, **ON_GRID).cells.keys() == own.keys()


def test_a_config_from_python_takes_arrays_and_frames():
    table = studies(
        freezing=WATER | {"undercooling": tuple(np.array([[0, 1e-3], [10, 5]]))}, **ON_GRID
    )
    assert table.problems == [Problem.freezing([[0, 10], [1e-3, 5]], 40, **WATER)]
    weights = pd.DataFrame([[-1, 0.2], [-2, 0.1]], ["I", "E"], ["I", "E"])
    pair = studies(neurons=PAIR | {"groups": ["E", "I"], "weights": weights}, **ON_GRID)
    assert pair.problems[0].exposures.values.tolist() == [[1, -20], [2, -10]]
    cases = pd.DataFrame({"undercooling": np.arange(1.0, 4)})
    assert len(studies(freezing=WATER, cases=cases, **ON_GRID).cells) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"freezing": WATER, "neurons": CELL}, "each state the problem"),
        ({"freezing": WATER | {"undercooling": 1}, "alpha": 1}, "alpha does not go beside"),
        ({"freezing": WATER, "cases": [{"undercooling": 1, "drift": 1}]}, "drift does not go"),
        ({"freezing": WATER, "cases": [{"undercooling": -1}]}, "is not above 0"),
        ({"freezing": WATER | {"undercooling": [5, 80]}}, "freezing.undercooling = 80 K"),
        ({"neurons": PAIR, "delay": 1}, "Put it inside neurons"),
        ({"neurons": PAIR | {"groups": ["E", "I"], "weights": [0.1, -0.5]}}, "one for each group"),
    ],
)
def test_wrong_blocks_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        studies(**keys, **ON_GRID)
