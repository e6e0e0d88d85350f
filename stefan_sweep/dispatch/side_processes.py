"""Side processes: more Python interpreters for a worker, for cells that hold Python's lock.

A worker's threads would only take turns at such cells. Run as a program, this module is one side
process. Dask's own `executor` is no use here: it would keep a pool for the worker's whole life,
and its processes would outlive a killed worker.
"""

import logging
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress

from stefan_sweep.basics.process import exit_with_parent, settle_process
from stefan_sweep.cluster.identity import identity
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.dispatch.work import Outcome, run_task
from stefan_sweep.study.tasks import Task

logger = logging.getLogger(__name__)

# Python, SciPy and Numba take this much in each process, and about two seconds to start.
BYTES_EACH = 2e8
WORTH_SECONDS = 4.0


class Demand:
    """Says how many side processes a worker should have, from all the tasks of a run so far."""

    def __init__(self, capacity: Capacity) -> None:
        self._capacity, self._seconds, self._largest = capacity, 0.0, 0.0

    def add(self, tasks: Sequence[Task]) -> None:
        self._seconds += sum(task.seconds for task in tasks if task.is_interpreted)
        self._largest = max([self._largest, *(task.memory for task in tasks)])

    def for_task(self, task: Task) -> int:
        """The most side processes that may be started for this task."""
        capacity = self._capacity
        # An idle one keeps its memory, so they get only what the threads' tasks can never need.
        affordable = (capacity.memory - capacity.threads * self._largest) // BYTES_EACH
        worth = self._seconds // (capacity.workers * WORTH_SECONDS) - 1
        return int(max(min(capacity.threads - 1, affordable, worth), 0)) * task.is_interpreted


class _SideProcess:
    """A child process that is sent pickled tasks, and answers each with its outcome."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), identity()],
                stdin=subprocess.PIPE,  # the kernel closes it, however the worker ends
                pass_fds=[theirs.fileno()],
            )
            self._line = ours.makefile("rwb")

    def run(self, task: Task) -> Outcome:
        try:
            pickle.dump(task, self._line)
            self._line.flush()
            outcome: Outcome = pickle.load(self._line)
        except Exception:
            self._process.kill()
            self._process.communicate()
            raise
        return outcome


class Interpreters:
    """A worker's own interpreter and its side processes. One that is lost is not replaced."""

    def __init__(self) -> None:
        self._own, self._changing = threading.Lock(), threading.Lock()
        self._idle: list[_SideProcess] = []
        self._started = 0

    def run(self, task: Task, most: int) -> Outcome:
        """Run a task on a free interpreter, with up to `most` side processes started in all."""
        if self._own.acquire(blocking=False):
            try:
                return run_task(task)
            finally:
                self._own.release()
        try:
            if side := self._take(most):
                outcome = side.run(task)
                self._idle.append(side)
                return outcome
        except Exception as error:  # the worker can do it all the same
            logger.warning("A side process was lost, and the worker takes its cells: %r", error)
        return run_task(task)

    def _take(self, most: int) -> _SideProcess | None:
        with self._changing:
            if self._idle:
                return self._idle.pop()
            if self._started >= most:
                return None
            self._started += 1
        return _SideProcess()


def main() -> None:
    settle_process()
    exit_with_parent()
    if identity() != sys.argv[2]:
        sys.exit("stefan-sweep has changed on the disk since this worker began.")
    with socket.socket(fileno=int(sys.argv[1])).makefile("rwb") as line, suppress(EOFError):
        while True:
            pickle.dump(run_task(pickle.load(line)), line)
            line.flush()


if __name__ == "__main__":
    main()
