"""The one place for Numba's settings and its cache.

Kernels are serial and release the GIL, so the caller supplies the threads. There is no
fast-math, so every processor rounds alike.
"""

import fcntl
import hashlib
import os
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock

from stefan_sweep.model import front

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}
_njit: Any = numba.njit
_compiling = False
_clock = threading.local()


@cache
def cache_folder(package: Path) -> Path | None:
    """A folder for this package's source on this host, or None if nowhere is writable.

    Numba notices changes only in a kernel's own file, hence the digest of all. Hosts share
    nothing, because Numba's cache is not safe between the clients of a network disk.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for source in [Path(__file__), Path(front.__file__), *sorted(package.glob("*.py"))]:
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    for root in (
        Path(os.environ.get("STEFAN_SWEEP_CACHE") or Path(home) / "stefan-sweep"),
        Path(tempfile.gettempdir()) / f"stefan-sweep-{os.getuid()}",
    ):
        folder = root / f"{socket.gethostname()}-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so it must not be another user's.
            if root.stat().st_uid == os.getuid():
                folder.mkdir(mode=0o700, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@contextmanager
def _one_compiler_per_host(folder: Path) -> Iterator[None]:
    """One process compiles while the others wait, and then load what it saved."""
    global _compiling
    began = time.perf_counter()
    with global_compiler_lock:
        if _compiling:  # a kernel that calls another already holds the lock
            yield
            return
        with (folder / "lock").open("a") as lock:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            _compiling = True
            try:
                yield
            finally:
                _compiling = False
                _clock.seconds = compile_seconds() + time.perf_counter() - began


def compile_seconds() -> float:
    """The time that this thread has spent compiling kernels, or loading them."""
    return getattr(_clock, "seconds", 0.0)


def kernel(function: Function, **options: Any) -> Function:
    """Compile, and cache on disk, a function that Python calls."""
    dispatcher: Any = _njit(**_OPTIONS, **options)(function)
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    if folder is None:
        return dispatcher
    settings: Any = numba.config
    users_setting, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        settings.CACHE_DIR = users_setting
    dispatcher.compile = _one_compiler_per_host(folder)(dispatcher.compile)
    return dispatcher


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _njit(**_INNER)(function)


def inline(function: Function) -> Function:
    """Compile a small function into the loops that call it."""
    return _njit(forceinline=True, **_INNER)(function)


def in_place(function: Function) -> Function:
    """A kernel that makes no arrays, and so needs no reference counts, nor do its helpers."""
    return kernel(function, _nrt=False)
