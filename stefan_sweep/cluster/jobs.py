"""The launcher whose workers are the jobs of a queue, for `kind: slurm` and `kind: jobqueue`.

All of a run's jobs bear one random name. A submission may time out or print no id and still make
a job, and the name is how such a job is found, and then adopted or cancelled.
"""

import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from stefan_sweep.basics.console import notice
from stefan_sweep.cluster.base import logger
from stefan_sweep.cluster.commands import (
    COMMAND_SECONDS,
    SHORT_COMMAND_SECONDS,
    RateLimit,
    Watchdog,
    call,
    require_programs,
    submission_error,
)
from stefan_sweep.cluster.job_scripts import status_in_log, worker_script, write_script
from stefan_sweep.cluster.launcher import (
    COMPLETING,
    REMOTE_ADVICE,
    JobState,
    JobStatus,
    LaunchError,
    NoAnswerError,
    SchedulerAccess,
)
from stefan_sweep.cluster.managers import MANAGERS, GenericQueue
from stefan_sweep.cluster.settings import JobqueueSettings, SlurmSettings
from stefan_sweep.cluster.slurm import SlurmQueue

# The seconds between the checks, at the end of a run, that its jobs have left the queue.
CLOSING_PAUSES = (0.5, 1.5, 3, 5)
# A server may still take a job this long after its client has given up.
LATE_SECONDS = 5


class Queue(Protocol):
    """A queue manager's commands, for the jobs that bear one name."""

    name: str
    environment: dict[str, str]  # of the commands
    programs: Collection[str]  # that must be on the PATH
    # Whether the manager finds jobs by their name. A listing then has every job, from its
    # submission to past its end, and `cancel_command` with no ids cancels them all.
    selects_by_name: bool

    def submit(self, script: Path, log: Path | None) -> str | None:
        """Submit a worker's script, and return the job's id if the answer held it.

        The manager's own copy of the job's output goes to `log` or nowhere. If `log` is None, it
        goes where the script says.
        """

    def listing(self, timeout: float, expects_jobs: bool = False) -> dict[str, JobStatus]:
        """The status of each job by its id, the oldest first."""

    def cancel_command(self, jobs: Collection[str]) -> list[str]:
        """The command that cancels the jobs with these ids."""


@dataclass
class _Job:
    """What the run knows of the job that it submitted for one worker."""

    log: Path
    id: str | None = None
    unconfirmed: bool = False  # the submission got no answer, so the job may not exist
    listed: bool = False  # it has been seen in the queue
    stopped: bool = False  # it is no longer wanted
    submitted_at: float = field(default_factory=time.monotonic)


