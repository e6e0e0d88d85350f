"""Writing a dataset as Zarr, so that plain xarray reads it, and never reads it wrong.

Format 2 has consolidated metadata and strings that open without a warning.

A reader that opened the old dataset keeps its metadata, and would take the chunks of a new one
for its own. So no variable reuses a chunk size of the builds before it: decoding then fails.
"""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from stefan_sweep.store.disk import writing

ChunkSizes = Mapping[str, list[int]]

_VALUES_PER_CHUNK = 2**17
_BUILDS_REMEMBERED = 50
_HISTORY = "chunk_sizes_used"


def used_chunk_sizes(attributes: Mapping[str, Any]) -> ChunkSizes:
    return json.loads(attributes.get(_HISTORY, "{}"))


def _chunks(shape: tuple[int, ...], used: list[int]) -> tuple[int, ...]:
    """Whole rows along the last axis, and as many of them as make a file of modest size."""
    chunks: list[int] = []
    for size in reversed(shape):
        room = _VALUES_PER_CHUNK // math.prod(chunks) if chunks else size
        chunks.insert(0, max(1, min(size, room)))
    while math.prod(chunks) in used:
        chunks[-1] += 1
    return tuple(chunks)


def read(path: Path) -> xr.Dataset:
    return xr.open_zarr(path, chunks=None)


def add(variables: xr.Dataset, path: Path) -> None:
    """Add to a store that is not yet published."""
    stored = read(path)
    variables = variables.drop_vars(list(stored.variables), errors="ignore")
    write(variables.assign_attrs(stored.attrs), path, used_chunk_sizes(stored.attrs), mode="a")


def write(dataset: xr.Dataset, path: Path, used: ChunkSizes, mode: Any = "w") -> None:
    """`used` has the chunk sizes of the dataset that it will replace."""
    dataset = dataset.drop_encoding()
    history, encoding = dict(used), {}
    for name, variable in dataset.variables.items():
        if variable.ndim:
            earlier = used.get(str(name), [])
            chunks = _chunks(variable.shape, earlier)
            encoding[name] = {"chunks": chunks}
            history[str(name)] = [*earlier, math.prod(chunks)][-_BUILDS_REMEMBERED:]
    dataset.attrs[_HISTORY] = json.dumps(history)
    with writing(path):
        dataset.to_zarr(path, mode=mode, zarr_format=2, consolidated=True, encoding=encoding)
