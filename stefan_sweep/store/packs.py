"""Finished cells on disk.

A *pack* is a NumPy .npz file with the cells of one task, or of several that ended together. It is
named by its own checksum, and never changed. docs/results.md, "Format 1", describes its content.
"""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.model.simulation import Result
from stefan_sweep.store.disk import write_whole
from stefan_sweep.store.layout import FORMAT_VERSION, Layout, check_format

_ARRAYS = ("t", "loss", "temperature")
_MOST_REOPENED = 64


@dataclass(frozen=True)
class StoredCell:
    """A cell's result, with a `record` of its name, identity, seconds and library versions."""

    result: Result
    record: dict[str, Any]


def pack(cells: Mapping[str, StoredCell]) -> bytes:
    """The content of a pack with these cells, which are given by their ids."""
    index: dict[str, Any] = {}
    values = []
    for cell_id, cell in cells.items():
        arrays = {k: array for k in _ARRAYS if (array := getattr(cell.result, k)) is not None}
        shapes = {name: array.shape for name, array in arrays.items()}
        index[cell_id] = cell.record | {"shapes": shapes, "diagnostics": cell.result.diagnostics}
        if names := list(cell.result.arrays):
            index[cell_id]["arrays"] = names
        values += [array.ravel() for array in arrays.values()]
    header = json.dumps({"format_version": FORMAT_VERSION, "cells": index}, default=float)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("index.json", header)
        with archive.open("values.npy", "w", force_zip64=True) as member:
            np.save(member, np.concatenate(values))
        for cell_id, cell in cells.items():
            for name, array in cell.result.arrays.items():
                with archive.open(f"{cell_id}/{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array)
    return buffer.getvalue()


class _Members(Mapping[str, NDArray]):
    """A block's further arrays, each read from its pack when asked for, since they are large.

    Where many groups make many small ones, the open `archive` is kept, since it is slow to open.
    """

    def __init__(self, path: Path, cell_id: str, names: list[str], archive: zipfile.ZipFile):
        self._path, self._cell_id, self._names = path, cell_id, names
        self._archive = archive if len(names) > _MOST_REOPENED else None

    def __getitem__(self, name: str) -> NDArray:
        try:
            if self._archive:
                return np.load(io.BytesIO(self._archive.read(f"{self._cell_id}/{name}.npy")))
            with np.load(self._path) as archive:
                return archive[f"{self._cell_id}/{name}"]
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError):
            raise _damaged(self._path) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _damaged(path: Path) -> StefanSweepError:
    return StefanSweepError(f"{path} was damaged during this run. Run again to replace it.")


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _open_pack(path: Path) -> tuple[zipfile.ZipFile, dict[str, Any]] | None:
    """A pack's archive and the records of its cells, or None if it does not match its name."""
    content = path.read_bytes()
    if _checksum(content) != path.stem:
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    header = json.loads(archive.read("index.json"))
    check_format(header["format_version"], path)
    return archive, header["cells"]


def unpack(path: Path) -> dict[str, StoredCell]:
    """The cells of a pack, by their ids."""
    opened = _open_pack(path)
    if opened is None:
        raise _damaged(path)
    archive, index = opened
    values = np.load(io.BytesIO(archive.read("values.npy")))
    cells, start = {}, 0
    for cell_id, record in index.items():
        arrays: dict[str, Any] = {}
        arrays["arrays"] = _Members(path, cell_id, record.pop("arrays", []), archive)
        for name, shape in record.pop("shapes").items():
            size = int(np.prod(shape))
            arrays[name] = values[start : start + size].reshape(shape)
            start += size
        cells[cell_id] = StoredCell(Result(**arrays, diagnostics=record.pop("diagnostics")), record)
    return cells


class Store:
    """The sound cells of a results folder. Opening it checks every pack, and writes nothing.

    `packs` and `names` give each cell's file and name, by its id. `damaged` lists the packs that
    failed the check. A cell that was simulated again is in two packs for a while, and the newer one
    counts.
    """

    def __init__(self, layout: Layout) -> None:
        layout.check_format()
        self.layout = layout
        self.packs: dict[str, Path] = {}
        self.names: dict[str, str] = {}
        self.damaged: list[Path] = []
        self._contents: dict[Path, list[str]] = {}
        for path in sorted(layout.cells.glob("[0-9a-f]" * 32 + ".npz"), key=os.path.getmtime):
            if (opened := _open_pack(path)) is None:
                self.damaged.append(path)
            else:
                self._register(path, opened[1])

    def __contains__(self, cell_id: str) -> bool:
        return cell_id in self.packs

    def note_damage(self) -> None:
        for path in self.damaged:
            notice(f"{path} is damaged, so its cells count as missing. A run simulates them again.")

    def add(self, cells: Mapping[str, StoredCell]) -> None:
        """Store the cells as one new pack."""
        content = pack(cells)
        write_whole(path := self.layout.cells / f"{_checksum(content)}.npz", content)
        self._register(path, {cell_id: cell.record for cell_id, cell in cells.items()})

    def load(self, cell_ids: Iterable[str]) -> dict[str, StoredCell]:
        """Read these cells, opening each pack once."""
        wanted = set(cell_ids)
        return {
            cell_id: cell
            for path in {self.packs[cell_id] for cell_id in wanted}
            for cell_id, cell in unpack(path).items()
            if cell_id in wanted and self.packs[cell_id] == path
        }

    def prune(self, unwanted: Iterable[str] = ()) -> None:
        """Remove the unwanted cells, and every copy that a newer one has replaced.

        A pack's other cells are written to a new pack before the old one is deleted.
        """
        for cell_id in unwanted:
            del self.packs[cell_id]
        for path, held in list(self._contents.items()):
            kept = [cell_id for cell_id in held if self.packs.get(cell_id) == path]
            if kept != held:
                if kept:
                    self.add(self.load(kept))
                path.unlink()
                del self._contents[path]

    def _register(self, path: Path, records: Mapping[str, Any]) -> None:
        self._contents[path] = list(records)
        for cell_id, record in records.items():
            self.packs[cell_id], self.names[cell_id] = path, record["name"]
