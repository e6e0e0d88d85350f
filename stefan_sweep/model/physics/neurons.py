"""Leaky integrate-and-fire neurons, in ms and mV. Between its spikes a neuron's voltage obeys

    τ dV = (m − V) dt + s·√τ dB,

where m and s² add up the resting level, a steady input, and the external synapses' Poisson input.
A spike of group h lifts a neuron of g by J_gh, through each of K_gh synapses. With X = V_th − V:

    leak = 1/τ,    drift = (V_th − m)/τ,    volatility = s/√τ,    reset = V_th − V_reset,
    alpha·exposures = K·J,    noise_exposures = K·J²

docs/neurons.md is the guide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs.values import FLAG, NON_NEGATIVE, POSITIVE, REAL, Key, label, shown
from stefan_sweep.model.decimals import typed
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.exposures import Matrix, make_matrix
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.groups import AS_GIVEN
from stefan_sweep.model.physics.base import Measure, Physics

_MS_IN_SECOND = 1000
_OF_NEURON = {
    "tau_m": Key(POSITIVE, "The membrane's time constant.", unit="ms"),
    "v_threshold": Key(REAL, "The voltage at which a neuron spikes.", unit="mV"),
    "v_reset": Key(REAL, "The voltage from which it goes on.", unit="mV"),
    "v_rest": Key(REAL, "The voltage to which it relaxes with no input.", default=0.0, unit="mV"),
    "refractory": Key(NON_NEGATIVE, "The time it rests after a spike.", default=0.0, unit="ms"),
    "delay": Key(
        NON_NEGATIVE,
        "The mean time until its spikes arrive. The delays are exponentially distributed.",
        default=0.0,
        unit="ms",
    ),
    "v_start": Key(REAL, "The voltage at time zero, if that is not v_reset.", unit="mV"),
    "v_start_sd": Key(
        NON_NEGATIVE,
        "Spread the starts about v_start by a normal law, which is cut off at the threshold.",
        unit="mV",
    ),
    "v_start_low": Key(REAL, "Or spread them evenly, from this voltage up.", unit="mV"),
    "v_start_high": Key(REAL, "The upper end of those starts.", unit="mV"),
    "mean_input": Key(
        REAL, "How far a steady current lifts the voltage above v_rest.", default=0.0, unit="mV"
    ),
    "input_noise": Key(
        NON_NEGATIVE,
        "That current's noise: √2 times the standard deviation that it gives a free voltage.",
        default=0.0,
        unit="mV",
    ),
    "external_synapses": Key(NON_NEGATIVE, "The number of a neuron's inputs from outside."),
    "external_weight": Key(REAL, "How far a spike of one of those lifts it.", unit="mV"),
    "external_rate": Key(NON_NEGATIVE, "The rate at which each of those fires.", unit="Hz"),
}
_MATRIX = "With groups it may be a matrix, with a row for each target and a column for each source."
_OF_SYNAPSES = {
    "synapses": Key(NON_NEGATIVE, f"The number of a neuron's inputs from each group. {_MATRIX}"),
    "weights": Key(
        REAL, f"How far a spike lifts its target, or lowers it if below 0. {_MATRIX}", unit="mV"
    ),
}
_OF_GROUP = {
    "share": Key(POSITIVE, "The group's part of the neurons. Default: equal."),
    "synapses": Key(NON_NEGATIVE, "The number of inputs that each neuron gets from this group."),
    "weights": Key(REAL, "How far a spike of this group lifts its target.", unit="mV"),
}
_EXTERNAL = "external_synapses", "external_weight", "external_rate"
_NORMAL_START, _EVEN_START = ("v_start", "v_start_sd"), ("v_start_low", "v_start_high")


def _gap(high: float, low: float) -> float:
    """A difference of typed voltages, rounded once, so that no shift of them changes a cell."""
    return float(typed(high) - typed(low))


@dataclass(frozen=True, eq=False)
class Neurons(Physics):
    """One population of neurons, or several groups that are joined by synapses."""

    kind = "neurons"
    example = "{tau_m: 20, v_threshold: 20, v_reset: 10, mean_input: 18, input_noise: 4}"
    block = Key(
        AS_GIVEN,
        f"Neurons in ms and mV, in place of the model's keys: {example}. The horizon is then "
        "in ms.",
    )
    keys: ClassVar = {
        **_OF_NEURON,
        **_OF_SYNAPSES,
        "synaptic_noise": Key(
            FLAG,
            "Whether the network's own spikes add noise, as well as a mean. The engine limit needs "
            "false.",
            default=True,
        ),
        "groups": Key(
            AS_GIVEN,
            "Populations by name, each with a share and any keys of its own. A group's synapses "
            "and weights are those that it sends.",
        ),
    }
    group_keys: ClassVar = _OF_NEURON | _OF_GROUP
    table_keys = tuple(_OF_SYNAPSES)
    free_keys = ("horizon", "correlation", "scenario")
    meanings: ClassVar = {
        "alpha": "synapses × weights",
        "density": "the starting voltages' distance below v_threshold",
        "reset": "v_threshold − v_reset",
        "loss": "the spikes of a neuron",
        "noise_exposures": "the synapses' noise, which synaptic_noise: false leaves out",
    }
    units: ClassVar = {
        Measure.TIME: "ms",
        Measure.ROOT_OF_TIME: "ms^0.5",
        Measure.LENGTH: "mV",
        Measure.RATE: "Hz",
        Measure.FIELD: "1/mV",
    }
    rate_scale = _MS_IN_SECOND
    field_name, axis_name, end_keys = "voltage_density", "voltage", ("v_min", "v_max")

    @classmethod
    def read_table(cls, name: str, given: Any, groups: Sequence[str], folder: Path) -> Matrix:
        return make_matrix(name, given, groups or [""], cls.keys[name].type, folder)

    def _of(self, group: str) -> dict[str, Any]:
        """The keys that are given for a group: its own, and else the block's."""
        split = ((*name.rpartition(".")[::2], value) for name, value in self.values.items())
        own, shared = dict[str, Any](), dict[str, Any]()
        for owner, key, value in split:
            if owner in ("", group):
                (own if owner else shared)[key] = value
        for mine, others in (_EVEN_START, _NORMAL_START), (_NORMAL_START, _EVEN_START):
            if own.keys() & mine:
                shared = {key: value for key, value in shared.items() if key not in others}
        return shared | own

    def model_keys(self, horizon: float) -> dict[str, Any]:
        given, members = list(map(self._of, self.groups or [""])), []
        for name, own in zip(self.groups or [""], given, strict=True):
            with located(name and f"groups.{shown(name)}."):
                _check_neuron(own)
                members.append(_model_keys(own))
        counts, weights = (
            np.column_stack([_sent(own, key, k, len(given)) for k, own in enumerate(given)])
            for key in _OF_SYNAPSES
        )
        noise = counts * weights**2 * self.values.get("synaptic_noise", True)
        if not self.groups:
            return members[0] | {"alpha": (counts * weights).item(), "noise_exposures": noise}
        groups = dict(zip(self.groups, members, strict=True))
        coupling = {"alpha": 1.0, "exposures": counts * weights, "noise_exposures": noise}
        return coupling | {"groups": groups}

    def note_doubtful_units(self, horizon: float | None) -> None:
        shortest = min(self._of(group)["tau_m"] for group in self.groups or [""])
        if shortest < 1:
            warn("tau_m is below 1 ms. Times are read in ms, so 0.02 s is 20.")
        if horizon and horizon < shortest / 4:
            warn("horizon is far shorter than tau_m. It is read in ms, so 1 s is 1000.")

    @property
    def _threshold(self) -> float:
        thresholds = {self._of(group)["v_threshold"] for group in self.groups or [""]}
        if len(thresholds) > 1:
            raise InputError(
                "field has one axis of voltages, and the groups' thresholds differ. Shift all of "
                "one group's voltages until they agree, which changes no rate."
            )
        return thresholds.pop()

    def field_ends(self, x_min: float, x_max: float) -> tuple[float, float]:
        return _gap(self._threshold, x_max), _gap(self._threshold, x_min)

    def check_field(self, request: FieldRequest) -> None:
        if request.x_min > 0:
            raise InputError(
                f"field.v_max is below the threshold. Raise it to {label(self._threshold)}."
            )

    def field(self, u: Floats, request: FieldRequest, times: Floats, horizon: float) -> Floats:
        return u[..., ::-1]


