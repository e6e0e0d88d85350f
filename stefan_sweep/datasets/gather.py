"""From a study's stored cells to its dataset of curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.datasets.results import Results
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.engines.reading import for_reading
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.study import Block, Study


def _results(study: Study, block: Block, stored: Mapping[str, StoredCell]) -> Results:
    return Results(
        [cell.simulation for cell in block.cells],
        [for_reading(cell.simulation, stored[cell.id].result) for cell in block.cells],
        {dim: len(study.axes[dim]) for dim in block.dims},
    )


def gather_fronts(study: Study, stored: Mapping[str, StoredCell]) -> xr.Dataset:
    """They are as large as the losses, and are written after them, to spare memory."""
    return _results(study, study.blocks["loss"], stored).as_fronts()


def gather(study: Study, stored: Mapping[str, StoredCell]) -> xr.Dataset:
    blocks = {name: _results(study, block, stored) for name, block in study.blocks.items()}
    runs, cells = blocks["loss"], study.blocks["loss"].cells
    dataset = runs.as_runs()
    dataset["seconds"] = runs.variable("seconds", [stored[c.id].record["seconds"] for c in cells])
    if GRID in blocks:
        dataset["grid_loss"] = blocks[GRID].losses("grid_loss", dataset["t"].values)
    if fine := [blocks[str(n)] for n in study.fine_meshes]:
        t = np.unique(np.concatenate([block.times() for block in fine]))
        losses = [block.losses("reference_loss", t) for block in fine]
        dataset["reference_loss"] = xr.Variable.concat(losses, "reference_n")
        dataset = dataset.assign_coords(reference_n=study.fine_meshes, reference_t=t)
    if LIMIT in blocks:
        dataset = dataset.merge(blocks[LIMIT].as_limits())
    coords = {name: _labels(values) for name, values in study.axes.items()}
    coords |= {name: _labels([value]).reshape(()) for name, value in study.fixed.items()}
    dataset = dataset.assign_coords(coords)
    for name in coords.keys() - PARAMETER_KEYS:
        dataset[name].attrs["description"] = "A parameter of the density."
    return dataset


def _labels(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, dtype=object if isinstance(values[0], str) else None)
