"""The cache of compiled kernels on disk, kept so that no fault costs more than compiling again.

Left alone, Numba's cache fails a call when a file is cut short or the disk is full, and runs any
machine code that it finds. So each kernel has a folder of its own, whose files are used only if
they match the checksum beside it:

    HOST-DIGEST/lock
    HOST-DIGEST/MODULE.KERNEL/          Numba's index and code
    HOST-DIGEST/MODULE.KERNEL.sha256

The digest covers the sources of the kernel's package, and Numba's version and settings.
"""

import fcntl
import hashlib
import shutil
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import numba

from stefan_sweep.basics.folders import cache_folder
from stefan_sweep.model import feedback, front

# These settings change the code. A kernel compiled for debugging must not slow later runs.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
# The files in this folder that any package's kernels may use.
_SHARED_SOURCES = ("compiled.py", "compiled_front.py", "randomness.py", "simd.py", "streams.py")


def kernel_folder(function: Callable[..., object]) -> Path | None:
    """Make the folder that caches a kernel, or return None if nowhere is writable.

    Each host has its own, since the locks of a network disk may fail.
    """
    source = Path(function.__code__.co_filename)
    settings = repr([numba.__version__, *(getattr(numba.config, name) for name in _SETTINGS)])
    digest = hashlib.sha256(_source_digest(source.parent) + settings.encode()).hexdigest()[:16]
    if shared := cache_folder(f"{socket.gethostname()}-{digest}"):
        with suppress(OSError):
            (folder := shared / f"{source.stem}.{function.__name__}").mkdir(exist_ok=True)
            return folder
    return None


@cache
def _source_digest(package: Path) -> bytes:
    """Hash all sources that a package's kernels may use. Numba watches only a kernel's own."""
    sources = [*map(Path(__file__).with_name, _SHARED_SOURCES)]
    sources += [Path(front.__file__), Path(feedback.__file__)]
    sources += sorted(package.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a package's cache, so that one process compiles, and the others load what it saved."""
    with ExitStack() as held:
        with suppress(OSError):  # as on a file system with no locks: then each compiles
            fcntl.flock(held.enter_context((folder.parent / "lock").open("ab")), fcntl.LOCK_EX)
        yield


@contextmanager
def checked(folder: Path) -> Iterator[None]:
    """Guard a load or a save: remove damaged files before it, and note the checksum after."""
    record, before = folder.with_name(f"{folder.name}.sha256"), None
    with suppress(OSError):
        before = record.read_bytes()
    # An empty folder stays: another process may be probing it, and would go without a cache.
    if _checksum(folder) != before and any(folder.rglob("*.nb*")):
        shutil.rmtree(folder, ignore_errors=True)
    try:
        yield
    except OSError:  # half of a save, whose index would name a file that is not there
        shutil.rmtree(folder, ignore_errors=True)
        raise
    if (after := _checksum(folder)) != before:
        with suppress(OSError):
            record.write_bytes(after)


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    with suppress(OSError):
        for file in sorted(filter(Path.is_file, folder.rglob("*"))):
            digest.update(file.read_bytes())
    return digest.hexdigest().encode()
