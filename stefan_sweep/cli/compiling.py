"""Compiling the engines that a first run needs while it starts, on cores that would idle.

A process compiles one kernel at a time, whatever its threads. So this module also runs as a
program, once for the particles and once for the other engines.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from stefan_sweep.basics.folders import cache_folder
from stefan_sweep.basics.process import exit_with_parent, settle_process, with_our_path
from stefan_sweep.cluster.identity import identity
from stefan_sweep.engines import ENGINES, GRID, LIMIT
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from stefan_sweep.study.cell import digest


def _marker(engine: str) -> Path | None:
    """The file that says that an engine is in this host's cache. If it errs, only time is lost."""
    folder = cache_folder(f"{socket.gethostname()}-{digest(identity())[:16]}")
    return folder and folder / engine


def compile_ahead(needed: Iterable[str]) -> None:
    """Start processes that compile these engines, unless the cache has them.

    They end with this process, or with the program that it becomes.
    """
    names = {ENGINES[name].builds_on or name for name in needed}
    missing = {name for name in names if (marker := _marker(name)) and not marker.exists()}
    for share in filter(None, (missing - {GRID, LIMIT}, missing & {GRID, LIMIT})):
        lifeline, held = os.pipe()
        os.set_inheritable(held, True)
        command, quiet = [sys.executable, "-P", "-m", __name__, *sorted(share)], subprocess.DEVNULL
        with suppress(OSError):
            subprocess.Popen(
                command, stdin=lifeline, stdout=quiet, stderr=quiet, env=with_our_path(os.environ)
            )
        os.close(lifeline)


def main() -> None:
    """Compile the engines that are named on the command line, by solving a small problem."""
    settle_process()
    exit_with_parent()
    problem = Problem("gamma:shape=1.5,scale=0.5", 1.5, 0.008)  # its jump calls on every kernel
    for name in sys.argv[1:]:
        engine = ENGINES[name]
        particles = 10**4 if engine.noisy else None
        solve(problem, Method(name, n=400 if engine.schemes else None, particles=particles))
        if marker := _marker(name):
            with suppress(OSError):
                marker.touch()


if __name__ == "__main__":
    main()
