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

# The ending of a file that is still being written. A run clears away any that a crash has left.
PARTIAL = ".partial"
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM)
_IN_THE_WAY = (errno.EEXIST, errno.ENOTDIR)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full or read-only disk, or a file in a folder's place, into a message on `path`."""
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
    """Write a file under a temporary name, and rename it once all of it is on the disk."""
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
    """Move the folder `new` to `place`: in one step where Linux can swap the two, else in two."""
    place.parent.mkdir(parents=True, exist_ok=True)
    new = _move_beside(new, place)
    if not place.exists():
        new.rename(place)
        return
    if not _swap(new, place):
        old = place.rename(_old_copy(place))
        new.rename(place)
        new = old
    shutil.rmtree(new, ignore_errors=True)


def _move_beside(new: Path, place: Path) -> Path:
    """Move `new` into the folder that holds `place`, and return its path there.

    A rename is atomic only within one disk, and `place` may lie behind a link to another.
    """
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
    """Refuse a folder that is read-only, or is a link to something that does not exist."""
    if folder.is_symlink() and not folder.exists():
        raise StefanSweepError(
            f"Cannot write {folder}: it links to {folder.readlink()}, which does not exist. "
            "Make or mount that folder, or remove the link."
        )
    if folder.exists():
        with writing(folder):
            tempfile.TemporaryFile(dir=folder).close()


def _old_copy(place: Path) -> Path:
    """Where the old folder waits between the two steps of a replacement."""
    return place.with_name(f".{place.name}.old")


def recover_folder(place: Path) -> None:
    """Finish or undo a two-step replacement that was cut short."""
    if _old_copy(place).exists() and not place.exists():
        _old_copy(place).rename(place)
    shutil.rmtree(_old_copy(place), ignore_errors=True)


def _swap(first: Path, second: Path) -> bool:
    """Exchange two paths atomically by Linux's renameat2, and say whether that was possible."""
    at_cwd, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    return rename is not None and rename(at_cwd, bytes(first), at_cwd, bytes(second), exchange) == 0
