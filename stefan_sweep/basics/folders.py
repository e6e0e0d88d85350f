"""Folders of our own, where the home, the temporary or the working folder may be unusable."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError

CACHE_VARIABLE = "STEFAN_SWEEP_CACHE"
# How `stefan-sweep run` names the user's folder, if Snakemake must work in another.
ORIGIN_VARIABLE = "STEFAN_SWEEP_STARTED_IN"
_IN_MEMORY = Path("/dev/shm")  # a read-only container leaves this one writable


def is_writable(folder: Path) -> bool:
    """Only writing tells of a full disk, a quota or a network disk's own rules."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"?")
    except OSError:
        return False
    return True


def home_folder() -> Path | None:
    with suppress(RuntimeError, OSError):  # HOME is unset, and the user id has no entry
        if (home := Path.home()).is_dir():
            return home
    return None


def started_in() -> Path:
    """The folder from which the user's relative paths start."""
    return Path(os.environ.get(ORIGIN_VARIABLE, "."))


def temporary_folder() -> Path:
    with suppress(OSError):  # Python tries TMPDIR, the usual places and the working folder
        return Path(tempfile.gettempdir())
    if is_writable(_IN_MEMORY):
        return _IN_MEMORY
    raise StefanSweepError("No temporary folder is writable. Set TMPDIR to a folder that is.")


def cache_folder(name: str) -> Path | None:
    """A writable folder of that name, which may outlast this process. None if there can be none."""
    for root in _cache_roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so it must not be another user's.
            if root.stat().st_uid == os.getuid():
                (root / name).mkdir(mode=0o700, exist_ok=True)
                if is_writable(root / name):
                    return (root / name).absolute()
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get(CACHE_VARIABLE):
        yield started_in() / chosen
    elif caches := os.environ.get("XDG_CACHE_HOME"):
        yield Path(caches, "stefan-sweep")
    elif home := home_folder():
        yield home / ".cache" / "stefan-sweep"
    with suppress(StefanSweepError):
        yield temporary_folder() / f"stefan-sweep-{os.getuid()}"
