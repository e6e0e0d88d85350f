"""The one place for Numba's settings.

Kernels are serial and release the GIL, so the caller supplies the threads. There is no
fast-math, so every processor rounds alike.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock

from stefan_sweep.engines.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}
_compiling = False
_clock = threading.local()


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's own code. Our vector operations exist only compiled."""
    settings: Any = numba.config
    with global_compiler_lock:
        settings.reload_config()  # or else the compiler would, and undo what follows
        users_setting, settings.DISABLE_JIT = settings.DISABLE_JIT, 0
        try:
            yield
        finally:
            settings.DISABLE_JIT = users_setting


@contextmanager
def _one_compiler_per_host(cache: KernelCache) -> Iterator[None]:
    global _compiling
    began = time.perf_counter()
    with _jit_enabled():  # for Numba's own functions, which it decorates as it meets them
        if _compiling:  # a kernel that calls another already holds the lock
            yield
            return
        with cache.locked():
            _compiling = True
            try:
                yield
            finally:
                _compiling = False
                _clock.seconds = compile_seconds() + time.perf_counter() - began


def _njit(function: Function, **options: Any) -> Any:
    with _jit_enabled():
        return numba.njit(**options)(function)


def compile_seconds() -> float:
    """The time that this thread has spent compiling kernels, or loading them."""
    return getattr(_clock, "seconds", 0.0)


def kernel(function: Function, **options: Any) -> Function:
    """Compile, and cache on disk, a function that Python calls."""
    dispatcher = _njit(function, **_OPTIONS, **options)
    dispatcher._cache = cache = KernelCache(function)
    dispatcher.compile = _one_compiler_per_host(cache)(dispatcher.compile)
    return dispatcher


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _njit(function, **_INNER)


def inline(function: Function) -> Function:
    """Compile a small function into the loops that call it."""
    return _njit(function, forceinline=True, **_INNER)


def in_place(function: Function) -> Function:
    """A kernel that makes no arrays, and so needs no reference counts, nor do its helpers."""
    return kernel(function, _nrt=False)
