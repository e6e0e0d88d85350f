"""Compiling the engines that a run needs later, on a core that would idle while the first compiles.

As a program, this does it for the engines that it is given.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stefan_sweep import engines
from stefan_sweep.basics.folders import cache_folder
from stefan_sweep.basics.process import exit_with_parent, settle_process, with_our_path
from stefan_sweep.cluster.identity import identity
from stefan_sweep.engines import CRITICAL, GRID, LIMIT
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.problem import Problem
from stefan_sweep.study.cell import digest

_KERNELS_OF = {GRID: GRID, "binomial": GRID, LIMIT: LIMIT, CRITICAL: LIMIT}


def _marker(engine: str) -> Path | None:
    """It says that the engine is in this host's cache. If it is wrong, only time is lost."""
    folder = cache_folder(f"{socket.gethostname()}-{digest(identity())[:16]}")
    return folder and folder / engine


@contextmanager
def compiling_ahead(needed: Iterable[str]) -> Iterator[None]:
    """For workers on this host. A process compiles one kernel at a time, whatever its threads."""
    names = {_KERNELS_OF.get(name, name) for name in needed}
    later = sorted(names & {GRID, LIMIT})[names <= {GRID, LIMIT} :]
    later = [name for name in later if (marker := _marker(name)) and not marker.exists()]
    if not later:
        yield
        return
    command, quiet = [sys.executable, "-P", "-m", __name__, *later], subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=with_our_path(os.environ)
    ) as process:
        try:
            yield
        finally:
            process.kill()


def main() -> None:
    settle_process()
    exit_with_parent()
    problem = Problem("gamma:shape=1.5,scale=0.5", 1.5, 0.008)  # its jump calls on every kernel
    for name in sys.argv[1:]:
        engines.run(
            build_simulation(problem, {"engine": name} | ({"n": 400} if name == GRID else {}))
        )
        if marker := _marker(name):
            with suppress(OSError):
                marker.touch()


if __name__ == "__main__":
    main()