def _check_neuron(own: dict[str, Any]) -> None:
    """Refuse one group's keys if some are missing, or do not fit together."""
    for key in (key for key in ("tau_m", "v_threshold", "v_reset") if key not in own):
        raise _OF_NEURON[key].missing(key)
    for together in _EXTERNAL, _EVEN_START, tuple(_OF_SYNAPSES):
        if own.keys() & together and (lacking := [key for key in together if key not in own]):
            raise InputError(f"{lacking[0]} is missing. Give all of {', '.join(together)}.")
    threshold = own["v_threshold"]
    if threshold < 0 and "v_rest" not in own:
        raise InputError(
            f"v_rest is missing, and its default of 0 lies above v_threshold = {label(threshold)}. "
            "Add it, as in v_rest: -70."
        )
    if own.keys() & _EVEN_START and own.keys() & _NORMAL_START:
        raise InputError("v_start_low and v_start each choose the starts. Keep one kind.")
    for key, bound in (("v_reset", "v_threshold"), ("v_start", "v_threshold"), _EVEN_START):
        if key in own and own[key] >= own[bound]:
            raise InputError(
                f"{key} = {label(own[key])} is not below {bound} = {label(own[bound])}. Lower it."
            )
    if own.get("v_start_high", threshold) > threshold:
        raise InputError(f"v_start_high is above v_threshold = {label(threshold)}. Lower it.")


