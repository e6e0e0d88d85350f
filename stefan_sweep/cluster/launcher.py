"""What starts and stops workers, as the fleet sees it."""

import os
import sys
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM
from typing import Protocol

WORKER_MODULE = "stefan_sweep.cluster.worker"
# These come from outside, and say nothing against the next worker. A crash does.
OUTSIDE_SIGNALS = (SIGHUP, SIGINT, SIGKILL, SIGTERM)


def own_import_path() -> dict[str, str]:
    """The environment in which a child imports what we do, however that came to be on our path."""
    return {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}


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
