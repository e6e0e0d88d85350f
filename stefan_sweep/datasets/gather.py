"""A study's coordinates and the variables of its runs, whatever kind of result those give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.analysis.risk import Design
from stefan_sweep.analysis.sampling import Interval
from stefan_sweep.datasets.coordinates import (
    COORDINATES,
    PARAMETER,
    STATE,
    description_of_coordinate,
    group_labels,
)
from stefan_sweep.datasets.gather_curves import StepFunctions, described, gather_curves
from stefan_sweep.datasets.gather_estimates import gather_estimated_curves, gather_figures
from stefan_sweep.datasets.gather_repeats import (
    default_counts,
    gather_rows,
    gather_summaries,
    repeat_numbers,
)
from stefan_sweep.datasets.run_variables import LIMITS, OF_ALL_GROUPS
from stefan_sweep.datasets.sensitivity import gather_indices
from stefan_sweep.datasets.solutions import SolutionArray, StudySolutions
from stefan_sweep.datasets.statistic_variables import ON_REFERENCE
from stefan_sweep.datasets.statistics import design_of, summarise
from stefan_sweep.datasets.variables import VARIABLES, values_of_run
from stefan_sweep.engines.field_bins import field_labels
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.engines.rungs import TAIL_LEVELS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.risks import tranche_loss
from stefan_sweep.solve import Solution
from stefan_sweep.store.zarr_store import LargeVariable
from stefan_sweep.study.parameters import CASE
from stefan_sweep.study.study import Study


def labelled(study: Study, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    """A dataset of the variables, with all of the study's coordinates but its curves' times."""
    first = study.runs[0].simulation
    axes: dict[str, Any] = {
        **study.axes,
        **(field_labels(first.problem, first.field) if first.field else {}),
        "level": study.levels,
        "quantile": study.quantiles,
        "tranche": study.risks.tranche_names,
        "tail_level": TAIL_LEVELS if study.is_estimate else (),
        "defaults": default_counts(study),
        "reference_n": study.fine_meshes,
        "metric": list(METRICS) if study.references else (),
        "reference": study.references,
        PARAMETER: study.case_keys if study.has_indices else (),
    }
    coords: dict[str, Any] = {name: _labels(values) for name, values in axes.items() if len(values)}
    coords |= {key: (CASE, _labels([case[key] for case in study.cases])) for key in study.case_keys}
    coords |= {name: _labels([value]).reshape(()) for name, value in study.fixed.items()}
    coords |= repeat_numbers(study) | ({"repeats": study.repeats} if study.repeats else {})
    coords |= {"recovery": study.risks.recovery} if study.risks.tranches else {}
    coords |= {"precision": study.values["precision"]} if study.is_estimate else {}
    coords |= {name: (GROUP, _labels(each)) for name, each in _along_groups(study).items()}
    if study.is_steady:
        coords[STATE] = np.arange(variables["steady_rate"].sizes[STATE])
    dataset = xr.Dataset(variables, coords)
    for name in coords.keys() - COORDINATES:
        dataset[name].attrs["description"] = description_of_coordinate(name)
    return dataset


def _along_groups(study: Study) -> dict[str, list[Any]]:
    """The groups' names, their shares if those do not vary, and the numbers that they fix."""
    if not study.groups:
        return {}
    labels, varied = group_labels(study.runs[0].simulation.problem), {*study.axes, *study.case_keys}
    if any(name.endswith(".share") for name in varied):
        del labels["share"]
    own = study.groups.fixed_numbers(varied)
    return labels | {f"{GROUP}_{key}": [*own[key], np.nan] for key in own if key != "share"}


def _labels(values: Sequence[Any]) -> np.ndarray:
    """The labels as an array. Texts are objects, so that Zarr stores them at any length."""
    return np.array(values, dtype=object if isinstance(values[0], str) else None)


