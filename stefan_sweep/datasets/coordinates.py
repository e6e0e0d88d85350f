"""The table of every coordinate that a dataset may hold. It does not import xarray."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.engines.request import REPEAT, STUDY_PARAMETERS
from stefan_sweep.model.groups import GROUP, TOTAL
from stefan_sweep.model.network import NETWORK_KEYS
from stefan_sweep.model.physics import PHYSICS, Measure, Neurons
from stefan_sweep.model.problem import GROUP_KEYS, Problem

if TYPE_CHECKING:
    import xarray as xr

# Where each run keeps its own times, a dimension that counts its rows replaces that of the time.
ROW_DIMS = {"t": "step", "reference_t": "reference_step"}
# The dimension of the few repeats with N = ∞ that are shown beside those of N particles.
GRID_REPEAT = "grid_repeat"
# The dimension of an estimate's work.
MESH = "mesh"
# The dimension of the steady states.
STATE = "state"
# The dimension of the keys that were fitted, or that have Sobol's indices.
PARAMETER = "parameter"
# The attribute that names a dataset's block of physical keys, if it has one.
PHYSICS_ATTRIBUTE = "physics"
_OF_GROUPS = [*GROUP_KEYS, *Neurons.group_keys]

COORDINATES = {name: key.description for name, key in STUDY_PARAMETERS.items()} | {
    "case": "The number of the case, from 0.",
    "name": "The name of the case.",
    "density": "The density of the starting positions.",
    GROUP: f"The group. The last label, {TOTAL}, is the sum of all by their shares.",
    "share": "The group's part of the particles, and its weight in the total.",
    STATE: "The number of the steady state, from the lowest rate on.",
    PARAMETER: "The name of a number that varies.",
    "level": "A level of the loss.",
    "repeats": "The number of independent systems.",
    REPEAT: "The number of the repeat, from 1.",
    GRID_REPEAT: "The number of the repeat, from 1.",
    "defaults": "A number of particles that are lost.",
    "quantile": "The share of the runs that lie below the quantile.",
    "tranche": "The shares of the portfolio between which the tranche lies.",
    "recovery": "The share of a default that is not lost to the tranches.",
    "precision": "The share of each value within which its 95% interval was to lie.",
    "tail_level": "A level of the loss, on the tail curve.",
    MESH: "The number of time steps.",
    "t": "Time: every mesh time of any run.",
    "reference_t": "Time: every mesh time of any fine reference mesh.",
    "reference_n": "The number of steps of the fine reference mesh.",
    "field_t": "The time asked for. On a mesh it stands for the last mesh time not after it.",
    "x": "The centre of the bin. The front is at x = Λ. With a leak or a reset, x is X.",
    "voltage": "The centre of the bin.",
    "metric": "The distance: " + ", ".join(f"{k} ({m.title})" for k, m in METRICS.items()) + ".",
    "reference": "What the error is measured against: a number of steps, limit or grid.",
}
COORDINATES = {
    **{k: key.description for kind in PHYSICS.values() for k, key in kind.keys.items()},
    **{f"{GROUP}_{k}": f"The group's own {k}, or NaN if it has none." for k in _OF_GROUPS},
    **COORDINATES,
}
MEASURED_COORDINATES = {
    **dict.fromkeys(("t", "reference_t", "field_t", "horizon", "restart"), Measure.TIME),
    **dict.fromkeys(("x", "voltage"), Measure.LENGTH),
}


def description_of_coordinate(name: str) -> str:
    """The description of any coordinate. Those that no table has are a density's or a group's."""
    group, _, key = name.rpartition(".")
    own = COORDINATES.get(key, "A parameter of the density.")
    return f"For the group {group}. {own}" if group else own


def group_labels(problem: Problem) -> dict[str, list[Any]]:
    """The coordinates `group` and `share`, which both lie along the first. None without groups."""
    if not problem.groups:
        return {}
    return {GROUP: [*problem.groups.names, TOTAL], "share": [*problem.network.shares, 1.0]}


def case_keys(dataset: "xr.Dataset | xr.DataArray") -> list[str]:
    """The coordinates that vary with the case: its name, the density's, and then the others."""
    found = [str(k) for k, each in dataset.coords.items() if each.dims == ("case",) and k != "case"]
    ranks = {"name": -2} | {name: place for place, name in enumerate(STUDY_PARAMETERS)}
    return sorted(found, key=lambda name: (ranks.get(name, -1), name))


def with_case_keys(axes: Sequence[str], keys: Sequence[str]) -> list[str]:
    """The axes, with the cases' keys after the axis `case`."""
    return [name for axis in axes for name in [axis, *(keys if axis == "case" else ())]]


def is_network(labelled: "xr.Dataset") -> bool:
    """Whether a dataset is of groups or of neurons."""
    return has_spikes(labelled) or any(name in labelled.coords for name in (GROUP, *NETWORK_KEYS))


def has_spikes(labelled: "xr.Dataset") -> bool:
    """Whether a dataset's losses count spikes."""
    is_of_neurons = labelled.attrs.get(PHYSICS_ATTRIBUTE) == Neurons.kind
    return is_of_neurons or "late_firing_rate" in labelled or "reset" in labelled.coords
