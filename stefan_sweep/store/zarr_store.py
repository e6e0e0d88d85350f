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
from zarr.abc.buffer import BufferPrototype
from zarr.storage import LocalStore, WrapperStore

from stefan_sweep.store.checksums import read_member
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
        # Every chunk gets a file, so that a copy over an older copy replaces them all.
        options: dict[str, Any] = {
            "zarr_format": 2,
            "consolidated": True,
            "write_empty_chunks": True,
        }
        dataset.to_zarr(LocalStore(path), mode=mode, encoding=encoding, **options)