def _model_keys(given: dict[str, Any]) -> dict[str, Any]:
    """The model's keys for one group, apart from its synapses."""
    own = {name: key.default or 0.0 for name, key in _OF_NEURON.items()} | given
    tau, threshold, weight = own["tau_m"], own["v_threshold"], own["external_weight"]
    arrivals = own["external_synapses"] * own["external_rate"] * tau / _MS_IN_SECOND
    mean = own["mean_input"] + arrivals * weight
    if not (noise := math.hypot(own["input_noise"], math.sqrt(arrivals) * weight)):
        raise InputError(
            "input_noise is 0, and each neuron needs some noise from outside the network. Raise "
            f"it, or give {', '.join(_EXTERNAL)}."
        )
    return {
        "density": _starts(given),
        "leak": 1 / tau,
        "drift": (_gap(threshold, own["v_rest"]) - mean) / tau,
        "volatility": noise / math.sqrt(tau),
        "reset": _gap(threshold, own["v_reset"]),
        **{key: own[key] for key in ("refractory", "delay", "share") if key in own},
    }


def _starts(own: dict[str, Any]) -> dict[str, Any]:
    """The density of the starts' distances below the threshold."""
    threshold = own["v_threshold"]
    if "v_start_low" in own:
        high, low = (_gap(threshold, own[key]) for key in _EVEN_START)
        return {"kind": "uniform", "low": low, "high": high}
    x = _gap(threshold, own.get("v_start", own["v_reset"]))
    if sd := own.get("v_start_sd"):
        return {"kind": "truncnorm", "a": -x / sd, "b": math.inf, "loc": x, "scale": sd}
    return {"kind": "point", "x": x}


def _sent(own: dict[str, Any], key: str, place: int, count: int) -> Floats:
    """The `synapses` or `weights` that the group at this place sends to each of so many."""
    value = own.get(key, 0.0)
    return value.values[:, place] if isinstance(value, Matrix) else np.full(count, value)
