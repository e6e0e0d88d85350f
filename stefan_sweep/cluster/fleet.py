"""A cluster whose workers the run starts, and replaces when they are lost.

Dask's `scale` replaces nothing, and its `adapt` cannot tell a job that waits from one that failed.
"""

import itertools
import time
from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

from stefan_sweep.cluster.base import Cluster, ClusterError, Room, counted, logger
from stefan_sweep.cluster.identity import MISMATCH
from stefan_sweep.cluster.launcher import Launcher, LaunchError, Phase, Report, UnansweredError
from stefan_sweep.cluster.logs import tail
from stefan_sweep.cluster.scheduler import Roll

# One bad node must not end a run, and a broken set-up must not be tried for ever.
FAILED_STARTS_ALLOWED = 3
INTERRUPTED_STARTS_ALLOWED = 20
OUTAGE_SECONDS = 300  # how long a launcher may be away, with no worker left
BLOCKED_SECONDS = 3  # a new job is held for a moment at some sites
FIRST_WANT_SECONDS = 2  # a short sweep should not flood the queue before it says what it needs
STARTS_AT_A_TIME = 20  # between them, losses are noticed
SHORTEST_POLL_SECONDS = 0.5
LONGEST_POLL_SECONDS = 15
LONGEST_RETRY_SECONDS = 300


@dataclass
class _Member:
    """A worker that was asked for and has not been seen to end."""

    log: Path
    report: Report
    since: float  # when it reached its phase
    confirmed: float = 0.0  # when it was last seen in it


