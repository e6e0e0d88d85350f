"""The interface between a supervised cluster and whatever starts and stops its workers.

Each worker is one *job*: a job in a queue, or a child process, which is a job that starts at once.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM
from typing import Protocol

from stefan_sweep.cluster.base import ClusterError, Resources
from stefan_sweep.cluster.identity import identity

WORKER_MODULE = "stefan_sweep.cluster.worker"
# A person or the system sends these, so the next worker may well succeed. After a crash it won't.
EXTERNAL_SIGNALS = (SIGHUP, SIGINT, SIGKILL, SIGTERM)
# A shell, srun or a container exits with this plus the signal that ended its program.
SIGNAL_OFFSET = 128
REMOTE_ADVICE = (
    "Check that cluster.setup and cluster.python give the compute nodes this version of "
    "stefan-sweep, and that they share the results folder and can reach this machine."
)


@dataclass(frozen=True)
class SchedulerAccess:
    """The address of the run's scheduler, the file of its TLS key, and the ports it can reach."""

    address: str
    key_file: Path | None = None
    worker_ports: range | None = None

    def worker_options(self, resources: Resources) -> list[str]:
        """The worker's options that dask-jobqueue would not put on its command line."""
        options = ["--memory", str(int(resources.memory)), "--expect", identity()]
        if self.key_file:
            options += ["--key-file", str(self.key_file)]
        if ports := self.worker_ports:
            options += ["--ports", str(ports[0]), str(ports[-1])]
        return options

    def worker_command(self, python: Sequence[str], resources: Resources, name: str) -> list[str]:
        """The command that starts a worker. `-P` keeps the working folder off its import path."""
        program = [*python, "-P", "-m", WORKER_MODULE, self.address, "--name", name]
        return [*program, "--nthreads", str(resources.threads), *self.worker_options(resources)]


class JobState(Enum):
    """How far a job has come, in the terms that all queues and child processes share."""

    QUEUED = auto()
    BLOCKED = auto()  # queued for a reason that waiting does not mend
    RUNNING = auto()
    INTERRUPTED = auto()  # ended from outside
    FAILED = auto()  # ended by itself
    VANISHED = auto()  # ended, and the queue does not say how

    @property
    def has_ended(self) -> bool:
        return self in (JobState.INTERRUPTED, JobState.FAILED, JobState.VANISHED)


def state_after_exit(status: int = 0, signal: int = 0) -> JobState:
    """The state of a job that ended with this exit status, or by this signal."""
    is_external = (signal or status - SIGNAL_OFFSET) in EXTERNAL_SIGNALS
    return JobState.INTERRUPTED if is_external else JobState.FAILED


@dataclass(frozen=True)
class JobStatus:
    """A job's state, with a few words of `detail`, and for a blocked job the user's `advice`."""

    state: JobState
    detail: str = ""
    advice: str = ""


# The status of a job that has been stopped, and still holds its node.
COMPLETING = JobStatus(JobState.RUNNING, "completing")


class LaunchError(ClusterError):
    """A job could not be started, listed or cancelled. A later attempt may succeed."""


class NoAnswerError(LaunchError):
    """The queue is busy or down. It may have carried out the command all the same."""


class Launcher(Protocol):
    """What starts and stops workers. Each worker has a name that the caller chooses."""

    has_queue: bool  # whether a job may have to wait before it runs
    start_timeout: float  # seconds that a running job may take to connect
    advice: str  # what the user should check if workers fail to start

    def start(self, name: str, log: Path) -> None:
        """Start a worker. After a `NoAnswerError`, `statuses` will show whether its job exists."""

    def statuses(self, names: Collection[str]) -> dict[str, JobStatus]:
        """The status of each named worker's job. Those with no fresh news are left out."""

    def stop(self, names: Collection[str]) -> None:
        """End these workers' jobs, whether they are queued, running or over."""

    def close(self) -> None:
        """End every job, and start no more."""
