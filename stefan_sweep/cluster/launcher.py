"""What starts and stops workers, as the fleet sees it."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM
from typing import Protocol

from stefan_sweep.cluster.identity import identity
from stefan_sweep.cluster.settings import Capacity

# These come from outside, and say nothing against the next worker. A crash does.
OUTSIDE_SIGNALS = (SIGHUP, SIGINT, SIGKILL, SIGTERM)


def worker_command(python: str, scheduler: str, capacity: Capacity, name: str) -> list[str]:
    """-P keeps the working folder off the import path."""
    program = [python, "-P", "-m", "stefan_sweep.cluster.worker", scheduler, "--name", name]
    room = ["--nthreads", str(capacity.threads), "--memory", str(capacity.memory)]
    return [*program, *room, "--expect", identity()]


class Phase(Enum):
    QUEUED = auto()
    BLOCKED = auto()  # queued for a reason that waiting does not mend
    RUNNING = auto()
    INTERRUPTED = auto()  # ended from outside
    FAILED = auto()  # ended by itself


@dataclass(frozen=True)
class Report:
    phase: Phase
    detail: str = ""
    complaint: str = ""  # what to tell the user about a block


class LaunchError(Exception):
    """A launcher could not do as asked, for the reason and with the remedy in the message."""


class Launcher(Protocol):
    has_queue: bool
    start_timeout: float
    start_remedy: str

    def start(self, name: str, log: Path) -> None: ...

    def reports(self, names: Collection[str]) -> dict[str, Report]: ...

    def withdraw(self, names: Collection[str]) -> None:
        """Take back those of them that have not begun to run."""

    def stop(self, names: Collection[str]) -> None: ...

    def close(self) -> None: ...
