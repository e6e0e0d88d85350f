"""Writing a dataset as Zarr, so that plain xarray reads it, and never reads it wrong.

Format 2 has consolidated metadata and strings that open without a warning.

A reader that opened the old dataset keeps its metadata, and would take the chunks of a new one
for its own. So no variable reuses a chunk size of the builds before it: decoding then fails.
"""

import json
import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from zarr.abc.buffer import BufferPrototype
from zarr.storage import LocalStore, WrapperStore

from stefan_sweep.store.checksums import read_member
from stefan_sweep.store.disk import writing
from stefan_sweep.store.row_wise import RowWise

ChunkSizes = Mapping[str, list[int]]

_VALUES_PER_CHUNK = 2**17
# A step function on other runs' times repeats each value, which Blosc's shuffle would hide.
_FOR_CURVES: Any = {"id": "zstd", "level": 1}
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


class _Checked(WrapperStore[LocalStore]):
    """Checks each file as it is read, which may be long after the dataset was opened."""

    def __init__(self, store: LocalStore, checksums: Mapping[str, str]) -> None:
        super().__init__(store)
        self.root, self.checksums = store.root, checksums

    async def get(self, key: str, prototype: BufferPrototype, byte_range: Any = None) -> Any:
        assert byte_range is None, "only sharded arrays are read in parts"
        if key not in self.checksums:
            return None
        return prototype.buffer.from_bytes(read_member(self.root, key, self.checksums[key]))


def read(path: Path, checksums: Mapping[str, str] | None = None) -> xr.Dataset:
    """It keeps no encoding, since that of format 2 cannot be written to a new store."""
    # Given as text, a path with :: in it would be taken for a URL.
    store = LocalStore(path.absolute(), read_only=True)
    checked = _Checked(store, checksums) if checksums else store
    dataset = xr.open_zarr(checked, chunks=None, consolidated=True, zarr_format=2)
    for variable in dataset.variables.values():
        variable.encoding = {}
    return dataset


def add(variables: xr.Dataset, path: Path) -> None:
    """Add to a store that is not yet published."""
    stored = read(path)
    variables = variables.drop_vars(list(stored.variables), errors="ignore")
    write(variables.assign_attrs(stored.attrs), path, used_chunk_sizes(stored.attrs), mode="a")


def write(
    dataset: xr.Dataset,
    path: Path,
    used: ChunkSizes,
    long: Mapping[str, RowWise] | None = None,
    mode: Any = "w",
) -> None:
    """`used` has the chunk sizes of the dataset that it will replace."""
    dataset, long = dataset.drop_encoding(), long or {}
    history, chunks = dict(used), {}
    variables: dict[Any, Any] = {**dataset.variables, **long}
    for name, variable in variables.items():
        if variable.shape:
            earlier = used.get(str(name), [])
            chunks[name] = _chunks(variable.shape, earlier)
            history[str(name)] = [*earlier, math.prod(chunks[name])][-_BUILDS_REMEMBERED:]
    dataset.attrs[_HISTORY] = json.dumps(history)
    with writing(path):
        # Every chunk gets a file, so that a copy over an older copy replaces them all.
        options: dict[str, Any] = {"zarr_format": 2, "write_empty_chunks": True}
        encoding = {name: {"chunks": each} for name, each in chunks.items() if name not in long}
        store = LocalStore(path)
        dataset.to_zarr(store, mode=mode, encoding=encoding, consolidated=False, **options)
        for name, rows in long.items():
            _write_by_chunk(store, name, rows, chunks[name])
        zarr.consolidate_metadata(store, zarr_format=2)


def _write_by_chunk(store: LocalStore, name: str, rows: RowWise, chunks: tuple[int, ...]) -> None:
    """A chunk's rows follow each other in C order, so no more than it is ever in memory."""
    array = zarr.create_array(
        store,
        name=name,
        shape=rows.shape,
        chunks=chunks,
        dtype=rows.dtype,
        fill_value=math.nan if rows.dtype is float else None,
        compressors=_FOR_CURVES,
        attributes=rows.attrs | {"_ARRAY_DIMENSIONS": list(rows.dims)},
        zarr_format=2,
        config={"write_empty_chunks": True},
    )
    outer, first = list(zip(rows.shape[:-1], chunks, strict=False)), 0
    for corner in product(*(range(0, size, length) for size, length in outer)):
        lengths = [min(length, size - at) for at, (size, length) in zip(corner, outer, strict=True)]
        region = tuple(slice(at, at + length) for at, length in zip(corner, lengths, strict=True))
        array[region] = rows.rows(first, math.prod(lengths)).reshape(*lengths, -1)
        first += math.prod(lengths)
