"""From a study's stored cells to its dataset of curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.study import Block, Study

Stored = Mapping[str, StoredCell]


def gather(study: Study, stored: Stored) -> xr.Dataset:
    runs = study.blocks["loss"]
    results = _results(runs, stored)
    t = _all_times(results)
    seconds = [stored[cell.id].record["seconds"] for cell in runs.cells]
    variables = {
        "loss": _variable(study, runs, _on_times(results, t), "t"),
        "on_mesh": _variable(study, runs, _on_mesh(results, t), "t"),
        "steps": _variable(study, runs, [len(result.t) - 1.0 for result in results]),
        "seconds": _variable(study, runs, seconds),
    }
    coords: dict[str, Any] = {name: _labels(values) for name, values in study.axes.items()}
    coords |= {name: _labels([value]).reshape(()) for name, value in study.fixed.items()}
    dataset = xr.Dataset(variables, coords | {"t": t})
    if GRID in study.references:
        block = study.blocks[GRID]
        dataset["grid_loss"] = _variable(study, block, _on_times(_results(block, stored), t), "t")
    if study.fine_meshes:
        dataset = dataset.merge(_fine_references(study, stored))
    if LIMIT in study.references:
        dataset = dataset.merge(_limits(study, stored))
    if "field" in study.values:
        dataset = dataset.merge(_temperatures(study, results))
    return dataset


def _labels(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, dtype=object if isinstance(values[0], str) else None)


def _results(block: Block, stored: Stored) -> list[Result]:
    return [stored[cell.id].result for cell in block.cells]


def _variable(study: Study, block: Block, rows: Any, *inner: str) -> xr.Variable:
    rows = np.asarray(rows)
    shape = [len(study.axes[dim]) for dim in block.dims]
    return xr.Variable((*block.dims, *inner), rows.reshape((*shape, *rows.shape[1:])))


def _all_times(results: Sequence[Result]) -> Floats:
    meshes = {result.t.tobytes(): result.t for result in results}
    return np.unique(np.concatenate(list(meshes.values())))


def _on_times(results: Sequence[Result], t: Floats) -> Floats:
    """Each step function at all the times, and NaN outside its own interval."""
    rows = np.empty((len(results), len(t)))
    for row, result in zip(rows, results, strict=True):
        row[:] = Curve(result.t, result.loss).at(t)
        row[(t < result.t[0]) | (t > result.t[-1])] = np.nan
    return rows


def _on_mesh(results: Sequence[Result], t: Floats) -> np.ndarray:
    rows = np.zeros((len(results), len(t)), bool)
    for row, result in zip(rows, results, strict=True):
        row[np.searchsorted(t, result.t)] = True
    return rows


def _padded(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    table = np.full((len(rows), max(1, *map(len, rows))), np.nan)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table


def _fine_references(study: Study, stored: Stored) -> xr.Dataset:
    blocks = [study.blocks[str(n)] for n in study.fine_meshes]
    t = _all_times([result for block in blocks for result in _results(block, stored)])
    losses = [_variable(study, b, _on_times(_results(b, stored), t), "reference_t") for b in blocks]
    return xr.Dataset(
        {"reference_loss": xr.Variable.concat(losses, "reference_n")},
        {"reference_n": study.fine_meshes, "reference_t": t},
    )


def _limits(study: Study, stored: Stored) -> xr.Dataset:
    block = study.blocks[LIMIT]
    results = _results(block, stored)
    jumps = [Curve(result.t, result.loss, linear=True).jumps for result in results]
    tables: dict[str, tuple[str, Sequence[Any]]] = {
        "limit_t": ("limit_row", [result.t for result in results]),
        "limit_loss": ("limit_row", [result.loss for result in results]),
        "jump_t": ("jump", [[time for time, _, _ in found] for found in jumps]),
        "jump_size": ("jump", [[after - before for _, before, after in found] for found in jumps]),
    }
    errors = [result.diagnostics["error_estimate"] for result in results]
    variables = {k: _variable(study, block, _padded(rows), d) for k, (d, rows) in tables.items()}
    return xr.Dataset(variables | {"limit_error": _variable(study, block, errors)})


def _temperatures(study: Study, results: Sequence[Result]) -> xr.Dataset:
    runs = study.blocks["loss"]
    request = runs.cells[0].simulation.field
    assert request is not None
    fields = [result.temperature for result in results]
    return xr.Dataset(
        {"temperature": _variable(study, runs, fields, "field_t", "x")},
        {"field_t": list(request.times), "x": request.centres},
    )