class QueueLauncher:
    """A `Launcher` that submits one job for each worker.

    A *stray* job is one that bears the run's name and that no worker needs: its cancellation
    failed, or the queue took it late. Each listing cancels those that it finds.
    """

    has_queue = True
    advice = REMOTE_ADVICE

    def __init__(self, settings: SlurmSettings, access: SchedulerAccess) -> None:
        self._queue: Queue = SlurmQueue()
        self._site_keeps_logs, needed_by = False, "cluster.kind = slurm"
        if isinstance(settings, JobqueueSettings):
            manager, needed_by = MANAGERS[settings.manager], f"cluster.manager = {settings.manager}"
            self._site_keeps_logs = bool(manager.site("log-directory"))
            if manager.name != "slurm":
                self._queue = GenericQueue(manager)
        require_programs(self._queue.programs, needed_by)
        self.start_timeout: float = settings.start_timeout
        self._settings, self._access, self._rate_limit = settings, access, RateLimit()
        self._jobs: dict[str, _Job] = {}  # by worker
        self._known_ids: set[str] = set()
        self._waiting = self._may_have_strays = self._closed = self._ever_submitted = False
        self._submitting = threading.Lock()
        self._watchdog = Watchdog(access.key_file, self._queue.environment)
        self._watchdog.cancel_with(self._cancel_all_command())

    def start(self, name: str, log: Path) -> None:
        if any(job.unconfirmed and not job.stopped for job in self._jobs.values()):
            raise LaunchError("The queue has yet to show whether it took the last job.")
        with self._submitting:
            if self._closed:
                return
            try:
                self._record(name, _Job(log, self._submit(name, log)))
            except NoAnswerError:
                self._record(name, _Job(log, unconfirmed=True))
                raise

    def _submit(self, name: str, log: Path) -> str | None:
        script, queue = log.with_name("job.sh"), self._queue
        try:
            write_script(script, worker_script(self._settings, self._access, queue.name, name, log))
            return queue.submit(script, None if self._site_keeps_logs else log)
        except (LaunchError, OSError, ValueError) as error:
            raise submission_error(error, script) from None

    def _record(self, name: str, job: _Job) -> None:
        logger.info("Submitted %s as job %s", name, job.id or "unknown")
        self._jobs[name] = job
        self._known_ids.update(filter(None, [job.id]))
        self._watchdog.cancel_with(self._cancel_all_command())
        if not self._waiting:
            self._rate_limit.begin_wait()
        self._waiting = self._ever_submitted = True

    def statuses(self, names: Collection[str]) -> dict[str, JobStatus]:
        """The statuses that the jobs' logs show, and the queue too if the rate limit allows."""
        self._waiting = bool(names)
        for name, job in self._jobs.items():
            job.unconfirmed &= name in names or job.stopped  # else its worker has connected
        found = {name: status for name in names if (status := status_in_log(self._jobs[name].log))}
        undecided = [name for name in names if name not in found or not found[name].state.has_ended]
        if (undecided or self._may_have_strays) and self._rate_limit.take_call():
            listing = self._reconcile(COMMAND_SECONDS)
            for name in undecided:
                status = self._status_in(listing, self._jobs[name], has_begun=name in found)
                if status and (status.state.has_ended or name not in found):
                    found[name] = status
        return found

    def _reconcile(self, timeout: float) -> dict[str, JobStatus]:
        """List the queue, fill in the ids that are missing or wrong, and cancel stray jobs."""
        unlisted = [job for job in self._jobs.values() if not job.listed]
        listing = self._queue.listing(timeout, expects_jobs=any(job.id for job in unlisted))
        new_ids = [each for each in listing if each not in self._known_ids]
        for job in unlisted:
            lacks_id = job.id is None or (self._queue.selects_by_name and job.id not in listing)
            if lacks_id and new_ids:
                job.id = new_ids.pop(0)  # ids rise in the order of submission
            if job.id in listing:
                job.listed, job.unconfirmed = True, False
        self._known_ids.update(listing)
        self._jobs = {name: job for name, job in self._jobs.items() if not job.stopped}
        wanted = () if self._closed else {job.id for job in self._jobs.values()}
        strays = [each for each in _active_ids(listing) if each not in wanted]
        self._may_have_strays = bool(strays)
        self._cancel(strays, timeout)
        self._watchdog.cancel_with(self._cancel_all_command())
        return listing

    def _status_in(
        self, listing: Mapping[str, JobStatus], job: _Job, has_begun: bool
    ) -> JobStatus | None:
        """A job's status in a listing, or what its absence means. None if it is too soon to say."""
        if job.id and job.id in listing:
            return listing[job.id]
        if job.unconfirmed and not has_begun:
            is_lost = time.monotonic() > job.submitted_at + LATE_SECONDS
            return JobStatus(JobState.INTERRUPTED, "the queue did not take it") if is_lost else None
        if not (job.listed or self._queue.selects_by_name):
            return JobStatus(JobState.RUNNING)  # the listing may miss it, so start_timeout decides
        state = JobState.INTERRUPTED if has_begun else JobState.VANISHED
        return JobStatus(state, f"job {job.id or 'unknown'}, no longer in the queue")

    def stop(self, names: Collection[str]) -> None:
        jobs = [self._jobs[name] for name in names]
        for job in jobs:
            job.stopped = True
        self._may_have_strays |= not all(job.id for job in jobs)
        self._cancel([job.id for job in jobs if job.id], COMMAND_SECONDS)

    def _cancel(self, ids: Collection[str], timeout: float) -> None:
        if ids and not self._succeeds(self._queue.cancel_command(ids), timeout):
            self._may_have_strays = True  # or they had ended already: the next listing will show

    def _succeeds(self, command: list[str], timeout: float = SHORT_COMMAND_SECONDS) -> bool:
        """Run one of the queue's commands. A failure is only logged."""
        try:
            call(command, self._queue.environment, timeout)
        except LaunchError as error:
            logger.warning("%s", error)
            return False
        return True

    def _cancel_all_command(self) -> list[str]:
        ids = [job.id for job in self._jobs.values() if job.id]
        return self._queue.cancel_command(() if self._queue.selects_by_name else ids)

    def _cancel_all(self) -> bool:
        """Cancel all jobs, and say whether that has surely reached every one."""
        return self._succeeds(self._cancel_all_command()) and self._queue.selects_by_name

    def close(self) -> None:
        self._closed = True
        # A job that is just being submitted must be cancelled too.
        self._submitting.acquire(timeout=SHORT_COMMAND_SECONDS)
        try:
            jobs = list(self._jobs.values())
            may_linger = any(job.unconfirmed or job.log.exists() for job in jobs)
            if (not self._cancel_all() or may_linger) and self._ever_submitted:
                self._await_empty_queue([job.id or "unknown" for job in jobs if not job.stopped])
        finally:
            self._watchdog.close()

    def _await_empty_queue(self, left: Collection[str]) -> None:
        """Cancel the jobs `left` until they are gone, and tell the user of any that stay."""
        deadline = time.monotonic() + 2 * SHORT_COMMAND_SECONDS
        for pause in CLOSING_PAUSES:
            time.sleep(pause)
            try:
                listing = self._reconcile(SHORT_COMMAND_SECONDS)
                left = _active_ids(listing)
            except LaunchError as error:
                logger.warning("%s", error)
                listing, left = {}, [] if self._cancel_all() else left
            if not (left or COMPLETING in listing.values()) or time.monotonic() > deadline:
                break
        if left:
            message = (
                f"These jobs could not be cancelled: {', '.join(left)}. Each ends by itself soon "
                f"after it starts. To remove them now: {' '.join(self._cancel_all_command())}"
            )
            logger.warning("%s", message)
            with suppress(OSError):
                notice(message)


def _active_ids(listing: Mapping[str, JobStatus]) -> list[str]:
    """The ids of the jobs that have neither ended nor been stopped."""
    return [job for job, each in listing.items() if not each.state.has_ended and each != COMPLETING]
