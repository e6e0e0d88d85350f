"""The one place for Numba's settings.

Kernels are serial and release the GIL, so the caller supplies the threads. There is no
fast-math, so every processor rounds alike.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock

from stefan_sweep.engines import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}
_compiling = False
_clock = threading.local()


@contextmanager
def _numba_settings(**ours: object) -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's own code. Our vector operations exist only compiled."""
    settings: Any = numba.config
    with global_compiler_lock:
        settings.reload_config()  # or else the compiler would, and undo what follows
        users = {name: getattr(settings, name, "") for name in ("DISABLE_JIT", *ours)}
        vars(settings).update(ours, DISABLE_JIT=0)
        try:
            yield
        finally:
            vars(settings).update(users)


@contextmanager
def _one_compiler_per_host(folder: Path | None) -> Iterator[None]:
    global _compiling
    began = time.perf_counter()
    with _numba_settings():  # for Numba's own functions, which it decorates as it meets them
        if _compiling:  # a kernel that calls another already holds the lock
            yield
            return
        with kernel_cache.locked(folder) if folder else nullcontext():
            _compiling = True
            try:
                yield
            finally:
                _compiling = False
                _clock.seconds = compile_seconds() + time.perf_counter() - began


def _compile(compile: Callable[[Any], Any], folder: Path | None, signature: Any) -> Any:
    with _one_compiler_per_host(folder):
        if folder:
            with suppress(OSError), kernel_cache.checked(folder):
                return compile(signature)
        # Numba keeps a kernel that it has failed to save.
        return compile(signature)


def _njit(function: Function, **options: Any) -> Any:
    with _numba_settings():
        return numba.njit(**options)(function)


def compile_seconds() -> float:
    """The time that this thread has spent compiling kernels, or loading them."""
    return getattr(_clock, "seconds", 0.0)


def kernel(function: Function, **options: Any) -> Function:
    """Compile, and cache on disk, a function that Python calls."""
    dispatcher = _njit(function, **_OPTIONS, **options)
    if folder := kernel_cache.kernel_folder(function):
        # Any other of Numba's places would be inside the install, or shared between hosts.
        place = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
        with _numba_settings(**place), suppress(RuntimeError):  # the disk has just filled up
            dispatcher.enable_caching()
    dispatcher.compile = partial(_compile, dispatcher.compile, folder)
    return dispatcher


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _njit(function, **_INNER)


def inline(function: Function) -> Function:
    """Compile a small function into the loops that call it."""
    return _njit(function, forceinline=True, **_INNER)


def always_inline(function: Function) -> Function:
    """Compile a function as a part of its only caller, which spares compiling its helpers twice."""
    return _njit(function, inline="always", **_INNER)


def one_of(functions: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """Compile functions of two arguments into one, whose first argument says which to call.

    A kernel that calls it is compiled once for all of them.
    """
    first = inline(functions[0])
    if len(functions) == 1:
        return inline(lambda index, x, y: first(x, y))
    others = one_of(functions[1:])
    return inline(lambda index, x, y: others(index - 1, x, y) if index else first(x, y))


def in_place(function: Function) -> Function:
    """A kernel that makes no arrays, and so needs no reference counts, nor do its helpers."""
    return kernel(function, _nrt=False)
