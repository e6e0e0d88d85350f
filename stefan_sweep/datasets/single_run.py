"""The dataset of one solution, as `simulate` and `limit` return it.

It is built without xarray's `merge` and `assign_coords`, each of which takes longer than a small
simulation does.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from stefan_sweep.basics.errors import StefanSweepWarning
from stefan_sweep.datasets import repeats
from stefan_sweep.datasets.statistics import statistics_notes
from stefan_sweep.datasets.variables import COORDINATES, LIMITS, MESH, VARIABLES, values_of_run
from stefan_sweep.engines.request import METHOD_KEYS, REPEAT
from stefan_sweep.engines.rungs import TAIL_LEVELS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import Risks
from stefan_sweep.solve import Solution

_ALWAYS_STATED = [name for name, key in METHOD_KEYS.items() if key.always_stated]


def run_dataset(run: Solution, levels: Sequence[float] = ()) -> xr.Dataset:
    """A scheme's curves and outcomes, labelled with the keys of its problem and its method.

    It warns of statistics that mislead.
    """
    simulation, labels = run.simulation, dict[str, Any]({"level": levels} if levels else {})
    if not simulation.repeats:
        variables = _described(_of_one_run(run, 0, levels))
    elif simulation.repeats.is_replay:
        labels[REPEAT] = numbers = simulation.repeats.numbers
        variables = _of_replay([_of_one_run(run, k, levels) for k in range(len(numbers))])
    else:
        variables = _of_repeats(run, levels, labels)
    labels["n"] = len(run.t) - 1
    if field := simulation.field:
        labels = {"field_t": field.times, "x": field.centres} | labels
    dataset = _with_method(run, variables, labels)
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


def _tranche_labels(risks: Risks) -> dict[str, Any]:
    return {"tranche": risks.tranche_names, "recovery": risks.recovery} if risks.tranches else {}


def _with_method(run: Solution, variables: Mapping[str, Any], labels: dict[str, Any]) -> xr.Dataset:
    attrs: dict[str, Any] = {}
    for name in _ALWAYS_STATED:
        if (value := getattr(run.simulation, name)) is not None:
            (attrs if isinstance(value, str) else labels)[name] = value
    return _dataset(run, variables, labels, attrs)


def _of_one_run(solution: Solution, repeat: int, levels: Sequence[float]) -> dict[str, Floats]:
    """The curves and outcomes of a single run, or of the replay's repeat at this place."""
    run = solution.one_repeat(repeat)
    noise = run.common_noise()[0] if run.simulation.problem.correlation else None
    values = {"loss": run.loss[0, 0].copy(), "front": run.front(noise)[0, 0]}
    if noise is not None:
        values["common_noise"] = noise
    values |= values_of_run(run, levels)
    del values["steps"]
    return values


def _of_replay(runs: list[dict[str, Floats]]) -> dict[str, Any]:
    stacked = _described({name: np.array([run[name] for run in runs]) for name in runs[0]})
    return {name: ((REPEAT, *dims), *rest) for name, (dims, *rest) in stacked.items()}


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
    if problem.correlation and not (solution.simulation.repeats or solution.simulation.goal):
        labels["scenario"] = problem.scenario
    if problem.shock:
        labels["shock"] = problem.shock.name
    coords: dict[Any, Any] = {}
    indexes = {}
    for name, label in labels.items():
        values = np.arange(label.start, label.stop) if isinstance(label, range) else np.array(label)
        described = {"description": COORDINATES[name]}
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
    dataset.attrs = attrs | {"density": problem.density.kind}
    return dataset
