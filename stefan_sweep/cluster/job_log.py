"""A job's script leaves word in its log, so that few questions need go to the queue."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from stefan_sweep.cluster.launcher import SIGNALLED, Phase, Report
from stefan_sweep.cluster.logs import tail

SHEBANG = "#!/usr/bin/env bash"
_LAST_WORDS = "The job ends with status"
# Without the second, a cancelled job would give the status of its last command.
LEAVE_WORD = (f"trap 'echo \"{_LAST_WORDS} $?\"' EXIT", "trap 'exit 143' TERM")


def report_in(log: Path) -> Report | None:
    """None if the job has not begun. If a signal ended it, only the queue knows why."""
    if not log.exists():
        return None
    ending = re.search(rf"{_LAST_WORDS} (\d+)$", tail(log), re.MULTILINE)
    if ending and int(ending[1]) <= SIGNALLED:
        return Report(Phase.FAILED, f"exit status {ending[1]}")
    return Report(Phase.RUNNING)


def write_script(file: Path, lines: Iterable[str]) -> None:
    """Paths must keep their bytes, and cluster.setup may hold what the locale lacks."""
    text = "".join(f"{line}\n" for line in lines)
    try:
        content = os.fsencode(text)
    except UnicodeEncodeError:
        content = text.encode("utf-8", "surrogateescape")
    file.write_bytes(content)
