"""An undercooled liquid in SI units, against Neumann's solution and the balance of heat."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pint
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

from stefan_sweep import (
    InputError,
    Problem,
    StefanSweepWarning,
    calibrate,
    limit,
    simulate,
    threshold,
)

CAPACITY, LATENT = 4219.44, 333421
DIFFUSIVITY = 0.55565 / 999.843 / CAPACITY
TABLE = [[0, 10], [0.001, 30], [0.003, 0]]


def water(undercooling=10, horizon=60, **keys):
    return Problem.freezing(undercooling, horizon, material="water", **keys)


def neumann_root(kelvin):
    stefan = CAPACITY * kelvin / LATENT
    return brentq(lambda k: np.pi**0.5 * k * np.exp(k * k) * erfc(k) - stefan, 0, 20, xtol=1e-16)


def test_ten_kelvin_freeze_the_known_thickness_in_a_minute():
    assert limit(water()).front[-1].item() == pytest.approx(0.437302e-3, abs=5e-10)


@pytest.mark.parametrize(("kelvin", "horizon"), [(0.01, 1e-6), (2, 60), (40, 3e7), (78, 1)])
def test_the_front_is_neumanns(kelvin, horizon):
    run = limit(water(kelvin, horizon))
    exact = 2 * neumann_root(kelvin) * np.sqrt(DIFFUSIVITY * run.t)
    later = run.t > 1e-9 * horizon
    assert run.front[later].values == pytest.approx(exact[later].values, rel=1e-6)
    assert abs(run.front - exact).max() <= run.front_error
    assert run.neumann_front.item() == pytest.approx(exact[-1].item(), rel=1e-12)
    assert run.final_front == run.front[-1]


@pytest.mark.parametrize("x_max", [0.002, 0.5])
def test_the_temperature_is_neumanns_however_far_the_bins_reach(x_max):
    run, root = (
        limit(water(), field={"times": [1, 60], "x_max": x_max, "bins": 40}),
        neumann_root(10),
    )
    width = 2 * np.sqrt(DIFFUSIVITY * run.field_t.values)[:, None]
    z = np.maximum(np.linspace(0, x_max, 41) / width, root)
    integral = width * (z - (z * erfc(z) - np.exp(-z * z) / np.pi**0.5) / erfc(root))
    assert run.temperature.values == pytest.approx(-10 * np.diff(integral) / (x_max / 40), abs=1e-5)


def test_a_scheme_has_the_far_liquid_at_its_undercooling_between_mesh_times_too():
    run = simulate(water(), 4, engine="grid", field={"times": 29, "x_max": 0.1})
    assert run.temperature.sel(x=slice(0.02, None)).values == pytest.approx(-10, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "cold"), [({"depth": 0.002}, 10 * 0.002), ({"undercooling": TABLE}, 0.05)]
)
def test_the_heat_of_the_solid_is_the_cold_that_the_liquid_has_lost(keys, cold):
    run = limit(water(**keys), [0, 5, 60], field=[0, 5, 60])
    left = -run.temperature.sum("x").values * (run.x[1] - run.x[0]).item()
    assert left + run.front.values * LATENT / CAPACITY == pytest.approx(cold, rel=1e-6)


def test_a_layer_with_a_stefan_number_above_one_freezes_at_once_and_a_half_line_is_explained():
    run = limit(water(100, depth=0.001))
    assert run.first_jump_t == 0 and run.neumann_front.isnull()
    assert run.first_jump_length.item() == pytest.approx(0.001 * 100 * CAPACITY / LATENT)
    with pytest.raises(InputError, match=r"Stefan number.*1\.265.*below 79\.0202 K.*depth"):
        water(100)


def test_a_material_is_its_three_numbers_and_a_table_is_the_same_in_every_form(tmp_path):
    own = {"diffusivity": 0.55565 / (999.843 * CAPACITY), "heat_capacity": CAPACITY}
    assert Problem.freezing(10, 60, latent_heat=LATENT, **own) == water()
    frame = pd.DataFrame(TABLE, columns=["x (m)", "undercooling (K)"])
    frame.to_csv(path := tmp_path / "cold.csv", index=False)
    for form in frame, path, tuple(np.transpose(TABLE)), TABLE[::-1]:
        assert water(form) == water(TABLE)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"undercooling": -10}, "kelvin below the melting point"),
        ({"undercooling": [[0, -10], [1, -5]]}, "none below 0"),
        ({"undercooling": [[0.1, 10], [1, 5]]}, "Add its value at the front"),
        ({"undercooling": ([0, 1], [10, 5])}, "two pairs, or two columns"),
        ({"undercooling": TABLE, "depth": 1}, "depth is where the table"),
        ({"undercooling": pd.DataFrame(TABLE, columns=["x_mm", "dT"])}, "must be in metres"),
        ({"undercooling": pd.DataFrame(TABLE, columns=["x", "T (K)"])}, "must be in kelvin below"),
        ({"undercooling": pd.DataFrame(TABLE, columns=["x", "dT_mK"])}, "must be in kelvin below"),
        ({"undercooling": "10 K"}, "undercooling carries a unit"),
        ({"depth": pint.Quantity(2, "mm")}, "depth carries a unit"),
        ({"horizon": pint.Quantity(2, "min")}, "horizon carries a unit"),
        ({"drift": 1}, "drift does not go beside freezing"),
        ({"dept": 1}, "Did you mean depth"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        water(**keys)


def test_a_file_in_millimetres_and_a_missing_material_are_refused(tmp_path):
    (path := tmp_path / "cold.csv").write_text("x [mm];undercooling\n0;10\n2;5\n")
    with pytest.raises(InputError, match="must be in metres"):
        water(path)
    with pytest.raises(InputError, match="heat_capacity is missing"):
        Problem.freezing(10, 60, diffusivity=1e-7)


@pytest.mark.parametrize("header", ["undercooling (K)", "T_m - T", "ΔT [K]", "delta T"])
def test_a_column_of_undercoolings_is_read_and_one_of_temperatures_refused(header, tmp_path):
    (path := tmp_path / "cold.csv").write_text(f"x (m),{header}\n0,10\n0.002,5\n")
    assert water(path) == water([[0, 10], [0.002, 5]])
    path.write_text("x (m),temperature\n0,263\n0.002,268\n")
    with pytest.raises(InputError, match="temperature must be in kelvin below"):
        water(path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"undercooling": 263.15, "depth": 0.001}, "absolute temperature"),
        ({"undercooling": [[0, 2], [2, 10]]}, "read in metres"),
        ({"depth": 2}, "read in metres"),
        ({"heat_capacity": 4.2}, "far from the 4219 of water"),
    ],
)
def test_numbers_that_seem_to_be_in_other_units_get_a_warning(keys, message):
    with pytest.warns(StefanSweepWarning, match=message):
        limit(water(**keys))


def test_a_materials_constant_can_be_searched():
    found = threshold(water(depth=0.001), "latent_heat", (2e4, 1e5))
    assert found.threshold_low <= 10 * CAPACITY <= found.threshold_high


def test_nothing_is_asked_of_a_half_lines_loss():
    data = pd.DataFrame({"t": [1, 2, 3], "loss": [0.01, 0.02, 0.03]})
    for ask in (
        lambda: simulate(water(), 4, engine="grid", levels=0.001),
        lambda: threshold(water(), "undercooling", (1, 20), final_loss=0.1),
        lambda: calibrate(water(), data, {"undercooling": (1, 20)}),
    ):
        with pytest.raises(InputError, match="on a half-line that way has no end"):
            ask()


def test_a_layer_begins_to_jump_at_a_stefan_number_of_one():
    found = threshold(water(depth=0.001), "undercooling", (50, 100))
    assert found.threshold_low <= LATENT / CAPACITY <= found.threshold_high
    assert found.threshold_high.units == "K"


def test_a_problem_that_was_changed_is_refused_since_its_half_line_would_be_too_short():
    with pytest.raises(InputError, match="Make it anew"):
        limit(replace(water(), horizon=1e6))


def test_the_command_prints_the_front_and_writes_the_temperature(command, tmp_path):
    flags = ["--freezing", "{material: water, undercooling: 10}", "--horizon", 60, "--times", 60]
    answer = command("limit", *flags, "--field", 60, "--field-output", tmp_path / "field.csv")
    run = limit(water(), [60], field=60)
    assert pd.read_csv(io.StringIO(answer.out)).front.item() == pytest.approx(run.front.item())
    written = pd.read_csv(tmp_path / "field.csv").temperature.values
    assert written == pytest.approx(run.temperature.values[0])
