"""Placing tasks on a cluster's workers: longest first, within each worker's threads and memory."""

import logging
import math
import queue
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.cluster.base import Cluster, Room, WorkerLostError
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.dispatch.work import Failure, Outcome, run_cells, timed
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.tasks import Task, check_fits

logger = logging.getLogger(__name__)

# A cell that has outlived so many workers is what kills them, or is longer than their walltime.
MOST_LOSSES = 25
# A task shorter than this gains nothing from more threads.
_WORTH_THREADS_SECONDS = 0.5


@dataclass(eq=False)
class Placement:
    """A task, and what it holds of each of its workers."""

    task: Task
    held: dict[str, Room]
    future: Any = None
    computing: bool = True


class Dispatcher:
    """Other threads only post actions, so that `run` alone changes the state."""

    def __init__(
        self,
        cluster: Cluster,
        capacity: Capacity | None,
        checkpoints: Checkpoints,
        finished: Callable[[Task, Outcome], None],
    ) -> None:
        self.cluster, self.capacity, self.checkpoints = cluster, capacity, checkpoints
        self.finished = finished
        self.pending: list[Task] = []
        self.placements: set[Placement] = set()
        self.losses: Counter[str] = Counter()
        self.workers: dict[str, Room] = {}
        self.free: dict[str, Room] = {}
        self.actions: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.fetchers = ThreadPoolExecutor(4, "fetch")

    def run(self, tasks: Iterable[Task], tick: Callable[[], None] = lambda: None) -> None:
        """Return when every task has an outcome. `tick` is called often, and may raise."""
        self._enqueue(*tasks)
        try:
            while self.pending or self.placements:
                tick()
                self.cluster.check()
                self._notice_workers()
                self._place()
                self._ask_for_workers()
                with suppress(queue.Empty):
                    self.actions.get(timeout=0.1)()
                    while True:
                        self.actions.get_nowait()()
        finally:
            self.placements.clear()
            self.fetchers.shutdown(wait=False, cancel_futures=True)

    def _enqueue(self, *tasks: Task) -> None:
        self.pending = sorted([*self.pending, *tasks], key=lambda task: -task.seconds)

    def _notice_workers(self) -> None:
        now = self.cluster.workers()
        if now.keys() == self.workers.keys():
            return
        gone = self.workers.keys() - now.keys()
        self.workers = dict(now)
        self.free = {address: self.free.get(address, worker) for address, worker in now.items()}
        for placement in list(self.placements):
            if placement.future is not None and gone & placement.held.keys():
                placement.future.cancel()
                self._lost(placement)

    def _ask_for_workers(self) -> None:
        if capacity := self.capacity:
            tasks = [*self.pending, *(placement.task for placement in self.placements)]
            shares = [
                count
                if (count := task.workers(capacity.memory)) > 1
                else 1 / min(capacity.threads, capacity.memory // task.memory or 1)
                for task in tasks[: capacity.workers * capacity.threads]
            ]
            self.cluster.want(math.ceil(sum(shares) - 1e-9))

    def _place(self) -> None:
        spare = sum(worker.threads for worker in self.free.values())
        largest = max((worker.memory for worker in self.workers.values()), default=0)
        open_to_all = [address for address, worker in self.free.items() if worker.threads]
        for task in list(self.pending) if spare else ():
            if task.workers(largest) > 1:
                held = self._whole_workers(task, largest)
                # Smaller tasks would take each worker as it came free, and starve this one.
                if not held and task.workers(largest) <= len(self.workers):
                    return
            else:
                held = self._part_of_a_worker(task, open_to_all, spare // len(self.pending))
            if held:
                self._start(Placement(task, held))
                spare -= sum(part.threads for part in held.values())
                open_to_all = [address for address in open_to_all if self.free[address].threads]
                if not spare:
                    return

    def _part_of_a_worker(self, task: Task, addresses: list[str], fair: int) -> dict[str, Room]:
        roomy = [address for address in addresses if self.free[address].memory >= task.memory]
        if not roomy:
            return {}
        address = max(roomy, key=lambda address: self.free[address].threads)
        worker, threads = self.workers[address], 1
        if task.divisible and task.seconds > _WORTH_THREADS_SECONDS:
            # It takes the threads that its memory would leave idle, or that nothing else needs.
            threads = max(1, fair, int(worker.threads * task.memory / worker.memory))
        return {address: Room(min(threads, self.free[address].threads), int(task.memory))}

    def _whole_workers(self, task: Task, largest: int) -> dict[str, Room]:
        if not self.capacity and not self.placements:
            try:
                for cell in task.cells:
                    check_fits(cell, Capacity(len(self.workers), 1, largest))
            except InputError as error:
                self.pending.remove(task)
                self._fail(task, Failure.of(error))
                return {}
        held: dict[str, Room] = {}
        for address, worker in self.workers.items():
            if task.divisible and self.free[address] == worker:
                held[address] = worker
                memory = sum(part.memory for part in held.values())
                if len(held) >= task.cells[0].workers and memory >= task.memory:
                    return held
        return {}

    def _start(self, placement: Placement) -> None:
        self.pending.remove(placement.task)
        self.placements.add(placement)
        self._change_free(placement, -1)
        logger.info("start %s on %s", placement.task.cells[0].name, ", ".join(placement.held))
        if len(placement.held) > 1:
            threading.Thread(target=self._spread, args=(placement,), daemon=True).start()
            return
        ((address, part),) = placement.held.items()
        work = partial(run_cells, placement.task.cells, part.threads)
        placement.future = self.cluster.client.submit(work, workers=[address], pure=False)
        placement.future.add_done_callback(lambda _: self._post(self._computed, placement))

    def _change_free(self, placement: Placement, sign: int) -> None:
        for address in placement.held.keys() & self.free.keys():
            free, part = self.free[address], placement.held[address]
            self.free[address] = Room(
                free.threads + sign * part.threads, free.memory + sign * part.memory
            )

    def _release(self, placement: Placement) -> None:
        if placement.computing:
            placement.computing = False
            self._change_free(placement, +1)

    def _post(self, action: Callable[..., None], placement: Placement, *arguments: Any) -> None:
        def act() -> None:
            if placement in self.placements:
                action(placement, *arguments)

        self.actions.put(act)

    def _computed(self, placement: Placement) -> None:
        # The worker takes its next task while this one's result is on its way.
        self._release(placement)
        self.fetchers.submit(self._fetch, placement)

    def _fetch(self, placement: Placement) -> None:
        try:
            outcome = self.cluster.result(placement.future, lambda: placement in self.placements)
        except Exception as error:  # cells catch their own errors, so this one is Dask's
            logger.warning("%s: %r", placement.task.cells[0].name, error)
            self._post(self._lost, placement)
        else:
            self._post(self._done, placement, outcome)

    def _spread(self, placement: Placement) -> None:
        from stefan_sweep.dispatch.spread import run_spread

        (cell,) = placement.task.cells
        known, save = self.checkpoints.load(cell.id), partial(self.checkpoints.save, cell.id)
        steps = self.checkpoints.steps(cell.id)
        if steps:
            logger.info("replay %s from %d saved counts", cell.name, steps)
        run = partial(run_spread, cell, self.cluster, placement.held, known, save)
        try:
            stored = timed(cell, sum(part.threads for part in placement.held.values()), run)
        except WorkerLostError:
            self._post(self._lost, placement, self.checkpoints.steps(cell.id) > steps)
        except StefanSweepError as error:
            self._post(_raise, placement, error)
        except Exception as error:
            self._post(self._done, placement, Outcome(failed={cell.id: Failure.of(error)}))
        else:
            self._post(self._done, placement, Outcome({cell.id: stored}))

    def _done(self, placement: Placement, outcome: Outcome) -> None:
        self._release(placement)
        self.placements.remove(placement)
        self.finished(placement.task, outcome)
        self.checkpoints.discard(placement.task.id)

    def _lost(self, placement: Placement, progressed: bool = False) -> None:
        self._release(placement)
        self.placements.remove(placement)
        task = placement.task
        logger.warning("lost a worker of %s", task.cells[0].name)
        self.losses[task.id] = 0 if progressed else self.losses[task.id] + 1
        if self.losses[task.id] < MOST_LOSSES:
            self._enqueue(task)
            return
        reason = f"Its worker was lost {MOST_LOSSES} times. Give workers more memory or walltime."
        self._fail(task, Failure(reason))

    def _fail(self, task: Task, failure: Failure) -> None:
        self.finished(task, Outcome(failed={cell.id: failure for cell in task.cells}))


def _raise(placement: Placement, error: Exception) -> None:
    raise error
