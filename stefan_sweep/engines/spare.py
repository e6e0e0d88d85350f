"""Large arrays that one run leaves to the next, so that the system need not clear new ones.

Only a process that does nothing but simulate keeps any, and only until its next run begins.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Made = TypeVar("Made")

_is_kept, _changing = False, threading.Lock()
_spare: defaultdict[Hashable, list[Any]] = defaultdict(list)


def keep_between_runs() -> None:
    global _is_kept
    _is_kept = True


def drop() -> None:
    with _changing:
        _spare.clear()


class Loan:
    """What one run has. Its arrays hold what the last run wrote, or zeros."""

    def __init__(self) -> None:
        self._taken: list[tuple[Hashable, Any]] = []

    def take(self, make: Callable[..., Made], *sizes: int) -> Made:
        with _changing:
            alike = _spare[make, sizes]
            made = alike.pop() if alike else make(*sizes)
        self._taken.append(((make, sizes), made))
        return made

    def give_back(self) -> None:
        with _changing:
            for kind, made in self._taken if _is_kept else ():
                _spare[kind].append(made)
