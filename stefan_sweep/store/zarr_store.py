"""Writing a dataset as Zarr so that plain xarray reads it, and reading it with its checksums.

Zarr's format 2 is used, since its consolidated metadata and its strings open without a warning.

A reader that opened a dataset before it was rebuilt keeps the old metadata, and would take the new
chunks for its own. So no variable reuses a chunk size of the builds before it. Such a reader then
fails to decode a chunk, and never gets wrong numbers.
"""

import json
import math
from collections import UserDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.buffer import Buffer
from zarr.buffer import cpu
from zarr.storage import LocalStore, MemoryStore

from stefan_sweep.store.checksums import read_member
from stefan_sweep.store.disk import writing

# For each variable, the number of values in a chunk in each of the latest builds.
ChunkSizes = Mapping[str, list[int]]

_VALUES_PER_CHUNK = 2**17
# A step function on other runs' times repeats each value, which Blosc's shuffle would hide.
_CURVE_COMPRESSOR: Any = {"id": "zstd", "level": 1}
_BUILDS_REMEMBERED = 50
_HISTORY = "chunk_sizes_used"


@dataclass(frozen=True)
class LargeVariable:
    """A variable that may not fit into memory, and so is made a row at a time as it is written.

    A row lies along the last dimension of `sizes`. `fill(k, row)` writes the k-th, in C order, into
    an array of NaN, or of False if `dtype` is bool.
    """

    sizes: dict[str, int]
    fill: Callable[[int, np.ndarray], None]
    dtype: type = float
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def rows(self, first: int, count: int) -> np.ndarray:
        """So many rows from the `first` on, as an array of shape (count, last dimension)."""
        blank = np.nan if self.dtype is float else 0
        rows: np.ndarray = np.full((count, self.shape[-1]), blank, self.dtype)
        for place, row in enumerate(rows, first):
            self.fill(place, row)
        return rows


def used_chunk_sizes(attributes: Mapping[str, Any]) -> ChunkSizes:
    """The chunk sizes that a dataset with these attributes, and the builds before it, have used."""
    return json.loads(attributes.get(_HISTORY, "{}"))


def _chunk_shape(shape: tuple[int, ...], used: list[int]) -> tuple[int, ...]:
    """A chunk of whole rows that makes a file of modest size, and whose size is not yet `used`."""
    chunks: list[int] = []
    for size in reversed(shape):
        most = _VALUES_PER_CHUNK // math.prod(chunks) if chunks else size
        chunks.insert(0, max(1, min(size, most)))
    while math.prod(chunks) in used:
        chunks[-1] += 1
    return tuple(chunks)


@dataclass(frozen=True)
class _CheckedFiles(Mapping[str, Buffer]):
    """A dataset's files by name. Each is checked as it is read, which may be long after opening.

    Zarr is given this mapping and not the folder, so that none of its ways to read skips the check.
    """

    root: Path
    checksums: Mapping[str, str]

    def __getitem__(self, name: str) -> Buffer:
        return cpu.Buffer.from_bytes(read_member(self.root, name, self.checksums[name]))

    def __iter__(self) -> Iterator[str]:
        return iter(self.checksums)

    def __len__(self) -> int:
        return len(self.checksums)


class _WrittenFiles(UserDict[str, Buffer]):
    """A new dataset's files by name. Each goes to the disk as it is set, and only metadata is kept.

    Zarr's own store would hand each file, and each look for one, to another thread.
    """

    def __init__(self, root: Path) -> None:
        super().__init__()
        self.root = root

    def __setitem__(self, name: str, content: Buffer) -> None:
        (file := self.root / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content.to_bytes())
        if file.name.startswith("."):
            super().__setitem__(name, content)


def read(path: Path, checksums: Mapping[str, str] | None = None) -> xr.Dataset:
    """Open a dataset lazily. With `checksums`, each file is checked when it is read.

    The variables keep no encoding, since that of format 2 cannot be written to a new store.
    """
    files: Any = checksums and _CheckedFiles(path.absolute(), checksums)
    # Given as text, a path with :: in it would be taken for a URL.
    folder = LocalStore(path.absolute(), read_only=True)
    store = MemoryStore(files, read_only=True) if files else folder
    dataset = xr.open_zarr(store, chunks=None, consolidated=True, zarr_format=2)
    for variable in dataset.variables.values():
        variable.encoding = {}
    return dataset


def write(
    dataset: xr.Dataset,
    path: Path,
    used: ChunkSizes,
    large: Mapping[str, LargeVariable] | None = None,
) -> None:
    """Write a dataset and its `large` variables, in a new folder, in chunk sizes not yet `used`."""
    dataset, large = dataset.drop_encoding(), large or {}
    history, chunks = dict(used), {}
    variables: dict[Any, xr.Variable | LargeVariable] = {**dataset.variables, **large}
    for name, variable in variables.items():
        if variable.shape:
            earlier = used.get(name, [])
            chunks[name] = _chunk_shape(variable.shape, earlier)
            history[name] = [*earlier, math.prod(chunks[name])][-_BUILDS_REMEMBERED:]
    dataset.attrs[_HISTORY] = json.dumps(history)
    with writing(path):
        # Every chunk gets a file, so that a copy over an older copy replaces them all.
        options: dict[str, Any] = {"zarr_format": 2, "write_empty_chunks": True}
        encoding = {name: {"chunks": each} for name, each in chunks.items() if name not in large}
        store = MemoryStore(_WrittenFiles(path))
        dataset.to_zarr(store, mode="w", encoding=encoding, consolidated=False, **options)
        for name, variable in large.items():
            _write_by_chunk(store, name, variable, chunks[name])
        zarr.consolidate_metadata(store, zarr_format=2)


def _write_by_chunk(
    store: MemoryStore, name: str, variable: LargeVariable, chunks: tuple[int, ...]
) -> None:
    """Write a variable with one chunk in memory at a time. A chunk's rows are consecutive."""
    array = zarr.create_array(
        store,
        name=name,
        shape=variable.shape,
        chunks=chunks,
        dtype=variable.dtype,
        fill_value=math.nan if variable.dtype is float else None,
        compressors=_CURVE_COMPRESSOR,
        attributes=variable.attrs | {"_ARRAY_DIMENSIONS": list(variable.sizes)},
        zarr_format=2,
        config={"write_empty_chunks": True},
    )
    spans = [
        [slice(start, min(start + length, size)) for start in range(0, size, length)]
        for size, length in zip(variable.shape[:-1], chunks, strict=False)
    ]
    first = 0
    for region in product(*spans):
        lengths = [span.stop - span.start for span in region]
        array[region] = variable.rows(first, math.prod(lengths)).reshape(*lengths, -1)
        first += math.prod(lengths)
