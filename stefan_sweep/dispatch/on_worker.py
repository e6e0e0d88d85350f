"""How a task begins on a worker: it takes its room there, and tells the dispatcher so."""

import threading

import distributed

from stefan_sweep.cluster.base import Room
from stefan_sweep.cluster.existing import describe_worker
from stefan_sweep.dispatch.side_processes import Interpreters
from stefan_sweep.dispatch.work import Outcome, run_cells
from stefan_sweep.study.tasks import Task

STARTS = "stefan-sweep-starts"
_PATIENCE_SECONDS = 1.0
_free: dict[str, Room] = {}
_freed = threading.Condition()
_interpreters = Interpreters()


def run_task(key: str, task: Task, threads: int, side_processes: int = 0) -> Outcome:
    worker = distributed.get_worker()
    worker.log_event(STARTS, (key, worker.address, threads))
    if side_processes and threads == 1:
        return _interpreters.run(task.cells, side_processes)
    return run_cells(task.cells, threads)


def run_if_room(key: str, task: Task, share: float, version: str) -> Outcome | None:
    """Workers that others start have no resources for Dask to count, so they count their own.

    Returns None if the task must go elsewhere, or come back later.
    """
    worker = distributed.get_worker()
    address, (own_version, whole) = worker.address, describe_worker(worker)

    def fits() -> bool:
        suited = own_version == version and task.workers(whole.memory) == 1
        return suited and _free.setdefault(address, whole).holds(task.memory)

    with _freed:
        if not _freed.wait_for(fits, _PATIENCE_SECONDS):
            return None
        taken = Room(min(task.threads(whole, share), _free[address].threads), task.memory)
        _free[address] -= taken
    try:
        return run_task(key, task, taken.threads)
    finally:
        with _freed:
            _free[address] += taken
            _freed.notify_all()