class Fleet(Cluster):
    def __init__(
        self,
        resources: ExitStack,
        client: Client,
        roll: Roll,
        launcher: Launcher,
        most: int,
        log_folder: Path,
    ) -> None:
        super().__init__(resources)
        self.client = client
        self._roll, self._launcher, self._log_folder = roll, launcher, log_folder
        self._most = most
        self._idle: Collection[str] = ()
        self._wanted: int | None = None
        self._members: dict[str, _Member] = {}
        self._numbers = itertools.count(_last_log_number(log_folder) + 1)
        self._ever_started = False
        self._ever_connected = 0
        self._bad_starts: Counter[Phase] = Counter()  # since a worker last connected
        self._refused_since: float | None = None
        self._refusal_was_silence = False
        self._blind_since: float | None = None
        self._opened = self._last_change = time.monotonic()
        self._next_start = self._next_poll = 0.0
        roll.on_change = self._wake.set
        self._keep_watch(self._tend, interval=0.25)

    def workers(self) -> dict[str, Room]:
        return self._roll.rooms()

    def want(self, workers: int, idle: Collection[str] = ()) -> None:
        workers, self._idle = max(0, min(workers, self._most)), idle
        if self._launcher.has_queue:
            self._wanted = workers

    def status(self) -> str:
        reports = [member.report for member in self._awaited().values()]
        queued = Counter(report.detail for report in reports if report.phase is not Phase.RUNNING)
        parts = [super().status()]
        if starting := len(reports) - queued.total():
            parts.append(f"{starting:,} starting")
        if queued:
            reason = next((f" ({detail})" for detail, _ in queued.most_common() if detail), "")
            parts.append(f"{counted(queued.total(), 'job')} queued{reason}")
        if self._blind_since is not None:
            parts.append("the queue does not answer (see cluster.log)")
        elif self._refused_since is not None and len(self._members) < self._target():
            parts.append("more are refused (see cluster.log)")
        return ", ".join(parts)

    def _awaited(self) -> dict[str, _Member]:
        _, seen = self._roll.names()
        return {name: member for name, member in self._members.copy().items() if name not in seen}

    def _target(self) -> int:
        if self._wanted is not None:
            return self._wanted
        early = time.monotonic() < self._opened + FIRST_WANT_SECONDS
        return 1 if early and self._launcher.has_queue else self._most

    def _tend(self) -> None:
        if self.client.status == "closed":
            raise ClusterError("The run lost its own scheduler. Run the same command to resume.")
        self._drop_lost()
        self._follow_awaited()
        self._dismiss_surplus()
        try:
            self._start_missing()
        except LaunchError as error:
            self._bear_refusal(error)

    def _drop_lost(self) -> None:
        present, seen = self._roll.names()
        if len(seen) > self._ever_connected:
            self._ever_connected = len(seen)
            self._bad_starts.clear()
            self._blind_since = None
            if self._refusal_was_silence:
                self._refused_since = None
        if lost := self._members.keys() & (seen - present):
            logger.info("Lost %s", ", ".join(sorted(lost)))
            self._next_start = 0.0
            self._dismiss(lost)  # a frozen worker is lost to Dask, but still holds its cores

    def _dismiss(self, names: Collection[str]) -> None:
        self._launcher.stop(names)  # first, or the status would hide a job that is still queued
        for name in names:
            del self._members[name]

    def _follow_awaited(self) -> None:
        now = time.monotonic()
        if now < self._next_poll:
            return
        # Logs are read less often the longer nothing happens, since all users share the disk.
        pause = SHORTEST_POLL_SECONDS + (now - self._last_change) / 10
        self._next_poll = now + min(pause, LONGEST_POLL_SECONDS)
        try:
            reports = self._launcher.reports(awaited := self._awaited())
        except LaunchError as error:
            self._bear_blindness(error, now)
            return
        if reports or not awaited:
            self._blind_since = None
        for name, member in sorted(self._awaited().items()):
            if report := reports.get(name):
                if report.phase is not member.report.phase:
                    member.since = self._last_change = now
                member.report, member.confirmed = report, now
            self._judge(name, member, now)
        self._refuse_blocked()

    def _judge(self, name: str, member: _Member, now: float) -> None:
        report, timeout = member.report, self._launcher.start_timeout
        if report.phase is Phase.RUNNING and now - member.since > timeout:
            report = Report(Phase.FAILED, f"not connected after {timeout:g} s")
        if report.phase.has_ended:
            logger.info("%s ended before it connected: %s", name, report.detail)
            self._dismiss([name])
            if member.log.exists() or report.phase is not Phase.INTERRUPTED:  # else it never began
                self._count_bad_start(report, member.log)

    def _count_bad_start(self, report: Report, log: Path) -> None:
        self._bad_starts[report.phase] += 1
        count = self._bad_starts[report.phase]
        if report.phase is not Phase.INTERRUPTED:
            allowed = FAILED_STARTS_ALLOWED
            if report.phase is Phase.FAILED and not self._ever_connected:  # each gets one try
                allowed = min(allowed, self._wanted or self._most)
            self._next_start = time.monotonic() + min(2 ** (count - 1), LONGEST_RETRY_SECONDS)
        else:
            allowed = INTERRUPTED_STARTS_ALLOWED
        ending = tail(log)
        # Workers that idle while more are wanted wait for a spread cell that cannot start.
        if MISMATCH in ending or (count >= allowed and self.workers().keys() <= set(self._idle)):
            evidence = f"Its log {log} ends:\n{ending}" if ending else f"It wrote nothing to {log}."
            raise ClusterError(
                f"A worker ended before it connected ({report.detail}). {evidence}\n"
                f"{self._launcher.start_remedy}"
            )

    def _refuse_blocked(self) -> None:
        blocked = [
            member.report
            for member in self._awaited().values()
            if member.report.phase is Phase.BLOCKED
            and member.confirmed - member.since > BLOCKED_SECONDS
        ]
        if blocked and len(blocked) == len(self._members):
            raise ClusterError(blocked[0].complaint)

    def _dismiss_surplus(self) -> None:
        if (surplus := len(self._members) - self._target()) <= 0:
            return
        awaited = reversed(self._awaited().items())  # the newest have the worst places
        queued = [name for name, each in awaited if each.report.phase is not Phase.RUNNING]
        idle = sorted(self._roll.names_at(self._idle) & self._members.keys())
        if needless := [*queued, *idle][:surplus]:
            logger.info("No longer needed: %s", ", ".join(needless))
            self._dismiss(needless)

    def _start_missing(self) -> None:
        for _ in range(min(self._target() - len(self._members), STARTS_AT_A_TIME)):
            if self._closed or time.monotonic() < self._next_start:
                return
            name = f"worker-{next(self._numbers)}"
            log = self._log_folder / f"{name}.log"
            try:
                self._launcher.start(name, log)
            except UnansweredError as error:
                self._bear_refusal(error)
                report = Report(Phase.QUEUED, "not yet confirmed")
            else:
                self._ever_started, self._refused_since = True, None
                report = Report(Phase.QUEUED if self._launcher.has_queue else Phase.RUNNING)
            self._members[name] = _Member(log, report, time.monotonic())
            self._poll_soon()

    def _poll_soon(self) -> None:
        self._last_change = time.monotonic()
        self._next_poll = min(self._next_poll, self._last_change + SHORTEST_POLL_SECONDS)

    def _bear_refusal(self, error: LaunchError) -> None:
        """Go on with what there is: a limit on jobs, or a busy controller, is no reason to stop."""
        logger.warning("%s", error)
        now = time.monotonic()
        if self._refused_since is None:
            self._refused_since = now
        lasted = now - self._refused_since
        self._refusal_was_silence = isinstance(error, UnansweredError)
        may_pass = self._ever_started or self._refusal_was_silence
        if not self._members and (lasted > OUTAGE_SECONDS or not may_pass):
            raise ClusterError(str(error))
        self._next_start = now + min(1 + lasted / 2, LONGEST_RETRY_SECONDS)

    def _bear_blindness(self, error: LaunchError, now: float) -> None:
        logger.warning("%s", error)
        if self._blind_since is None or self.workers():
            self._blind_since = now
        if now - self._blind_since > OUTAGE_SECONDS:
            raise ClusterError(f"{error}\nWhen the queue answers again, run the same command.")


def _last_log_number(folder: Path) -> int:
    """An earlier run's log must not be overwritten, nor read as this run's."""
    numbers = (log.stem.removeprefix("worker-") for log in folder.glob("worker-*.log"))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)
