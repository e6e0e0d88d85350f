"""Handing tasks to Dask's scheduler, longest first, and seeing that each comes to an outcome."""

import logging
import math
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cluster.base import Cluster, Room, WorkerLostError
from stefan_sweep.cluster.identity import identity
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.dispatch.on_worker import STARTS, run_if_room, run_task
from stefan_sweep.dispatch.work import Failure, Outcome
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.tasks import Task, check_fits

logger = logging.getLogger(__name__)

# A cell that has outlived so many workers is what kills them, or is longer than their walltime.
MOST_LOSSES = 25
# How long a worker may have room for a waiting task, before we stop leaving it to Dask.
IDLE_SECONDS = 3


@dataclass(eq=False)
class Flight:
    """A task under way. Once it runs, `held` is what it has of each worker."""

    task: Task
    threads: int
    held: dict[str, Room] = field(default_factory=dict)
    future: Any = None  # a spread cell has none
    key: str = field(default_factory=lambda: f"simulate-{uuid.uuid4().hex}")


class Dispatcher:
    """Dask chooses the worker of every task but a spread cell, which needs several at once.

    `capacity` is None for workers that others start. Other threads only post actions, so that
    `step` alone changes the state.
    """

    def __init__(self, cluster: Cluster, capacity: Capacity | None, saved: Checkpoints) -> None:
        self.cluster, self.capacity, self.checkpoints = cluster, capacity, saved
        self.pending: list[Task] = []
        self.flights: dict[str, Flight] = {}
        self.ended: list[tuple[Task, Outcome]] = []
        self.losses: Counter[str] = Counter()
        self.workers: dict[str, Room] = {}
        self.spreading: set[str] = set()
        self.busy_at: dict[str, float] = {}
        self.actions: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        cluster.client.subscribe_topic(STARTS, lambda event: self._post(self._started, *event[1]))

    def add(self, *tasks: Task) -> None:
        """Spread cells go first, since they need whole workers."""
        memory = self.capacity.memory if self.capacity else math.inf
        self.pending += tasks
        self.pending.sort(key=lambda task: (task.workers(memory) == 1, -task.seconds))

    def step(self) -> list[tuple[Task, Outcome]]:
        """Wait a moment for news, keep the cluster fed, and return the tasks that have ended."""
        with suppress(queue.Empty):
            self.actions.get(timeout=0.1)()
            while True:
                self.actions.get_nowait()()
        if not self.ended:  # what has been won is handed over first
            self.cluster.check()
        if self.cluster.surveyed:
            self.workers = self.cluster.workers()
            self._start_pending()
            self._feed_idle_workers()
            self._ask_for_workers()
        ended, self.ended = self.ended, []
        return ended

    def _ask_for_workers(self) -> None:
        if capacity := self.capacity:
            tasks = [*(flight.task for flight in self.flights.values()), *self.pending]
            shares = [
                count
                if (count := task.workers(capacity.memory)) > 1
                else 1 / min(capacity.threads, capacity.memory // task.memory or 1)
                for task in tasks[: capacity.workers * capacity.threads]
            ]
            self.cluster.want(math.ceil(sum(shares) - 1e-9))

    def _start_pending(self) -> None:
        spare = sum(worker.threads for worker in self.workers.values())
        spare -= sum(flight.threads for flight in self.flights.values())
        largest = max(self.workers.values(), key=lambda worker: worker.memory, default=None)
        for task in list(self.pending):
            # Dask holds back no task that needs a resource, so our own workers are sent only what
            # they have threads for. Others get everything, or an adaptive cluster would not grow.
            if spare <= 0 and (self.capacity or self.spreading):
                return
            if largest is None:
                self._submit(task, 1, share=1 / (len(self.pending) + len(self.flights)))
            elif (needed := task.workers(largest.memory)) == 1:
                share = spare // len(self.pending) / largest.threads
                threads = max(min(task.threads(largest, share), spare), 1)
                self._submit(task, threads, share)
                spare -= threads
            elif held := self._whole_workers(task, largest):
                spare -= self._spread(task, held).threads
            elif task in self.pending and needed <= len(self.workers):
                return  # smaller tasks would take each worker as it came free, and starve this one

    def _submit(self, task: Task, threads: int, share: float, near: Collection[str] = ()) -> None:
        flight, options = self._launch(Flight(task, threads)), dict[str, Any]()
        if self.capacity:
            work: Any = partial(run_task, flight.key, task, threads)
            options["resources"] = {"threads": threads, "memory": math.ceil(task.memory)}
        else:
            work = partial(run_if_room, flight.key, task, share, identity())
        if near or self.spreading:  # Dask does not know what a spread cell holds
            options["workers"] = list(near or self.workers.keys() - self.spreading)
            options["allow_other_workers"] = not self.spreading
        client, key = self.cluster.client, flight.key
        flight.future = client.submit(work, key=key, priority=task.seconds, **options)
        self.cluster.fetch(flight.future).add_done_callback(partial(self._post, self._fetched, key))

    def _feed_idle_workers(self) -> None:
        """Dask leaves a worker's last few tasks with it, though it is paused or has no room."""
        now = time.monotonic()
        idle = [at for at in self.workers if now > self.busy_at.setdefault(at, now) + IDLE_SECONDS]
        if not idle:
            return
        self.busy_at |= dict.fromkeys(idle, now)
        there = self.cluster.paused.union(self.workers)
        waiting = {k: f for k, f in self.flights.items() if f.future and there.isdisjoint(f.held)}
        assigned = self.cluster.assigned() if waiting else {}
        for address in idle:
            room = self._free(address)
            if waiting.keys().isdisjoint(assigned.get(address, waiting)):
                for flight in sorted(waiting.values(), key=lambda flight: -flight.task.seconds):
                    if room.holds(flight.task.memory):
                        self._land(waiting.pop(flight.key), again=True)
                        threads = min(flight.threads, room.threads)
                        self._submit(flight.task, threads, threads / room.threads, [address])
                        room -= Room(threads, flight.task.memory)

    def _free(self, address: str) -> Room:
        held = (flight.held[address] for flight in self.flights.values() if address in flight.held)
        return reduce(Room.__sub__, held, self.workers[address])

    def _whole_workers(self, task: Task, largest: Room) -> dict[str, Room]:
        try:
            limits = self.capacity or Capacity(len(self.workers), 1, int(largest.memory))
            is_final = self.capacity or (self.cluster.complete and not self.flights)
            for cell in task.cells if is_final else ():
                check_fits(cell, limits)
        except InputError as error:
            self.pending.remove(task)
            self.ended.append((task, Outcome.of_failure(task.cells, Failure.of(error))))
            return {}
        held: dict[str, Room] = {}
        # While an ordinary task is under way, Dask may move it to any worker.
        if task.divisible and not any(flight.future for flight in self.flights.values()):
            for address in sorted(self.workers.keys() - self.spreading):
                held[address] = self.workers[address]
                memory = sum(part.memory for part in held.values())
                if len(held) >= task.cells[0].workers and memory >= task.memory:
                    return held
        return {}

    def _spread(self, task: Task, held: dict[str, Room]) -> Flight:
        from stefan_sweep.dispatch.spread import run_spread

        def run() -> None:
            steps = len(self.checkpoints.load(task.id))
            try:
                outcome = run_spread(task.cells[0], self.cluster, held, self.checkpoints)
                self._post(self._done, flight.key, outcome)
            except WorkerLostError:
                self._post(self._lost, flight.key, len(self.checkpoints.load(task.id)) > steps)

        flight = self._launch(Flight(task, sum(part.threads for part in held.values()), held))
        self.spreading |= held.keys()
        logger.info("start %s on %s", task.cells[0].name, ", ".join(held))
        threading.Thread(target=run, daemon=True).start()
        return flight

    def _launch(self, flight: Flight) -> Flight:
        self.pending.remove(flight.task)
        self.flights[flight.key] = flight
        return flight

    def _land(self, flight: Flight, again: bool = False) -> None:
        del self.flights[flight.key]
        self.busy_at |= dict.fromkeys(flight.held, time.monotonic())
        if flight.future is None:
            self.spreading -= flight.held.keys()
        else:
            flight.future.release()
        if again:
            self.add(flight.task)

    def _post(self, action: Callable[..., None], key: str, *arguments: Any) -> None:
        """News of a flight that has landed, or of another run's, is dropped."""
        self.actions.put(
            lambda: action(self.flights[key], *arguments) if key in self.flights else None
        )

    def _started(self, flight: Flight, address: str, threads: int) -> None:
        flight.threads, flight.held = threads, {address: Room(threads, flight.task.memory)}
        self.busy_at[address] = time.monotonic()
        logger.info("start %s on %s", flight.task.cells[0].name, address)

    def _fetched(self, flight: Flight, fetch: Future[Outcome | None]) -> None:
        try:
            outcome = fetch.result()
        except Exception as error:  # cells catch their own errors, so this one is Dask's
            logger.warning("%s: %r", flight.task.cells[0].name, error)
            self._lost(flight)
            return
        if outcome:
            self._done(flight, outcome)
        else:
            self._land(flight, again=True)

    def _done(self, flight: Flight, outcome: Outcome) -> None:
        self._land(flight)
        self.ended.append((flight.task, outcome))

    def _lost(self, flight: Flight, progressed: bool = False) -> None:
        task = flight.task
        logger.warning("lost a worker of %s", task.cells[0].name)
        self.losses[task.id] = 0 if progressed else self.losses[task.id] + 1
        if self.losses[task.id] < MOST_LOSSES:
            self._land(flight, again=True)
            return
        reason = f"Its worker was lost {MOST_LOSSES} times. Give workers more memory or walltime."
        self._done(flight, Outcome.of_failure(task.cells, Failure(reason)))
