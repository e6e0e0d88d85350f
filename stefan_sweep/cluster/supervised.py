"""A cluster whose workers the run starts, replaces when they are lost, and stops when idle.

Dask cannot do this itself. Its `scale` replaces nothing, and its `adapt` sees neither the tasks
that the run holds back nor the difference between a job that waits and one that failed.
"""

import itertools
import time
from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

from stefan_sweep.cluster.base import Cluster, ClusterError, Resources, counted, logger
from stefan_sweep.cluster.identity import MISMATCH
from stefan_sweep.cluster.launcher import JobState, JobStatus, Launcher, LaunchError, NoAnswerError
from stefan_sweep.cluster.logs import tail
from stefan_sweep.cluster.scheduler import ConnectedWorkers

# One bad node must not end a run, and a broken set-up must not be tried for ever.
FAILED_STARTS_ALLOWED = 3
INTERRUPTED_STARTS_ALLOWED = 20
OUTAGE_SECONDS = 300  # how long the queue may fail us while there is no worker
BLOCKED_SECONDS = 3  # how long a job may be blocked, as a new one is for a moment at some sites
# For so long just one job is queued, unless the run says how many it needs. A short sweep may
# need far fewer than the config allows.
DEMAND_SECONDS = 2
STARTS_AT_A_TIME = 20  # between such batches, lost workers are noticed
SHORTEST_POLL_SECONDS = 0.5
LONGEST_POLL_SECONDS = 15
LONGEST_RETRY_SECONDS = 300


@dataclass
class _Worker:
    """A worker that was launched, and has not been seen to end."""

    log: Path
    status: JobStatus
    since: float  # when its job reached its present state
    confirmed_at: float = 0.0  # when its job was last seen in that state


