"""A pool of large arrays that one particle run leaves to the next.

The operating system clears each page of a new array, and reuse saves that time. Only a process that
does nothing but simulate keeps a pool, and only until its next run has taken what it needs.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

T = TypeVar("T")

_is_enabled, _lock = False, threading.Lock()
# The free buffers, by the function that made them and its arguments.
_pool: defaultdict[Hashable, list[object]] = defaultdict(list)


def keep_between_runs() -> None:
    """Let the runs of this process leave their buffers in the pool."""
    global _is_enabled
    _is_enabled = True


def clear() -> None:
    """Free all buffers in the pool."""
    with _lock:
        _pool.clear()


class Buffers:
    """The buffers that one run uses. One from the pool still holds what the last run wrote."""

    def __init__(self) -> None:
        self._taken: list[tuple[Hashable, object]] = []

    def take(self, make: Callable[..., T], *sizes: int) -> T:
        """Take from the pool a buffer that `make(*sizes)` made, or else make one."""
        with _lock:
            alike = _pool[make, sizes]
            buffer = cast(T, alike.pop()) if alike else make(*sizes)
        self._taken.append(((make, sizes), buffer))
        return buffer

    def release(self) -> None:
        """Leave all that were taken in the pool, if this process keeps one."""
        with _lock:
            for key, buffer in self._taken if _is_enabled else ():
                _pool[key].append(buffer)
