"""The decorators that compile our functions with Numba, and the one place for its settings.

A *kernel* is a compiled function that Python calls, and is cached on disk. Use `kernel`, or
`in_place` if it makes no arrays. A function that only compiled code calls takes `helper`, `inline`
or `always_inline`, and is cached as a part of its kernels.

Kernels are serial and release the GIL, so the caller supplies the threads. There is no
fast-math, so every processor rounds alike.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from stefan_sweep.engines import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])
# The arrays that kernels take, beside those of doubles.
Float32s: TypeAlias = NDArray[np.float32]
Int64s: TypeAlias = NDArray[np.int64]
UInt32s: TypeAlias = NDArray[np.uint32]
UInt8s: TypeAlias = NDArray[np.uint8]

# As in NumPy, a division by zero raises nothing. Wrappers that nobody calls take time to compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}
_compiling = False
_clock = threading.local()


@contextmanager
def _numba_settings(**ours: object) -> Iterator[None]:
    """Hold the compiler's lock, and put our settings in place of the user's for that time.

    NUMBA_DISABLE_JIT is always turned off, since our vector operations exist only compiled.
    """
    settings: Any = numba.config
    with global_compiler_lock:
        settings.reload_config()  # or else the compiler would reload it, and undo our settings
        users = {name: getattr(settings, name, "") for name in ("DISABLE_JIT", *ours)}
        vars(settings).update(ours, DISABLE_JIT=0)
        try:
            yield
        finally:
            vars(settings).update(users)


@contextmanager
def _one_compiler_per_host(folder: Path | None) -> Iterator[None]:
    """Wait until no other process compiles into this cache, and add the time to the thread's."""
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


def _compile(compile: Callable[[object], object], folder: Path | None, signature: object) -> object:
    """Call a dispatcher's own `compile`, so that no fault of the cache fails the call."""
    with _one_compiler_per_host(folder):
        if folder:
            with suppress(OSError), kernel_cache.checked(folder):
                return compile(signature)
        # If only the saving failed, Numba has kept the kernel, and this returns at once.
        return compile(signature)


def _njit(function: Function, **options: Any) -> Any:
    with _numba_settings():
        return numba.njit(**options)(function)


def compile_seconds() -> float:
    """Return the time that this thread has spent compiling kernels, or loading them."""
    return getattr(_clock, "seconds", 0.0)


def kernel(function: Function, **options: object) -> Function:
    """Compile, and cache on disk, a function that Python calls."""
    dispatcher = _njit(function, **_OPTIONS, **options)
    if folder := kernel_cache.kernel_folder(function):
        # Numba's other locations would be inside the install, or shared between hosts.
        where = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
        with _numba_settings(**where), suppress(RuntimeError):  # the disk has just filled up
            dispatcher.enable_caching()
    dispatcher.compile = partial(_compile, dispatcher.compile, folder)
    return dispatcher


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _njit(function, **_HELPER_OPTIONS)


def inline(function: Function) -> Function:
    """Compile a small helper, which LLVM then copies into the loops that call it."""
    return _njit(function, forceinline=True, **_HELPER_OPTIONS)


def always_inline(function: Function) -> Function:
    """Compile a helper as a part of its only caller, so that what it calls is optimised once."""
    return _njit(function, inline="always", **_HELPER_OPTIONS)


def one_of(functions: Sequence[Callable[..., float]]) -> Callable[..., float]:
    """Compile functions of two arguments into one, whose first argument says which to call.

    A kernel that calls it is compiled once for all of them.
    """
    first = inline(functions[0])
    if len(functions) == 1:
        return inline(lambda index, x, y: first(x, y))
    others = one_of(functions[1:])
    return inline(lambda index, x, y: others(index - 1, x, y) if index else first(x, y))


def in_place(function: Function) -> Function:
    """Compile a kernel that makes no arrays. It and its helpers then count no references."""
    return kernel(function, _nrt=False)