class SupervisedCluster(Cluster):
    """A cluster that keeps as many workers as the work needs, up to `max_workers`.

    A background thread repeats `_supervise`. A worker is *awaited* from its launch until it
    connects. Only then is the launcher asked about it: afterwards the scheduler tells of its loss.
    """

    def __init__(
        self,
        cleanup: ExitStack,
        client: Client,
        connected: ConnectedWorkers,
        launcher: Launcher,
        max_workers: int,
        log_folder: Path,
    ) -> None:
        super().__init__(cleanup)
        self.client = client
        self._connected, self._launcher, self._log_folder = connected, launcher, log_folder
        self._max_workers = max_workers
        self._wanted: int | None = None
        self._idle: Collection[str] = ()  # addresses
        self._launched: dict[str, _Worker] = {}  # by name
        self._numbers = itertools.count(_last_log_number(log_folder) + 1)
        self._ever_started = False
        self._connections = 0  # how many workers have ever connected
        self._bad_starts: Counter[JobState] = Counter()  # since a worker last connected
        self._refused_since: float | None = None  # since when submissions have failed
        self._refusal_was_timeout = False
        self._unlisted_since: float | None = None  # since when listings have failed
        self._opened_at = self._last_change = time.monotonic()
        self._next_start = self._next_poll = 0.0
        connected.on_change = self._wake.set
        self._repeat_in_background(self._supervise, interval=0.25)

    def workers(self) -> dict[str, Resources]:
        return self._connected.resources()

    def want(self, workers: int, idle: Collection[str] = ()) -> None:
        self._idle = idle
        if self._launcher.has_queue:  # child processes are kept, since nobody waits for their place
            self._wanted = max(0, min(workers, self._max_workers))

    def status(self) -> str:
        awaited = [worker.status for worker in self._awaited().values()]
        queued = Counter(each.detail for each in awaited if each.state is not JobState.RUNNING)
        parts = [super().status()]
        if starting := len(awaited) - queued.total():
            parts.append(f"{starting:,} starting")
        if queued:
            reason = next((f" ({detail})" for detail, _ in queued.most_common() if detail), "")
            parts.append(f"{counted(queued.total(), 'job')} queued{reason}")
        if unreachable := len(self._connected.unreachable):
            parts.append(f"{unreachable:,} unreachable (see cluster.log)")
        if self._unlisted_since is not None:
            parts.append("the queue does not answer (see cluster.log)")
        elif self._refused_since is not None and len(self._launched) < self._target():
            parts.append("more are refused (see cluster.log)")
        return ", ".join(parts)

    def _awaited(self) -> dict[str, _Worker]:
        """The workers that were launched and have yet to connect, the oldest first."""
        ever = self._connected.names().ever
        return {name: each for name, each in self._launched.copy().items() if name not in ever}

    def _target(self) -> int:
        """How many workers there should be, connected or awaited."""
        if self._wanted is not None:
            return self._wanted
        is_early = time.monotonic() < self._opened_at + DEMAND_SECONDS
        return 1 if is_early and self._launcher.has_queue else self._max_workers

    def _supervise(self) -> None:
        """Bring the number of workers one step closer to the target."""
        if self.client.status == "closed":
            raise ClusterError("The run lost its own scheduler. Run the same command to resume.")
        self._note_connections_and_losses()
        self._drop_unreachable()
        self._poll_awaited()
        self._stop_surplus()
        try:
            self._start_missing()
        except LaunchError as error:
            self._tolerate_refusal(error)

    def _note_connections_and_losses(self) -> None:
        """Forget past failures if a worker has connected, and stop those that have been lost."""
        present, ever = self._connected.names()
        if len(ever) > self._connections:
            self._connections = len(ever)
            self._bad_starts.clear()
            self._unlisted_since = None
            if self._refusal_was_timeout:
                self._refused_since = None
        if lost := self._launched.keys() & (ever - present):
            logger.info("Lost %s", ", ".join(sorted(lost)))
            self._next_start = 0.0
            self._stop(lost)  # a frozen worker is lost to Dask, but still holds its cores

    def _drop_unreachable(self) -> None:
        """Give up the workers that the scheduler cannot connect to, as if they had not started."""
        for name, fault in self._connected.unreachable.copy().items():
            if name in self._launched:
                logger.warning("Cannot connect to %s at %s", name, fault)
                self._stop([name])
                if self._count_bad_start(JobState.FAILED):
                    raise ClusterError(
                        f"A worker reached the run, but the run cannot connect to it at {fault}. "
                        "Results need that connection, which a firewall may bar. On a cluster, "
                        "set cluster.worker_ports to ports that are open on the nodes, or "
                        "cluster.interface to another network, or start the run on a node."
                    )

    def _stop(self, names: Collection[str]) -> None:
        self._launcher.stop(names)  # first, or `status` would hide a job that is still queued
        for name in names:
            del self._launched[name]

    def _poll_awaited(self) -> None:
        """Update the statuses of the awaited workers, and act on those that will not connect."""
        now = time.monotonic()
        if now < self._next_poll:
            return
        # Logs are read less often the longer nothing happens, since all users share the disk.
        pause = SHORTEST_POLL_SECONDS + (now - self._last_change) / 10
        self._next_poll = now + min(pause, LONGEST_POLL_SECONDS)
        try:
            statuses = self._launcher.statuses(awaited := self._awaited())
        except LaunchError as error:
            self._tolerate_failed_listing(error, now)
            return
        if statuses or not awaited:
            self._unlisted_since = None
        for name, worker in sorted(self._awaited().items()):
            if status := statuses.get(name):
                if status.state is not worker.status.state:
                    worker.since = self._last_change = now
                worker.status, worker.confirmed_at = status, now
            self._drop_if_failed(name, worker, now)
        self._fail_if_all_blocked()

    def _drop_if_failed(self, name: str, worker: _Worker, now: float) -> None:
        """Give up an awaited worker whose job has ended, or has run too long without connecting."""
        status, timeout = worker.status, self._launcher.start_timeout
        is_late = now - worker.since > timeout and name not in self._connected.arrived
        if status.state is JobState.RUNNING and is_late:
            status = JobStatus(JobState.FAILED, f"not connected after {timeout:g} s")
        if status.state.has_ended:
            logger.info("%s ended before it connected: %s", name, status.detail)
            self._stop([name])
            # A job that was cancelled while it was queued says nothing about the set-up.
            if worker.log.exists() or status.state is not JobState.INTERRUPTED:
                self._note_early_end(status, worker.log)

    def _note_early_end(self, status: JobStatus, log: Path) -> None:
        """Count a worker that ended before it connected, and fail if no other will do better."""
        ending = tail(log)
        if self._count_bad_start(status.state) or MISMATCH in ending:
            evidence = f"Its log {log} ends:\n{ending}" if ending else f"It wrote nothing to {log}."
            raise ClusterError(
                f"A worker ended before it connected ({status.detail}). {evidence}\n"
                f"{self._launcher.advice}"
            )

    def _count_bad_start(self, state: JobState) -> bool:
        """Count a worker that never came to work, and say whether the run must give up."""
        self._bad_starts[state] += 1
        count = self._bad_starts[state]
        if state is JobState.INTERRUPTED:
            allowed = INTERRUPTED_STARTS_ALLOWED
        else:
            allowed = FAILED_STARTS_ALLOWED
            if state is JobState.FAILED and not self._connections:
                allowed = min(allowed, self._wanted or self._max_workers)  # one try for each worker
            self._next_start = time.monotonic() + min(2 ** (count - 1), LONGEST_RETRY_SECONDS)
        # Workers that idle while more are wanted wait for a cell that needs several at once.
        return count >= allowed and self.workers().keys() <= set(self._idle)

    def _fail_if_all_blocked(self) -> None:
        blocked = [
            worker.status
            for worker in self._awaited().values()
            if worker.status.state is JobState.BLOCKED
            and worker.confirmed_at - worker.since > BLOCKED_SECONDS
        ]
        if blocked and len(blocked) == len(self._launched):
            raise ClusterError(blocked[0].advice)

    def _stop_surplus(self) -> None:
        """Stop the workers beyond the target: first those that are queued, and then idle ones."""
        if (surplus := len(self._launched) - self._target()) <= 0:
            return
        awaited = reversed(self._awaited().items())  # the newest are furthest back in the queue
        queued = [name for name, each in awaited if each.status.state is not JobState.RUNNING]
        idle = sorted(self._connected.names_at(self._idle) & self._launched.keys())
        if needless := [*queued, *idle][:surplus]:
            logger.info("No longer needed: %s", ", ".join(needless))
            self._stop(needless)

    def _start_missing(self) -> None:
        for _ in range(min(self._target() - len(self._launched), STARTS_AT_A_TIME)):
            if self._closed or time.monotonic() < self._next_start:
                return
            name = f"worker-{next(self._numbers)}"
            log = self._log_folder / f"{name}.log"
            try:
                self._launcher.start(name, log)
            except NoAnswerError as error:
                self._tolerate_refusal(error)
                status = JobStatus(JobState.QUEUED, "not yet confirmed")
            else:
                self._ever_started, self._refused_since = True, None
                state = JobState.QUEUED if self._launcher.has_queue else JobState.RUNNING
                status = JobStatus(state)
            self._last_change = now = time.monotonic()
            self._launched[name] = _Worker(log, status, now)
            self._next_poll = min(self._next_poll, now + SHORTEST_POLL_SECONDS)

    def _tolerate_refusal(self, error: LaunchError) -> None:
        """Put off the next start after one that failed, or give up if there is no hope of a worker.

        A limit on a user's jobs, or a busy controller, is no reason to stop the run.
        """
        logger.warning("%s", error)
        now = time.monotonic()
        if self._refused_since is None:
            self._refused_since = now
        lasted = now - self._refused_since
        self._refusal_was_timeout = isinstance(error, NoAnswerError)
        may_pass = self._ever_started or self._refusal_was_timeout
        if not self._launched and (lasted > OUTAGE_SECONDS or not may_pass):
            raise ClusterError(str(error))
        self._next_start = now + min(1 + lasted / 2, LONGEST_RETRY_SECONDS)

    def _tolerate_failed_listing(self, error: LaunchError, now: float) -> None:
        """Go on without news of the queue, unless there has long been no worker either."""
        logger.warning("%s", error)
        if self._unlisted_since is None or self.workers():
            self._unlisted_since = now
        if now - self._unlisted_since > OUTAGE_SECONDS:
            raise ClusterError(f"{error}\nWhen the queue answers again, run the same command.")


def _last_log_number(folder: Path) -> int:
    """The highest N of any worker-N.log, so that no earlier run's log is reused."""
    numbers = (log.stem.removeprefix("worker-") for log in folder.glob("worker-*.log"))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)
