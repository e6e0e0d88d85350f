"""The dataset of one solution, as `simulate` and `limit` return it.

It is built without xarray's `merge` and `assign_coords`, each of which takes longer than a small
simulation does.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from stefan_sweep.basics.errors import StefanSweepWarning
from stefan_sweep.datasets import repeats
from stefan_sweep.datasets.coordinates import (
    COORDINATES,
    MESH,
    STATE,
    description_of_coordinate,
    group_labels,
)
from stefan_sweep.datasets.run_variables import LIMITS, OF_ALL_GROUPS
from stefan_sweep.datasets.statistics import statistics_notes
from stefan_sweep.datasets.units import add_units
from stefan_sweep.datasets.variables import VARIABLES, values_of_run
from stefan_sweep.engines.field_bins import field_labels
from stefan_sweep.engines.request import METHOD_KEYS, REPEAT
from stefan_sweep.engines.rungs import TAIL_LEVELS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.risks import Risks
from stefan_sweep.model.search import THRESHOLD
from stefan_sweep.solve import Solution

_ALWAYS_STATED = [name for name, key in METHOD_KEYS.items() if key.always_stated]
_OF_LIMIT = {
    "loss": "The loss L.",
    "front": "The front Λ.",
    "firing_rate": "The spikes of a neuron in a unit of time. It is infinite at a blow-up.",
}


def run_dataset(run: Solution, levels: Sequence[float] = ()) -> xr.Dataset:
    """A scheme's curves and outcomes, labelled with the keys of its problem and its method.

    It warns of statistics that mislead.
    """
    simulation, labels = run.simulation, dict[str, Any]({"level": levels} if levels else {})
    if not simulation.repeats:
        variables = _of_one_run(run, levels)
    elif simulation.repeats.is_replay:
        labels[REPEAT] = numbers = simulation.repeats.numbers
        runs = [_of_one_run(run.one_repeat(k), levels) for k in range(len(numbers))]
        variables = _stacked(runs, REPEAT)
    else:
        variables = _by_group(run, lambda group: _of_repeats(group, levels, labels))
    labels["n"] = len(run.t) - 1
    dataset = _with_method(run, variables, _field_labels(run) | labels)
    for note in statistics_notes(dataset, simulation.risks) if "repeats" in labels else ():
        warnings.warn(note, StefanSweepWarning, stacklevel=3)
    return dataset


def estimate_dataset(estimate: Solution) -> xr.Dataset:
    """An estimate's figures and its work, labelled as a run's are."""
    simulation, arrays = estimate.simulation, dict(estimate.result.arrays)
    assert simulation.goal
    risks, labels = simulation.risks, dict[str, Any]({"precision": simulation.goal.precision})
    axes = {"level": risks.levels, "quantile": risks.quantiles, MESH: arrays.pop(MESH, ())}
    labels |= {name: each for name, each in axes.items() if len(each)} | _tranche_labels(risks)
    dataset = _with_method(estimate, _described(arrays), labels | {"tail_level": TAIL_LEVELS})
    del dataset.attrs["scheme"]
    return dataset


def _field_labels(run: Solution) -> dict[str, Any]:
    return field_labels(run.simulation.problem, field) if (field := run.simulation.field) else {}


def _tranche_labels(risks: Risks) -> dict[str, Any]:
    return {"tranche": risks.tranche_names, "recovery": risks.recovery} if risks.tranches else {}


def _with_method(run: Solution, variables: Mapping[str, Any], labels: dict[str, Any]) -> xr.Dataset:
    attrs: dict[str, Any] = {}
    for name in _ALWAYS_STATED:
        if (value := getattr(run.simulation, name)) is not None:
            (attrs if isinstance(value, str) else labels)[name] = value
    return _dataset(run, variables, labels, attrs)


def _by_group(whole: Solution, make: Callable[[Solution], dict[str, Any]]) -> dict[str, Any]:
    """The variables that `make` gives for one loss, with a first dimension for any groups."""
    found = list(map(make, whole.by_group))
    if not whole.has_groups:
        return found[0]
    return _stacked(found, GROUP) | {k: found[0][k] for k in OF_ALL_GROUPS if k in found[0]}


def _stacked(each: list[dict[str, Any]], dim: str) -> dict[str, Any]:
    """Several sets of xarray's triples as one, along a new first dimension."""
    return {
        name: ((dim, *dims), np.array([own[name][1] for own in each]), attrs)
        for name, (dims, _, attrs) in each[0].items()
    }


def _of_one_run(whole: Solution, levels: Sequence[float]) -> dict[str, Any]:
    """The curves and outcomes of a single run, or of a replay of one repeat."""
    noise = whole.common_noise()[0] if whole.simulation.problem.has_common_noise else None

    def of_group(run: Solution) -> dict[str, Any]:
        values = _curves(run, noise) | ({} if noise is None else {"common_noise": noise})
        values |= values_of_run(run, levels)
        del values["steps"]
        return _described(values)

    return _by_group(whole, of_group)


