"""What starts and stops workers, as the fleet sees it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM
from typing import Protocol

from stefan_sweep.cluster.base import Room
from stefan_sweep.cluster.identity import identity

WORKER_MODULE = "stefan_sweep.cluster.worker"
# These come from outside, and say nothing against the next worker. A crash does.
OUTSIDE_SIGNALS = (SIGHUP, SIGINT, SIGKILL, SIGTERM)
# A shell, srun or a container exits with this plus the signal that ended its program.
SIGNALLED = 128
# The detail of a job that has been stopped, and that its node has yet to give back.
LEAVING = "leaving"
REMOTE_REMEDY = (
    "Check that cluster.setup and cluster.python give the compute nodes this version of "
    "stefan-sweep, and that they share the results folder and can reach this machine."
)


@dataclass(frozen=True)
class Contact:
    """Where workers find the run's scheduler, and the key that admits them."""

    address: str
    key_file: Path | None = None

    def worker_options(self, room: Room) -> list[str]:
        key = ["--key-file", str(self.key_file)] if self.key_file else []
        return ["--memory", str(int(room.memory)), "--expect", identity(), *key]

    def worker_command(self, python: Sequence[str], room: Room, name: str) -> list[str]:
        """-P keeps the working folder off the import path."""
        program = [*python, "-P", "-m", WORKER_MODULE, self.address, "--name", name]
        return [*program, "--nthreads", str(room.threads), *self.worker_options(room)]


class Phase(Enum):
    QUEUED = auto()
    BLOCKED = auto()  # queued for a reason that waiting does not mend
    RUNNING = auto()
    INTERRUPTED = auto()  # ended from outside
    FAILED = auto()  # ended by itself
    VANISHED = auto()  # ended, and the queue does not say how

    @property
    def has_ended(self) -> bool:
        return self in (Phase.INTERRUPTED, Phase.FAILED, Phase.VANISHED)


def phase_after(status: int = 0, signal: int = 0) -> Phase:
    from_outside = (signal or status - SIGNALLED) in OUTSIDE_SIGNALS
    return Phase.INTERRUPTED if from_outside else Phase.FAILED


@dataclass(frozen=True)
class Report:
    phase: Phase
    detail: str = ""
    complaint: str = ""  # what to tell the user about a block


class LaunchError(Exception):
    """A launcher could not do as asked, for the reason and with the remedy in the message."""


class UnansweredError(LaunchError):
    """The queue is busy or away. It may have done as asked all the same."""


class Launcher(Protocol):
    has_queue: bool
    start_timeout: float
    start_remedy: str

    def start(self, name: str, log: Path) -> None:
        """After an `UnansweredError`, a later report says whether the worker is on its way."""

    def reports(self, names: Collection[str]) -> dict[str, Report]:
        """Of those about which there is fresh news."""

    def stop(self, names: Collection[str]) -> None: ...

    def close(self) -> None: ...
