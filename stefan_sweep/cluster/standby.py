"""The standby: a copy of the run's process, which waits to become its first local worker.

It has NumPy, SciPy and Dask already, and a fresh process would spend seconds on importing them.
Only a process with a single thread can be copied safely, so that is done before Snakemake starts.
Further workers, and any that replace this one, are fresh processes.
"""

import multiprocessing
import os
import sys
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import ClassVar

from stefan_sweep.basics.process import exit_with_parent, making_lasting_objects
from stefan_sweep.cluster import worker
from stefan_sweep.cluster.launcher import WORKER_MODULE


class Standby:
    """The copy, with those methods of a `subprocess.Popen` that a launcher calls."""

    _waiting: ClassVar[list["Standby"]] = []

    def __init__(self, modules: Iterable[str]) -> None:
        context = multiprocessing.get_context("fork")
        heard, self._orders = context.Pipe(duplex=False)
        self._process = context.Process(target=_stand_by, args=(heard, modules), daemon=True)
        with heard:
            self._process.start()

    @classmethod
    def prepare(cls, modules: Iterable[str]) -> None:
        """Make the copy, where that is safe. It imports `modules` while it waits."""
        if sys.platform == "linux" and threading.active_count() == 1:
            import_module("stefan_sweep.cluster.dask_servers")
            with suppress(OSError):
                cls._waiting.append(cls(modules))

    @classmethod
    def take(cls, command: list[str], variables: Mapping[str, str], log: Path) -> "Standby | None":
        """Have the copy do what this worker's command would. Returns None if none is waiting."""
        with suppress(IndexError, BrokenPipeError):
            standby = cls._waiting.pop()
            standby._orders.send((command[command.index(WORKER_MODULE) :], dict(variables), log))
            return standby
        return None

    def poll(self) -> int | None:
        return self._process.exitcode

    def kill(self) -> None:
        self._process.kill()

    terminate = kill

    def communicate(self, timeout: float | None = None) -> None:
        self._process.join(timeout)

    wait = communicate


def _stand_by(orders: Connection, modules: Iterable[str]) -> None:
    """The life of the copy: leave the terminal, import, wait for orders, and be a worker."""
    os.setsid()  # out of reach of the terminal's Ctrl-C
    _print_to(os.devnull)
    run = multiprocessing.parent_process()
    assert run
    os.dup2(run.sentinel, sys.stdin.fileno())  # a pipe that closes when the run ends
    exit_with_parent()
    with making_lasting_objects(), suppress(Exception):  # a task will report what is wrong
        for module in modules:
            import_module(module)
    sys.argv[:], variables, log = orders.recv()
    os.environ.update(variables)
    _print_to(log)
    worker.main()


def _print_to(path: str | Path) -> None:
    with Path(path).open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
