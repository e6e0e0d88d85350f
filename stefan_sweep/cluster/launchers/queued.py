"""Workers as the jobs of a queue, one in each, whoever manages that queue."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from stefan_sweep.basics.console import notice
from stefan_sweep.cluster.base import logger
from stefan_sweep.cluster.commands import COMMAND_SECONDS, Janitor, Ration, call
from stefan_sweep.cluster.job_log import report_in
from stefan_sweep.cluster.launcher import (
    LEAVING,
    REMOTE_REMEDY,
    LaunchError,
    Phase,
    Report,
    UnansweredError,
)

CLOSE_SECONDS = 15
CLOSING_PAUSES = (0.5, 1.5, 3, 5)
# A server may still take a job for a while after its client has given up.
LATE_SECONDS = 5


class Queue(Protocol):
    """The jobs that bear one name, by which they are found even if their ids were never told."""

    environment: dict[str, str]
    lists_ended_jobs: bool

    def listing(self, timeout: float, expected: Collection[str] = ()) -> dict[str, Report]:
        """By id, the oldest first."""

    def cancel_command(self, jobs: Collection[str]) -> list[str]: ...

    def cancel_all_command(self, known: Collection[str]) -> list[str]: ...


@dataclass
class _Ticket:
    """What is known of one submission."""

    log: Path
    id: str | None = None
    unanswered: bool = False
    listed: bool = False
    stopped: bool = False
    since: float = field(default_factory=time.monotonic)


class QueueLauncher(ABC):
    has_queue = True
    start_remedy = REMOTE_REMEDY

    def __init__(self, queue: Queue, key_file: Path | None, start_timeout: float) -> None:
        self.start_timeout = start_timeout
        self._queue, self._ration = queue, Ration()
        self._tickets: dict[str, _Ticket] = {}
        self._claimed: set[str] = set()
        self._waiting = self._may_have_strays = self._closed = self._ever_submitted = False
        self._submitting = threading.Lock()
        self._janitor = Janitor(key_file, queue.environment)
        self._brief_janitor()

    @abstractmethod
    def _submit(self, name: str, log: Path) -> str | None:
        """The job's id, if the answer held it."""

    def start(self, name: str, log: Path) -> None:
        if any(ticket.unanswered and not ticket.stopped for ticket in self._tickets.values()):
            raise LaunchError("The queue has yet to show whether it took the last job.")
        with self._submitting:
            if self._closed:
                return
            try:
                self._enlist(name, _Ticket(log, self._submit(name, log)))
            except UnansweredError:
                self._enlist(name, _Ticket(log, unanswered=True))
                raise

    def _enlist(self, name: str, ticket: _Ticket) -> None:
        logger.info("Submitted %s as job %s", name, ticket.id or "unknown")
        self._tickets[name] = ticket
        self._claimed.update(filter(None, [ticket.id]))
        self._brief_janitor()
        if not self._waiting:
            self._ration.begin_wait()
        self._waiting = self._ever_submitted = True

    def reports(self, names: Collection[str]) -> dict[str, Report]:
        self._waiting = bool(names)
        for name, ticket in self._tickets.items():
            ticket.unanswered &= name in names or ticket.stopped  # else its worker has connected
        logged = {name: report_in(self._tickets[name].log) for name in names}
        reports = {name: report for name, report in logged.items() if report}
        open_names = [n for n in names if n not in reports or not reports[n].phase.has_ended]
        if (open_names or self._may_have_strays) and self._ration.take():
            listing = self._list(COMMAND_SECONDS)
            for name in open_names:
                report = self._report_of(self._tickets[name], listing, began=name in reports)
                if report and (report.phase.has_ended or name not in reports):
                    reports[name] = report
        return reports

    def _list(self, timeout: float) -> dict[str, Report]:
        """Also learns the ids that are missing, and cancels every job that is no longer wanted."""
        unlisted = [ticket for ticket in self._tickets.values() if not ticket.listed]
        listing = self._queue.listing(timeout, [ticket.id for ticket in unlisted if ticket.id])
        unclaimed = [job for job in listing if job not in self._claimed]
        for ticket in unlisted:
            is_doubtful = ticket.id is None or (
                self._queue.lists_ended_jobs and ticket.id not in listing
            )
            if is_doubtful and unclaimed:
                ticket.id = unclaimed.pop(0)  # ids rise in the order of submission
            if ticket.id in listing:
                ticket.listed, ticket.unanswered = True, False
        self._claimed.update(listing)
        self._tickets = {
            name: ticket for name, ticket in self._tickets.items() if not ticket.stopped
        }
        wanted = () if self._closed else {ticket.id for ticket in self._tickets.values()}
        strays = [job for job in _alive(listing) if job not in wanted]
        self._may_have_strays = bool(strays)
        self._cancel(strays, timeout)
        self._brief_janitor()
        return listing

    def _report_of(
        self, ticket: _Ticket, listing: Mapping[str, Report], began: bool
    ) -> Report | None:
        if ticket.id and ticket.id in listing:
            return listing[ticket.id]
        if ticket.unanswered and not began:
            is_settled = time.monotonic() > ticket.since + LATE_SECONDS
            return Report(Phase.INTERRUPTED, "the queue did not take it") if is_settled else None
        if not (ticket.listed or self._queue.lists_ended_jobs):
            return Report(Phase.RUNNING)  # the listing may be blind to it, so start_timeout decides
        phase = Phase.INTERRUPTED if began else Phase.VANISHED
        return Report(phase, f"job {ticket.id or 'unknown'}, no longer in the queue")

    def stop(self, names: Collection[str]) -> None:
        tickets = [self._tickets[name] for name in names]
        for ticket in tickets:
            ticket.stopped = True
        self._may_have_strays |= not all(ticket.id for ticket in tickets)
        self._release(names, [ticket.id for ticket in tickets if ticket.id])

    def _release(self, names: Collection[str], jobs: Collection[str]) -> None:
        self._cancel(jobs, COMMAND_SECONDS)

    def _cancel(self, jobs: Collection[str], timeout: float) -> None:
        try:
            if jobs:
                call(self._queue.cancel_command(jobs), self._queue.environment, timeout)
        except LaunchError as error:  # they may have ended already, which the next listing shows
            logger.warning("%s", error)
            self._may_have_strays = True

    def _release_all(self) -> bool:
        """Whether the queue has confirmed it."""
        try:
            call(self._cancel_all_command(), self._queue.environment, CLOSE_SECONDS)
        except LaunchError as error:
            logger.warning("%s", error)
            return False
        return True

    def close(self) -> None:
        self._closed = True
        self._submitting.acquire(timeout=CLOSE_SECONDS)  # a job on its way must be cancelled too
        try:
            tickets = list(self._tickets.values())
            may_linger = any(ticket.unanswered or ticket.log.exists() for ticket in tickets)
            if (not self._release_all() or may_linger) and self._ever_submitted:
                self._see_them_go(
                    [ticket.id or "unknown" for ticket in tickets if not ticket.stopped]
                )
        finally:
            self._janitor.dismiss()

    def _see_them_go(self, left: Collection[str]) -> None:
        deadline = time.monotonic() + 2 * CLOSE_SECONDS
        for pause in CLOSING_PAUSES:
            time.sleep(pause)
            try:
                listing = self._list(CLOSE_SECONDS)
            except LaunchError as error:
                logger.warning("%s", error)
                left = [] if self._release_all() else left
                listing = {}
            else:
                left = _alive(listing)
            is_leaving = any(report.detail == LEAVING for report in listing.values())
            if not (left or is_leaving) or time.monotonic() > deadline:
                break
        if left:
            message = (
                f"These jobs could not be cancelled: {', '.join(left)}. Each ends by itself soon "
                f"after it starts. To remove them now: {' '.join(self._cancel_all_command())}"
            )
            logger.warning("%s", message)
            with suppress(OSError):
                notice(message)

    def _cancel_all_command(self) -> list[str]:
        return self._queue.cancel_all_command(
            [ticket.id for ticket in self._tickets.values() if ticket.id]
        )

    def _brief_janitor(self) -> None:
        self._janitor.cancel_with(self._cancel_all_command())


def rejection(error: Exception, script: Path) -> LaunchError:
    if isinstance(error, UnansweredError):
        return UnansweredError(
            f"The queue does not answer. {error}\nWhen it does again, run the same command."
        )
    return LaunchError(
        f"A job could not be submitted. {error}\nCheck cluster.queue, account, cores, memory, "
        f"walltime and directives against your site's rules. See {script}."
    )


def _alive(listing: Mapping[str, Report]) -> list[str]:
    return [
        job for job, each in listing.items() if not (each.phase.has_ended or each.detail == LEAVING)
    ]