def _curves(run: Solution, noise: Floats | None = None) -> dict[str, Floats]:
    """One loss, with its front and its firing rate as far as the problem has those."""
    problem, curves = run.simulation.problem, {"loss": run.loss[0, 0].copy()}
    if problem.has_front:
        curves["front"] = run.front(noise)[0, 0]
    if problem.spikes:
        curves["firing_rate"] = run.firing_rate[0, 0].copy()
    return curves


def _of_repeats(run: Solution, levels: Sequence[float], labels: dict[str, Any]) -> dict[str, Any]:
    """Each repeat's outcomes, and their statistics. This adds their coordinates to the `labels`."""
    rows: dict[str, list[Floats]] = {}
    for outcome in repeats.outcomes(run, levels):
        rows.setdefault(outcome.name, []).append(outcome.read())
    count, particles = len(rows["final_loss"][0]), run.simulation.particles or 0
    labels |= {REPEAT: range(1, count + 1), "repeats": count}
    labels |= {"quantile": (risks := run.simulation.risks).sample_quantiles}
    labels |= _tranche_labels(risks)
    if defaults := (particles + 1) * (0 < particles <= repeats.MOST_COUNTED):
        labels["defaults"] = np.arange(defaults)
    quantiles, error = repeats.loss_quantiles(run)
    summaries = repeats.summaries(run, risks, defaults) | {"loss_quantile_error": np.array(error)}
    values = {k: np.array(own) if VARIABLES[k].dims else own[0] for k, own in rows.items()}
    outcomes = {k: ((*dims, REPEAT), *rest) for k, (dims, *rest) in _described(values).items()}
    over_time = {"loss_mean": run.loss[0, 0], "loss_quantile": quantiles}
    over_time |= repeats.tranche_curves(run) if risks.tranches else {}
    return outcomes | _described(over_time | summaries)


def limit_dataset(limit: Solution, times: Sequence[float] = ()) -> xr.Dataset:
    """A limit's curves, then its jumps and errors, and then the outcomes that schemes have too.

    The curves have all rows, or just those at the `times`.
    """
    between = {"between_rows": "unknown" if times else "linear"}

    def of_group(own: Solution) -> dict[str, Any]:
        curves = {
            name: (("t",), own.at_rows(curve, times), {"description": _OF_LIMIT[name]} | between)
            for name, curve in _curves(own).items()
        }
        values = values_of_run(own)
        first = {name: value for name, value in values.items() if VARIABLES[name].kinds == LIMITS}
        return curves | _described(first | values)

    labels = {"t": np.array(times) if times else limit.t} | _field_labels(limit)
    return _dataset(limit, _by_group(limit, of_group), labels, {})


def steady_dataset(search: Solution) -> xr.Dataset:
    """The steady states, labelled with those keys of the problem that are not about its start."""
    variables = _by_group(search, lambda own: _described(values_of_run(own)))
    dataset = _dataset(search, variables, {STATE: range(len(search.steady_rates))}, {})
    del dataset.attrs["density"]
    return dataset.drop_vars(["t", "horizon"])


def threshold_dataset(found: Solution) -> xr.Dataset:
    """A threshold's bracket, labelled with the problem's other keys."""
    search = found.simulation.search
    assert search
    dataset = _dataset(found, _described(values_of_run(found)), {}, {THRESHOLD: search.as_json()})
    return dataset.drop_vars(["t", search.key], errors="ignore")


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
    labels = {"t": solution.t, **labels, **problem.labels}
    if problem.has_common_noise and not (solution.simulation.repeats or solution.simulation.goal):
        labels["scenario"] = problem.scenario
    coords: dict[Any, Any] = {}
    if problem.groups:
        labels[GROUP], shares = group_labels(problem).values()
        coords["share"] = (GROUP, np.array(shares), {"description": COORDINATES["share"]})
    indexes = {}
    for name, label in labels.items():
        values = np.arange(label.start, label.stop) if isinstance(label, range) else np.array(label)
        described = {"description": description_of_coordinate(name)}
        if values.ndim:
            indexes[name] = PandasIndex(pd.Index(values, name=name, copy=False), name)
            coords |= indexes[name].create_variables()
            coords[name].attrs = described
        else:
            coords[name] = ((), values, described)
    # `xr.Dataset(...)` would align and merge all variables, where `Coordinates` just takes them.
    dataset = (
        xr.Coordinates({**variables, **coords}, indexes).to_dataset().reset_coords([*variables])
    )
    dataset.attrs = attrs | {"density": problem.density_kind}
    add_units(dataset, problem.physics)
    return dataset