def gather_outcomes(solutions: StudySolutions) -> dict[str, xr.Variable]:
    """Each run's rows of `VARIABLES` and its seconds, with any statistics and Sobol's indices.

    The outcomes of repeats are too large for this, and are written as the curves are.
    """
    found = _outcomes(solutions)
    return found | gather_indices(solutions, found) if solutions.study.has_indices else found


def _outcomes(solutions: StudySolutions) -> dict[str, xr.Variable]:
    study, runs, limits = solutions.study, solutions.runs, solutions.limits
    seconds = {"seconds": runs.totals.variable("seconds", list(map(solutions.seconds, study.runs)))}
    if study.is_estimate:
        return gather_figures(solutions) | seconds
    if study.repeats:
        return gather_summaries(solutions) | seconds
    found = _of_each(runs, study.levels)
    if limits and limits is not runs:
        found |= {k: v for k, v in _of_each(limits).items() if VARIABLES[k].kinds == LIMITS}
    found |= seconds
    if study.has_sample:
        found |= summarise(labelled(study, found), study.risks, not study.spikes)
    if study.has_sample and (fine := solutions.fine):
        losses = fine.variable("final_loss", [each.loss[0, 0, -1] for each in fine.flat])
        own = summarise(labelled(study, {"final_loss": losses}), study.risks, not study.spikes)
        found |= {f"reference_{name}": own[name] for name in ON_REFERENCE if name in own}
    return found


def gather_large(solutions: StudySolutions, dataset: xr.Dataset) -> dict[str, LargeVariable]:
    """The variables that are made while they are written. `dataset` has all the others."""
    if solutions.study.is_estimate:
        return gather_estimated_curves(solutions)
    if solutions.study.repeats:
        return gather_rows(solutions)
    tranches = _tranche_curves(solutions, design_of(dataset)) if "tranche" in dataset.dims else {}
    return gather_curves(solutions) | tranches


def _tranche_curves(solutions: StudySolutions, design: Design) -> dict[str, LargeVariable]:
    """The tranches' losses over time, from the runs that differ only in scenario and seed."""
    runs, bounds = solutions.runs, solutions.study.risks.tranche_bounds
    shape = [runs.sizes.get(axis, 1) for axis in RANDOM_AXES]
    sizes = {axis: size for axis, size in runs.sizes.items() if axis not in RANDOM_AXES}
    firsts = SolutionArray(sizes, runs.flat[:: (count := shape[0] * shape[1])])
    places = {first: place for place, first in enumerate(firsts.flat)}

    def curves_of(first: Solution) -> dict[str, Floats]:
        own = Design(*(np.array(mask.flat[places[first]]) for mask in design))
        sample = runs.flat[places[first] * count :][:count]
        losses = np.transpose([run.loss[0, 0] for run in sample]).reshape(-1, *shape)
        found = [own.bounded_mean(tranche_loss(losses, *each)) for each in bounds]
        value, low, high = np.swapaxes(found, 0, 1)
        # A loss never falls, so a later bound holds too. It helps where all runs are still at 0.
        high = np.minimum.accumulate(high[:, ::-1], axis=1)[:, ::-1]
        return Interval(value, low, high).named("tranche_loss")

    return described(StepFunctions(solutions).named(firsts, curves_of))


def _of_each(solutions: SolutionArray, levels: Sequence[float] = ()) -> dict[str, xr.Variable]:
    """The variables of one run, for all the solutions."""
    values, found = [values_of_run(solution, levels) for solution in solutions.flat], {}
    for name in values[0]:
        rows = [each[name] for each in values]
        is_ragged = VARIABLES[name].dims in (("jump",), (STATE,))
        found[name] = solutions.variable(name, _padded(rows) if is_ragged else rows)
        if name in OF_ALL_GROUPS:
            found[name] = found[name].isel({GROUP: -1}, missing_dims="ignore")
    return found


def _padded(rows: Sequence[Floats]) -> list[Floats]:
    """The rows, filled up with NaN to one length. That is at least 1, even if all are empty."""
    length = max(1, *map(len, rows))
    return [np.append(row, [np.nan] * (length - len(row))) for row in rows]
