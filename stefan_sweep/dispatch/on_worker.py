"""The two functions that Dask runs: they begin a task on a worker, and tell the dispatcher so."""

import threading

import distributed

from stefan_sweep.cluster.base import Resources
from stefan_sweep.cluster.existing import describe_worker
from stefan_sweep.dispatch.side_processes import Interpreters
from stefan_sweep.dispatch.work import Outcome, run_task
from stefan_sweep.study.tasks import Task

# The topic of Dask's events under which a worker announces each task that it begins.
STARTS = "stefan-sweep-starts"
_PATIENCE_SECONDS = 1.0
_free: dict[str, Resources] = {}
_freed = threading.Condition()
_interpreters = Interpreters()


def begin_task(key: str, task: Task, threads: int, side_processes: int = 0) -> Outcome:
    """Run a task whose threads and memory are set aside. It may go to one of the side processes."""
    worker = distributed.get_worker()
    worker.log_event(STARTS, (key, worker.address, threads))
    if side_processes and threads == 1:
        return _interpreters.run(task, side_processes)
    return run_task(task, threads)


def begin_if_it_fits(key: str, task: Task, share: float, version: str) -> Outcome | None:
    """Run a task on a worker of an existing cluster, or return None if it has to go elsewhere.

    Such a worker declares no resources for Dask to count, so this counts its threads and memory.
    `share` is the part of the threads that the task may take, and `version` that of our code.
    """
    worker = distributed.get_worker()
    address, (own_version, whole) = worker.address, describe_worker(worker)

    def fits() -> bool:
        suited = own_version == version and task.workers(whole.memory) == 1
        return suited and _free.setdefault(address, whole).holds(task.memory)

    with _freed:
        if not _freed.wait_for(fits, _PATIENCE_SECONDS):
            return None
        taken = Resources(min(task.threads(whole, share), _free[address].threads), task.memory)
        _free[address] -= taken
    try:
        return begin_task(key, task, taken.threads)
    finally:
        with _freed:
            _free[address] += taken
            _freed.notify_all()
