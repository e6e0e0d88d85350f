"""Sobol's indices of a study whose cases are Saltelli's design."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from stefan_sweep.analysis.sensitivity import sobol_indices
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.datasets.coordinates import PARAMETER
from stefan_sweep.datasets.solutions import StudySolutions
from stefan_sweep.datasets.units import as_front
from stefan_sweep.inputs.values import label
from stefan_sweep.study.parameters import CASE


def gather_indices(
    solutions: StudySolutions, found: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The indices of the final loss, or of its mean over many runs, along the study's other axes.

    With freezing they are those of the front. `found` has the study's outcomes.
    """
    names = solutions.study.case_keys
    outcome = found["final_loss_mean" if "final_loss_mean" in found else "final_loss"]
    if solutions.study.freezes:
        outcome = as_front(solutions.study, outcome)
    outcome = outcome.transpose(..., CASE)
    rows = outcome.values.reshape(-1, outcome.sizes[CASE])
    if len(lacking := np.flatnonzero(~np.isfinite(rows).all(axis=0))):
        raise _no_outcome(solutions, lacking.tolist())
    indices = np.array([sobol_indices(row, len(names)) for row in rows])
    dims, shape = (*outcome.dims[:-1], PARAMETER), (*outcome.shape[:-1], len(names))
    return {
        f"sobol_{kind}{end}": xr.Variable(dims, indices[:, k, e].reshape(shape))
        for k, kind in enumerate(("first", "total"))
        for e, end in enumerate(("", "_low", "_high"))
    }


def _no_outcome(solutions: StudySolutions, cases: list[int]) -> StefanSweepError:
    """The error for cases with no final loss. Leaving them out would bias every index."""
    study, first = solutions.study, cases[0]
    values = ", ".join(f"{key} = {label(value)}" for key, value in study.cases[first].items())
    causes = (run.warning for index, run in solutions.runs.items() if index[CASE] == first)
    return StefanSweepError(
        f"The study {study.name} has no Sobol indices, since {len(cases):,} of its "
        f"{len(study.cases):,} cases have no final loss, and none may be left out. The first is "
        f"case {first}, with {values}. {next(filter(None, causes), '')} Narrow the intervals, or "
        "leave out indices to see the outcomes. The cells are kept."
    )


def indices_notes(dataset: xr.Dataset) -> list[str]:
    """The warnings about a dataset's Sobol's indices, if it has any."""
    if "sobol_total" not in dataset:
        return []
    notes = []
    if dataset["sobol_total"].isnull().any():
        notes.append("The final loss is the same in all cases, so Sobol's indices are NaN.")
    if (dataset["sobol_total_high"] - dataset["sobol_total_low"] > 1).any():
        notes.append(
            "Some of Sobol's indices say nothing, since their intervals are wider than 1. Too few "
            "cases carry the variance, as where the loss is mostly near 0. Raise count."
        )
    return notes
