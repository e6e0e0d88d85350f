"""How much of each error may be the particles' noise."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import METRICS, noise_by_metric
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.noise import with_noise
from stefan_sweep.study.study import RUNS, Block, Study


def measure_noise(study: Study, stored: Mapping[str, StoredCell]) -> xr.Dataset:
    """That of the run, or that of a fine mesh which it is measured against if that is larger."""
    own = _of_block(study, study.blocks[RUNS], stored)
    noises = [
        own.clip(min=_of_block(study, study.blocks[name], stored)) if name.isdigit() else own
        for name in study.references
    ]
    by_metric = xr.concat(noises, "reference").transpose(*own.dims, "reference")
    in_sup = by_metric.isel(metric=list(METRICS).index("sup"))
    return xr.Dataset({"noise": in_sup, "noise_by_metric": by_metric})


def _of_block(study: Study, block: Block, stored: Mapping[str, StoredCell]) -> xr.DataArray:
    shape = [len(study.axes[dim]) for dim in block.dims]
    cells = np.array(block.cells).reshape(shape)
    cells = cells if block.dims[-1:] == ("seed",) else cells[..., None]  # the cases give it
    found = [_over_seeds(seeds, stored) for seeds in cells.reshape(-1, cells.shape[-1]).tolist()]
    values = np.reshape(
        [[each[name] for name in METRICS] for each in found], (*cells.shape[:-1], -1)
    )
    return xr.DataArray(values, dims=[*(dim for dim in block.dims if dim != "seed"), "metric"])


def _over_seeds(cells: list[Cell], stored: Mapping[str, StoredCell]) -> Mapping[str, float]:
    results = [stored[cell.id].result for cell in cells]
    if not cells[0].engine.noisy:
        return dict.fromkeys(METRICS, 0.0)
    if len(cells) == 1:
        return with_noise(cells[0].simulation, results[0]).diagnostics["noise"]
    losses = np.array([result.loss for result in results])
    return noise_by_metric(results[0].t, losses.mean(axis=0), losses.std(axis=0, ddof=1))
