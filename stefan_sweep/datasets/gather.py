"""From a study's stored cells to its dataset of curves and outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.datasets.results import Long, Results
from stefan_sweep.datasets.statistics import summarise
from stefan_sweep.datasets.variables import COORDINATES, OWN_ROWS
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.solve import Solution
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.store.row_wise import RowWise
from stefan_sweep.study.parameters import CASE
from stefan_sweep.study.study import RUNS, Block, Study


def _results(study: Study, block: Block, stored: Mapping[str, StoredCell]) -> Results:
    return Results(
        [Solution(cell.simulation, stored[cell.id].result) for cell in block.cells],
        {dim: len(study.axes[dim]) for dim in block.dims},
        study.keeps_own_times,
    )


def gather(study: Study, stored: Mapping[str, StoredCell]) -> tuple[xr.Dataset, Long]:
    """The curves come apart from the rest, and are made only as they are written."""
    blocks = {name: _results(study, block, stored) for name, block in study.blocks.items()}
    runs, curves = blocks[RUNS], {}
    if study.is_critical:
        dataset = runs.as_brackets()
    else:
        dataset = runs.as_outcomes(study.levels)
        if study.has_scheme:
            dataset, curves = dataset.merge(runs.as_runs()), runs.run_curves()
        if limits := blocks.get(LIMIT if study.has_scheme else RUNS):
            dataset, curves = dataset.merge(limits.as_limits()), curves | limits.limit_curves()
    seconds = [stored[cell.id].record["seconds"] for cell in study.blocks[RUNS].cells]
    dataset["seconds"] = runs.variable("seconds", seconds)
    if grid := blocks.get(GRID):
        curves["grid_loss"] = grid.held("t", grid.loss_of, None if runs.own_times else runs.times)
    if fine := [blocks[str(n)] for n in study.fine_meshes]:
        dataset = dataset.assign_coords(reference_n=study.fine_meshes)
        if study.keeps_own_times:
            dim, length = OWN_ROWS["reference_t"], max(study.fine_meshes) + 1
            curves["reference_t"] = _stacked([b.padded(dim, b.time_of, length) for b in fine])
            curves["reference_loss"] = _stacked([b.padded(dim, b.loss_of, length) for b in fine])
        else:
            t = np.unique(np.concatenate([block.times for block in fine]))
            dataset = dataset.assign_coords(reference_t=t)
            curves["reference_loss"] = _stacked([b.held("reference_t", b.loss_of, t) for b in fine])
    dataset = _with_parameters(dataset, study)
    return (dataset.assign(summarise(dataset)) if study.repeats > 1 else dataset), curves


def _stacked(parts: Sequence[RowWise]) -> RowWise:
    rows = int(np.prod(parts[0].shape[:-1]))
    dims, shape = ("reference_n", *parts[0].dims), (len(parts), *parts[0].shape)
    return RowWise(dims, shape, lambda place, row: parts[place // rows].fill(place % rows, row))


def _with_parameters(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    coords: dict[str, Any] = {name: _labels(values) for name, values in study.axes.items()}
    coords |= {key: (CASE, _labels([case[key] for case in study.cases])) for key in study.case_keys}
    coords |= {name: _labels([value]).reshape(()) for name, value in study.fixed.items()}
    dataset = dataset.assign_coords(coords)
    for name in coords.keys() - COORDINATES:
        dataset[name].attrs["description"] = "A parameter of the density."
    return dataset


def _labels(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, dtype=object if isinstance(values[0], str) else None)
