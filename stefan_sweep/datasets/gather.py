"""A study's coordinates, and the variables of its runs that are no curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.analysis.sampling import QUANTILES
from stefan_sweep.datasets.gather_repeats import default_counts, gather_summaries, repeat_numbers
from stefan_sweep.datasets.solutions import SolutionArray, StudySolutions
from stefan_sweep.datasets.statistics import summarise
from stefan_sweep.datasets.variables import COORDINATES, LIMITS, VARIABLES, values_of_run
from stefan_sweep.model.densities import Floats
from stefan_sweep.study.parameters import CASE
from stefan_sweep.study.study import Study


def labelled(study: Study, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    """A dataset of the variables, with all of the study's coordinates but its curves' times."""
    field = study.runs[0].simulation.field
    axes: dict[str, Any] = {
        **study.axes,
        **({"field_t": field.times, "x": field.centres} if field else {}),
        "level": study.levels,
        "quantile": QUANTILES if study.has_sample else (),
        "defaults": default_counts(study),
        "reference_n": study.fine_meshes,
        "metric": list(METRICS) if study.references else (),
        "reference": study.references,
    }
    coords: dict[str, Any] = {name: _labels(values) for name, values in axes.items() if len(values)}
    coords |= {key: (CASE, _labels([case[key] for case in study.cases])) for key in study.case_keys}
    coords |= {name: _labels([value]).reshape(()) for name, value in study.fixed.items()}
    coords |= repeat_numbers(study) | ({"repeats": study.repeats} if study.repeats else {})
    dataset = xr.Dataset(variables, coords)
    for name in coords.keys() - COORDINATES:
        dataset[name].attrs["description"] = "A parameter of the density."
    return dataset


def _labels(values: Sequence[Any]) -> np.ndarray:
    """The labels as an array. Texts are objects, so that Zarr stores them at any length."""
    return np.array(values, dtype=object if isinstance(values[0], str) else None)


def gather_outcomes(solutions: StudySolutions) -> dict[str, xr.Variable]:
    """Each run's rows of `VARIABLES` and its seconds, and their statistics, if there are any.

    The outcomes of repeats are too large for this, and are written as the curves are.
    """
    study, runs, limits = solutions.study, solutions.runs, solutions.limits
    seconds = {"seconds": runs.variable("seconds", list(map(solutions.seconds, study.runs)))}
    if study.repeats:
        return gather_summaries(solutions) | seconds
    found = _of_each(runs, study.levels)
    if limits and limits is not runs:
        found |= {k: v for k, v in _of_each(limits).items() if VARIABLES[k].kinds == LIMITS}
    found |= seconds
    return (found | summarise(labelled(study, found))) if study.has_sample else found


def _of_each(solutions: SolutionArray, levels: Sequence[float] = ()) -> dict[str, xr.Variable]:
    """The variables of one run, for all the solutions."""
    values, found = [values_of_run(solution, levels) for solution in solutions.flat], {}
    for name in values[0]:
        rows = [each[name] for each in values]
        is_ragged = VARIABLES[name].dims == ("jump",)
        found[name] = solutions.variable(name, _padded(rows) if is_ragged else rows)
    return found


def _padded(rows: Sequence[Floats]) -> list[Floats]:
    """The rows, filled up with NaN to one length. That is at least 1, even if all are empty."""
    length = max(1, *map(len, rows))
    return [np.append(row, [np.nan] * (length - len(row))) for row in rows]
