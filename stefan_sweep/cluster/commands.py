"""Calling a queue manager's commands, seldom and with patience."""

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

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.launcher import LaunchError, UnansweredError

COMMAND_SECONDS = 120.0

# The words of SLURM, Grid Engine, PBS, LSF and HTCondor for a server that is busy or away.
_UNANSWERED = re.compile(
    r"timed out|unable to contact|zero bytes were|standby mode|connection (failure|refused|reset)"
    r"|temporarily un|commlib error|(cannot|failed to) connect|not responding|lsf is down",
    re.IGNORECASE,
)


def failure(program: str, output: str) -> LaunchError:
    kind = UnansweredError if _UNANSWERED.search(output) else LaunchError
    return kind(f"{program} says:\n{indent(output.strip(), '    ')}")


def call(
    command: Sequence[str],
    environment: Mapping[str, str] | None = None,
    timeout: float = COMMAND_SECONDS,
) -> str:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            cwd=started_in(),  # a job starts there, and so do the commands of cluster.setup
            env=environment,
            timeout=timeout,
            start_new_session=True,  # Ctrl-C must not cut short a submission or a cancellation
        )
    except subprocess.TimeoutExpired:
        raise UnansweredError(f"{command[0]} did not answer in {timeout:g} s.") from None
    except OSError as error:
        raise LaunchError(f"{command[0]} could not be run: {error}.") from None
    if done.returncode < 0:
        raise UnansweredError(f"{command[0]} was ended by signal {-done.returncode}.")
    if done.returncode:
        output = (done.stderr or done.stdout).strip() or f"exit status {done.returncode}"
        raise failure(command[0], output)
    return done.stdout.strip()


def require(programs: Iterable[str], needed_by: str) -> None:
    for program in programs:
        if not shutil.which(program):
            raise LaunchError(
                f"{program} was not found, and {needed_by} needs it. Run on a node that has the "
                "cluster's commands on the PATH, or run here with cluster.kind = local."
            )


class Ration:
    """When the queue, which all a site's users share, may be listed.

    A wait is looked at after 1, 4 and 10 s, as long as calls are saved up, and then twice a minute.
    """

    SAVED_CALLS = 3
    SECONDS_PER_CALL = 30.0

    def __init__(self) -> None:
        self._paid_until = -math.inf
        self.begin_wait()

    def begin_wait(self) -> None:
        self._due, self._pause = time.monotonic() + 1, 3.0

    def take(self) -> bool:
        now = time.monotonic()
        if now < max(self._due, self._paid_until - (self.SAVED_CALLS - 1) * self.SECONDS_PER_CALL):
            return False
        self._paid_until = max(self._paid_until, now) + self.SECONDS_PER_CALL
        self._pause = min(self._pause, self.SECONDS_PER_CALL)
        self._due, self._pause = now + self._pause, 2 * self._pause
        return True


class Janitor:
    """A process whose input ends when the run does, so that it tidies up even after SIGKILL."""

    _SCRIPT = """
        trap '' HUP INT TERM
        while read -r line; do cancel=$line; done
        rm -f -- "$1"
        for pause in 2 8 30 0; do eval "$cancel" && exit; sleep $pause; done
    """

    def __init__(self, key_file: Path | None, environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", self._SCRIPT, "stefan-sweep-janitor", key_file or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )

    def cancel_with(self, command: Sequence[str]) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # it was killed or dismissed
            self._process.stdin.write(f"{shlex.join(command)}\n".encode())
            self._process.stdin.flush()

    def dismiss(self) -> None:
        self._process.kill()
        self._process.communicate()
