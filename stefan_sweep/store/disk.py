"""Writing so that a crash or a full disk leaves either the old file or the whole new one."""

import ctypes
import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError

PARTIAL = ".partial"
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM)
_IN_THE_WAY = (errno.EEXIST, errno.ENOTDIR)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full or read-only disk into a message."""
    try:
        yield
    except OSError as error:
        if error.errno in _IN_THE_WAY:
            raise StefanSweepError(
                f"Cannot write {path}: {error.strerror}. A file is where a folder should be. "
                "Move it away, then run the same command again."
            ) from None
        if error.errno not in _CANNOT_WRITE:
            raise
        raise StefanSweepError(
            f"Cannot write {path}: {error.strerror}. Finished cells are kept. Free some space or "
            "make the folder writable, then run the same command again."
        ) from None


def write_whole(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def replace_folder(new: Path, place: Path) -> None:
    """Move `new` to `place`: in one step where Linux can swap them, else in two."""
    place.parent.mkdir(parents=True, exist_ok=True)
    new = _beside(new, place)
    if not place.exists():
        new.rename(place)
        return
    if not _swap(new, place):
        old = place.rename(set_aside(place))
        new.rename(place)
        new = old
    shutil.rmtree(new, ignore_errors=True)


def _beside(new: Path, place: Path) -> Path:
    """Only a rename within one disk is whole, and `place` may be behind a link to another."""
    neighbour = place.with_name(f".{place.name}.new")
    shutil.rmtree(neighbour, ignore_errors=True)
    try:
        return new.rename(neighbour)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
    for file in filter(Path.is_file, new.rglob("*")):
        write_whole(neighbour / file.relative_to(new), file.read_bytes())
    shutil.rmtree(new)
    return neighbour


def check_writable(folder: Path) -> None:
    """It may be a link to a disk that is not there, or is read-only."""
    if folder.is_symlink() and not folder.exists():
        raise StefanSweepError(
            f"Cannot write {folder}: it links to {folder.readlink()}, which does not exist. "
            "Make or mount that folder, or remove the link."
        )
    if folder.exists():
        with writing(folder):
            tempfile.TemporaryFile(dir=folder).close()


def set_aside(place: Path) -> Path:
    return place.with_name(f".{place.name}.old")


def recover_folder(place: Path) -> None:
    """Finish or undo a two-step replacement that was cut short."""
    if set_aside(place).exists() and not place.exists():
        set_aside(place).rename(place)
    shutil.rmtree(set_aside(place), ignore_errors=True)


def _swap(first: Path, second: Path) -> bool:
    at_cwd, exchange = -100, 2
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    return rename is not None and rename(at_cwd, bytes(first), at_cwd, bytes(second), exchange) == 0
