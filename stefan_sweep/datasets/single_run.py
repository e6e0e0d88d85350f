"""The dataset of one solution, as `simulate` and `limit` return it.

It is built without xarray's `merge` and `assign_coords`, each of which takes longer than a small
simulation does.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from stefan_sweep.datasets.variables import COORDINATES, LIMITS, VARIABLES, values_of_run
from stefan_sweep.engines.request import METHOD_KEYS
from stefan_sweep.model.densities import Floats
from stefan_sweep.solve import Solution

_ALWAYS_STATED = [name for name, key in METHOD_KEYS.items() if key.always_stated]


def run_dataset(run: Solution) -> xr.Dataset:
    """A scheme's curves and outcomes, labelled with the keys of its problem and its method."""
    simulation = run.simulation
    noise = run.common_noise()[0] if simulation.problem.correlation else None
    values = {"loss": run.loss[0, 0].copy(), "front": run.front(noise)[0, 0]}
    if noise is not None:
        values["common_noise"] = noise
    values |= values_of_run(run)
    labels: dict[str, Any] = {"n": int(values.pop("steps"))}
    if field := simulation.field:
        labels = {"field_t": field.times, "x": field.centres} | labels
    attrs: dict[str, Any] = {}
    for name in _ALWAYS_STATED:
        if (value := getattr(simulation, name)) is not None:
            (attrs if isinstance(value, str) else labels)[name] = value
    return _dataset(run, _described(values), labels, attrs)


def limit_dataset(limit: Solution, times: Sequence[float] = ()) -> xr.Dataset:
    """A limit's curves, then its jumps and errors, and then the outcomes that schemes have too.

    The curves have all rows, or just those at the `times`.
    """
    t = np.array(times) if times else limit.t
    loss, front = (limit.at_rows(each[0, 0], times) for each in (limit.loss, limit.front()))
    between = {"between_rows": "unknown" if times else "linear"}
    curves = {
        "loss": ("t", loss.copy(), {"description": "The loss L."} | between),
        "front": ("t", front, {"description": "The front Λ."} | between),
    }
    values = values_of_run(limit)
    own = {name: value for name, value in values.items() if VARIABLES[name].kinds == LIMITS}
    return _dataset(limit, curves | _described(own | values), {"t": t}, {})


def _described(values: Mapping[str, Floats]) -> dict[str, Any]:
    """Each array as xarray's triple of dimensions, values and attributes."""
    return {
        name: (VARIABLES[name].dims, array, {"description": VARIABLES[name].description})
        for name, array in values.items()
    }


def _dataset(
    solution: Solution,
    variables: Mapping[str, Any],
    labels: Mapping[str, ArrayLike],
    attrs: dict[str, str],
) -> xr.Dataset:
    """Put the variables together with the coordinates: t, the `labels`, and the problem's keys."""
    problem = solution.simulation.problem
    labels = {"t": solution.t, **labels, **problem.stated}
    if problem.correlation:
        labels["scenario"] = problem.scenario
    if problem.shock:
        labels["shock"] = problem.shock.name
    coords: dict[Any, Any] = {}
    indexes = {}
    for name, label in labels.items():
        values, described = np.array(label), {"description": COORDINATES[name]}
        if values.ndim:
            indexes[name] = PandasIndex(pd.Index(values, name=name), name)
            coords |= indexes[name].create_variables()
            coords[name].attrs = described
        else:
            coords[name] = ((), values, described)
    # `xr.Dataset(...)` would align and merge all variables, where `Coordinates` just takes them.
    dataset = (
        xr.Coordinates({**variables, **coords}, indexes).to_dataset().reset_coords([*variables])
    )
    dataset.attrs = attrs | {"density": problem.density.kind}
    return dataset
