"""Neurons in ms and mV."""

import numpy as np
import pytest

from stefan_sweep import InputError, Problem, StefanSweepWarning, limit, simulate, steady_rates

CELL = {"tau_m": 20, "v_threshold": 20, "v_reset": 10, "refractory": 2}
DRIVE = {"external_synapses": 1000, "external_weight": 0.1, "external_rate": 20}
GROUPS = {"E": {"share": 4, "synapses": 1000}, "I": {"share": 1, "synapses": 250}}
QUIET = {"tau_m": 10, "v_threshold": -50, "v_reset": -60, "v_rest": -70, "input_noise": 2}


def neurons(horizon=100, **keys):
    return Problem.neurons(horizon, **CELL | DRIVE | keys)


@pytest.mark.parametrize(
    ("onto_e", "hertz"), [(-0.5, [37.9496971] * 2), (-0.6, [1.36343664, 10.5752771])]
)
def test_brunels_network_has_the_rates_of_nnmt(onto_e, hertz):
    rates = steady_rates(neurons(groups=GROUPS, weights=[[0.1, onto_e], [0.1, -0.5]])).steady_rate
    assert rates.values[:2, 0] == pytest.approx(hertz, rel=5e-9) and rates.units == "Hz"


def test_a_groups_weight_is_its_column_and_external_synapses_are_a_mean_and_a_noise():
    sent = {"E": GROUPS["E"] | {"weights": 0.1}, "I": GROUPS["I"] | {"weights": -0.5}}
    assert neurons(groups=sent) == neurons(groups=GROUPS, weights=[[0.1, -0.5]] * 2)
    assert Problem.neurons(100, **CELL, mean_input=40, input_noise=2) == neurons()


def test_a_shift_of_all_voltages_changes_no_cell():
    shifted = {"v_rest": -70.1, "v_threshold": -50.1, "v_reset": -60.1}
    assert neurons(**shifted, v_start=-65.2) == neurons(v_start=4.9)


def test_every_rate_is_in_hertz():
    problem = neurons(400, external_rate=11, synapses=100, weights=-0.2, synaptic_noise=False)
    steady, run = steady_rates(problem).steady_rate.item(), limit(problem)
    assert run.firing_rate[-1].item() == pytest.approx(steady, rel=1e-4)
    assert run.late_firing_rate.item() == pytest.approx(steady, rel=1e-3)
    stepped = simulate(problem, 400, engine="grid")
    assert stepped.firing_rate.sum().item() * 0.001 == pytest.approx(stepped.final_loss.item())


@pytest.mark.parametrize(
    ("start", "mean", "variance"),
    [
        ({"v_start": -75}, -75, 0),
        ({"v_start": -75, "v_start_sd": 2}, -75, 4),
        ({"v_start_low": -80, "v_start_high": -74}, -77, 3),
    ],
)
def test_far_below_the_threshold_the_voltage_relaxes_as_its_equation_says(start, mean, variance):
    problem = Problem.neurons(10, **QUIET, **start, mean_input=3)
    run, decay = limit(problem, field={"times": 10, "v_min": -90, "v_max": -50}), np.exp(-1)
    masses = run.voltage_density[0] * 0.04
    found = (masses * run.voltage).sum().item()
    assert found == pytest.approx(-67 + (mean + 67) * decay, abs=1e-6)
    spread = (masses * (run.voltage - found) ** 2).sum().item() - 0.04**2 / 12
    assert spread == pytest.approx(variance * decay**2 + 2 * (1 - decay**2), abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau_m": None}, "tau_m is missing.*In ms"),
        ({"v_reset": 20}, "v_reset = 20 is not below v_threshold"),
        ({"v_threshold": -50, "v_reset": -60}, "v_rest is missing"),
        ({"v_start_low": 0}, "v_start_high is missing"),
        ({"v_start_low": 0, "v_start_high": 21}, "above v_threshold"),
        ({"v_start_low": 0, "v_start_high": 5, "v_start": 1}, "Keep one kind"),
        ({"external_rate": 0}, "needs some noise"),
        ({"groups": GROUPS}, "groups.E.weights is missing"),
        ({"groups": GROUPS, "weights": [0.1, -0.5]}, "is not a matrix"),
        ({"groups": {"E": {"leak": 1}}}, "groups.E.leak .* is not a known key"),
        ({"shock": [[1, 1]]}, "shock does not go beside neurons"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        neurons(**keys)


@pytest.mark.parametrize(
    ("keys", "field", "message"),
    [
        ({}, {"x_max": 5}, "Give v_min and v_max"),
        ({}, {"v_max": 15}, "below the threshold"),
        ({"groups": {"a": {}, "b": {"v_threshold": 15}}}, {}, "thresholds differ"),
    ],
)
def test_a_field_that_would_mislead_is_refused(keys, field, message):
    with pytest.raises(InputError, match=message):
        simulate(neurons(**keys), 10, engine="grid", field={"times": 1, **field})


def test_a_message_in_the_models_words_says_what_they_stand_for():
    with pytest.raises(InputError, match="synaptic_noise: false leaves out"):
        limit(neurons(synapses=100, weights=0.01))


def test_times_that_seem_to_be_in_seconds_get_a_warning(recwarn):
    steady_rates(neurons(horizon=1))
    assert not recwarn
    with pytest.warns(StefanSweepWarning, match="horizon is far shorter"):
        simulate(neurons(horizon=1), 10, engine="grid")
    with pytest.warns(StefanSweepWarning, match="tau_m is below 1 ms"):
        steady_rates(neurons(tau_m=0.02))
