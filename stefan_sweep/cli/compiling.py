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
from dataclasses import replace
from pathlib import Path

from stefan_sweep.basics.folders import cache_folder
from stefan_sweep.basics.process import exit_with_parent, settle_process, with_our_path
from stefan_sweep.cluster.identity import identity
from stefan_sweep.engines import ENGINES, GRID, LIMIT
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Method, Repeats, Simulation
from stefan_sweep.solve import solve
from stefan_sweep.study.cell import digest

_REPEATS = "repeats"


def _marker(engine: str) -> Path | None:
    """The file that says that an engine is in this host's cache. If it errs, only time is lost."""
    folder = cache_folder(f"{socket.gethostname()}-{digest(identity())[:16]}")
    return folder and folder / engine


def _kernels_of(simulation: Simulation) -> str:
    """The name of the engine whose kernels it runs on, or the name that stands for repeats."""
    if simulation.repeats or simulation.goal:
        return _REPEATS
    return ENGINES[simulation.engine].builds_on or simulation.engine


def compile_ahead(needed: Iterable[Simulation]) -> None:
    """Start processes that compile the kernels of these simulations, unless the cache has them.

    They end with this process. A network's take only seconds, and are left to the workers.
    """
    names = {_kernels_of(each) for each in needed if not each.problem.is_network}
    missing = {name for name in names if (marker := _marker(name)) and not marker.exists()}
    for share in filter(None, (missing - {GRID, LIMIT}, missing & {GRID, LIMIT})):
        lifeline, _ = os.pipe()  # the other end stays open as long as this process lives
        command, quiet = [sys.executable, "-P", "-m", __name__, *sorted(share)], subprocess.DEVNULL
        with suppress(OSError):
            subprocess.Popen(
                command, stdin=lifeline, stdout=quiet, stderr=quiet, env=with_our_path(os.environ)
            )
        os.close(lifeline)


def _compile(name: str) -> None:
    """Compile what has this name, by solving a small problem whose jump calls on every kernel."""
    problem = Problem("gamma:shape=1.5,scale=0.5", 1.5, 0.008)
    if name == _REPEATS:
        noisy, one = replace(problem, correlation=0.5), Repeats(range(1, 2))
        solve(noisy, Method(n=4, particles=10, repeats=one))
        solve(noisy, Method(GRID, n=4, particles=None, repeats=one))
    else:
        engine = ENGINES[name]
        particles = 10**4 if engine.noisy else None
        solve(problem, Method(name, n=400 if engine.schemes else None, particles=particles))


def main() -> None:
    """Compile the kernels that are named on the command line."""
    settle_process()
    exit_with_parent()
    for name in sys.argv[1:]:
        _compile(name)
        if marker := _marker(name):
            with suppress(OSError):
                marker.touch()


if __name__ == "__main__":
    main()
