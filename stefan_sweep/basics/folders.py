"""Finding folders to work in, even where the home or the temporary folder is unusable."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError

CACHE_VARIABLE = "STEFAN_SWEEP_CACHE"
# `stefan-sweep run` puts the user's working folder here, if Snakemake must work in another.
ORIGIN_VARIABLE = "STEFAN_SWEEP_STARTED_IN"
_SHARED_MEMORY = Path("/dev/shm")  # a read-only container leaves this one writable


def is_writable(folder: Path) -> bool:
    """Try writing in a folder, since its permissions do not tell of a full disk or a quota."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"?")
    except OSError:
        return False
    return True


def home_folder() -> Path | None:
    """Return the user's home folder, or None if there is none."""
    with suppress(RuntimeError, OSError):  # HOME is unset, and the user id has no entry
        if (home := Path.home()).is_dir():
            return home
    return None


def started_in() -> Path:
    """Return the folder from which the user's relative paths start."""
    return Path(os.environ.get(ORIGIN_VARIABLE, "."))


def temporary_folder() -> Path:
    """Return a writable folder for temporary files, or raise a `StefanSweepError`."""
    with suppress(OSError):  # Python tries TMPDIR, the usual places and the working folder
        return Path(tempfile.gettempdir())
    if is_writable(_SHARED_MEMORY):
        return _SHARED_MEMORY
    raise StefanSweepError("No temporary folder is writable. Set TMPDIR to a folder that is.")


def cache_folder(name: str) -> Path | None:
    """Return a writable folder of this name in our cache, or None if there can be none."""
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
    """Yield the places for the cache, best first: the user's, then a temporary one."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        yield started_in() / chosen
    elif caches := os.environ.get("XDG_CACHE_HOME"):
        yield Path(caches, "stefan-sweep")
    elif home := home_folder():
        yield home / ".cache" / "stefan-sweep"
    with suppress(StefanSweepError):
        yield temporary_folder() / f"stefan-sweep-{os.getuid()}"
