"""Calling a queue manager's commands: with a timeout, not too often, and after the run has died."""

import math
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from textwrap import indent
from typing import IO

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.launcher import LaunchError, NoAnswerError

COMMAND_SECONDS = 120.0
# The timeout where the caller is itself about to end.
SHORT_COMMAND_SECONDS = 15.0

# What SLURM, Grid Engine, PBS, LSF and HTCondor print when their server is busy or down, or a
# message to or from it is lost. SLURM's texts are in its slurm_errno.c.
_NO_ANSWER = re.compile(
    r"timed out|unable to (contact|connect)|zero bytes were|standby mode|rate limit exceeded"
    r"|connection (failure|refused|reset|rejected|forced closed)|process is shutting down"
    r"|(send|receive|shutdown) failure|unexpected message|(missing|delayed) socket error"
    r"|unable to process .* file descriptor|would block|broken pipe|endpoint is not connected"
    r"|temporarily un|commlib error|(cannot|failed to) connect|not responding|lsf is down",
    re.IGNORECASE,
)


def call(
    command: Sequence[str],
    environment: Mapping[str, str] | None = None,
    timeout: float = COMMAND_SECONDS,
    stdin: IO[bytes] | int = subprocess.DEVNULL,
) -> str:
    """Run a command, and return its output.

    Raises `NoAnswerError` if it is unknown whether the command took effect, and `LaunchError` if
    it was refused.
    """
    try:
        done = subprocess.run(
            command,
            stdin=stdin,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            cwd=started_in(),  # a job starts there, and so do the commands of cluster.setup
            env=environment,
            timeout=timeout,
            start_new_session=True,  # Ctrl-C must not cut short a submission or a cancellation
        )
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} did not answer in {timeout:g} s.") from None
    except OSError as error:
        raise LaunchError(f"{command[0]} could not be run: {error}.") from None
    if done.returncode < 0:
        raise NoAnswerError(f"{command[0]} was ended by signal {-done.returncode}.")
    if done.returncode:
        # A site's filter may give its reason on one stream, and the manager refuse on the other.
        output = f"{done.stdout}\n{done.stderr}".strip() or f"exit status {done.returncode}"
        kind = NoAnswerError if _NO_ANSWER.search(output) else LaunchError
        raise kind(f"{command[0]} says:\n{indent(output, '    ')}")
    return done.stdout.strip()


def require_programs(programs: Iterable[str], needed_by: str) -> None:
    """Raise `LaunchError` unless all these programs are on the PATH."""
    for program in programs:
        if not shutil.which(program):
            raise LaunchError(
                f"{program} was not found, and {needed_by} needs it. Run on a node that has the "
                "cluster's commands on the PATH, or run here with cluster.kind = local."
            )


def submission_error(error: Exception, script: Path) -> LaunchError:
    """The error of a failed submission of `script`, with advice for the user."""
    if isinstance(error, NoAnswerError):
        return NoAnswerError(
            f"The queue does not answer. {error}\nWhen it does again, run the same command."
        )
    return LaunchError(
        f"A job could not be submitted. {error}\nCheck cluster.queue, account, cores, memory, "
        f"walltime and directives against your site's rules. See {script}."
    )


class RateLimit:
    """A limit on how often the queue is listed, since all of a site's users share its server.

    It is a token bucket that holds `BURST` calls, and gains one every `SECONDS_PER_CALL`. Within
    that, the pauses double: a new wait is checked after 1, 4 and 10 s, and then twice a minute.
    """

    BURST = 3
    SECONDS_PER_CALL = 30.0

    def __init__(self) -> None:
        self._full_at = -math.inf  # when the bucket will have made up for all calls so far
        self.begin_wait()

    def begin_wait(self) -> None:
        """Go back to short pauses, since a new job often starts soon."""
        self._due, self._pause = time.monotonic() + 1, 3.0

    def take_call(self) -> bool:
        """Whether a call is allowed at this moment. If so, it is counted."""
        now = time.monotonic()
        if now < max(self._due, self._full_at - (self.BURST - 1) * self.SECONDS_PER_CALL):
            return False
        self._full_at = max(self._full_at, now) + self.SECONDS_PER_CALL
        self._pause = min(self._pause, self.SECONDS_PER_CALL)
        self._due, self._pause = now + self._pause, 2 * self._pause
        return True


class Watchdog:
    """A shell process that removes the TLS key and cancels the run's jobs if the run is killed.

    It reads commands from a pipe that only the run holds. The kernel closes that even after a
    SIGKILL, and the watchdog then runs the last command that it read, up to four times.
    """

    _SCRIPT = """
        trap '' HUP INT TERM
        while read -r line; do cancel=$line; done
        rm -f -- "$1"
        for pause in 2 8 30 0; do eval "$cancel" && exit; sleep $pause; done
    """

    def __init__(self, key_file: Path | None, environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", self._SCRIPT, "stefan-sweep-watchdog", key_file or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )

    def cancel_with(self, command: Sequence[str]) -> None:
        """Replace the command that cancels the jobs."""
        assert self._process.stdin
        with suppress(OSError, ValueError):  # the watchdog was killed or closed
            self._process.stdin.write(f"{shlex.join(command)}\n".encode())
            self._process.stdin.flush()

    def close(self) -> None:
        """End the watchdog before it acts, since the run has cleaned up by itself."""
        self._process.kill()
        self._process.communicate()
