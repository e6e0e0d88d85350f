"""Handing tasks to Dask's scheduler, longest first, and seeing that each comes to an outcome."""

import logging
import math
import operator
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby, islice
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cluster.base import Cluster, Room, WorkerLostError
from stefan_sweep.cluster.identity import identity
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.dispatch.joining import Joins
from stefan_sweep.dispatch.on_worker import STARTS, run_if_room, run_task
from stefan_sweep.dispatch.side_processes import Demand
from stefan_sweep.dispatch.work import Failure, Outcome
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.tasks import Task, check_fits

logger = logging.getLogger(__name__)

# A cell that has outlived so many workers is what kills them, or is longer than their walltime.
MOST_LOSSES = 25
# How long a worker may have room for a waiting task, before we stop leaving it to Dask.
IDLE_SECONDS = 3
# After so long, a job whose worker has no prospect of a task is given back.
NEEDLESS_SECONDS = 15
# Dask takes many tasks at once for little more than one, so a crowd of them is left to gather.
CROWD, GATHER_SECONDS = 100, 0.05
# Then so many more are sent for each thread, and cover the wait for news until the work runs low.
AHEAD = 0.25


@dataclass(eq=False)
class Flight:
    """A task under way. Once it runs, `held` is what it has of each worker."""

    task: Task
    threads: int
    held: dict[str, Room] = field(default_factory=dict)
    is_spread: bool = False
    future: Any = None
    key: str = field(default_factory=lambda: f"simulate-{uuid.uuid4().hex}")
    share: float = 0.0  # of a worker's threads, where the worker counts them itself
    launched: float = field(default_factory=time.monotonic)


class Dispatcher:
    """Dask chooses the worker of every task but a spread cell, which needs several at once.

    `capacity` is None for workers that others start. Other threads only post actions, so that
    `step` alone changes the state.
    """

    def __init__(self, cluster: Cluster, capacity: Capacity | None, saved: Checkpoints) -> None:
        self.cluster, self.capacity, self.checkpoints = cluster, capacity, saved
        self.pending: dict[Task, None] = {}
        self._demand = Demand(capacity) if capacity else None
        self._is_sorted, self._next_review, self._next_feed = True, 0.0, 0.0
        self.flights: dict[str, Flight] = {}
        self.ended: list[tuple[Task, Outcome]] = []
        self._joins, self._joined_within = Joins(), 0.0
        self.losses: Counter[str] = Counter()
        self.workers: dict[str, Room] = {}
        self.spreading: set[str] = set()
        self.busy_at: dict[str, float] = {}
        self.actions: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        cluster.client.subscribe_topic(STARTS, lambda event: self._post(self._started, *event[1]))

    def add(self, *tasks: Task) -> None:
        self.pending |= dict.fromkeys(tasks)
        self._is_sorted = False
        if self._demand:
            self._demand.add(tasks)

    def step(self) -> list[tuple[Task, Outcome]]:
        """Wait a moment for news, keep the cluster fed, and return the tasks that have ended."""
        if len(self.flights) >= CROWD:
            time.sleep(GATHER_SECONDS)
        with suppress(queue.Empty):
            self.actions.get(timeout=0.1)()
        self._hear_news()
        if not self.ended:  # what has been won is handed over first
            self.cluster.check()
        if self.cluster.surveyed:
            self.workers = self.cluster.workers()
            self._send(self._start_pending())
            if (now := time.monotonic()) >= self._next_review:
                self._next_review = now + 0.5 * (len(self.flights) >= CROWD)
                self._feed_idle_workers(now)
                self._ask_for_workers(now)
        ended, self.ended = list(self._joins.part(self.ended)), []
        return ended

    def close(self) -> None:
        """A user's client goes on after the run, and must keep none of its tasks."""
        with suppress(Exception):  # its scheduler may be gone
            self.cluster.client.unsubscribe_topic(STARTS)
            for flight in self.flights.values():
                if flight.future:
                    flight.future.release()

    def _hear_news(self) -> None:
        for _ in range(self.actions.qsize()):
            self.actions.get()()

    def _idle_for(self, seconds: float, now: float) -> list[str]:
        """The workers on which nothing has begun or ended for so long."""
        return [at for at in self.workers if now > self.busy_at.setdefault(at, now) + seconds]

    def _ask_for_workers(self, now: float) -> None:
        if capacity := self.capacity:
            tasks = chain((flight.task for flight in self.flights.values()), self.pending)
            shares = [
                count
                if (count := task.workers(capacity.memory)) > 1
                else 1 / min(capacity.threads, capacity.memory // task.memory or 1)
                for task in islice(tasks, capacity.workers * capacity.threads)
            ]
            idle = set(self._idle_for(NEEDLESS_SECONDS, now))
            for flight in self.flights.values():
                idle.difference_update(flight.held or self.workers)  # it may be starting anywhere
                if not idle:
                    break
            self.cluster.want(math.ceil(sum(shares) - 1e-9), idle)

    def _start_pending(self) -> list[Flight]:
        """Spread cells go first, since they need whole workers. The others are yet to be sent."""
        largest = max(self.workers.values(), key=lambda worker: worker.memory, default=None)
        if not self._is_sorted or (largest and largest.memory < self._joined_within):
            self._sort_pending(largest)
        total = sum(worker.threads for worker in self.workers.values())
        spare = total - sum(flight.threads for flight in self.flights.values())
        ahead = int(AHEAD * total) if total >= CROWD and not self.spreading else 0
        launched = []
        for task in list(self.pending):
            # Dask holds back no task that needs a resource, so our own workers are sent only what
            # they have threads for. Others get everything, or an adaptive cluster would not grow.
            room = spare + (ahead if len(self.pending) > ahead else 0)
            if room <= 0 and (self.capacity or self.spreading):
                break
            if largest is None:
                share = 1 / (len(self.pending) + len(self.flights))
                launched.append(self._launch(Flight(task, 1, share=share)))
            elif (needed := task.workers(largest.memory)) == 1:
                share = spare // len(self.pending) / largest.threads
                threads = max(min(task.threads(largest, share), room), 1)
                launched.append(self._launch(Flight(task, threads, share=share)))
                spare -= threads
            elif held := self._whole_workers(task, largest):
                spare -= self._spread(task, held).threads
            elif task in self.pending and needed <= len(self.workers):
                break  # smaller tasks would take each worker as it came free, and starve this one
        return launched

    def _sort_pending(self, largest: Room | None) -> None:
        memory = self.capacity.memory if self.capacity else math.inf
        self._joined_within = min(memory, largest.memory if largest else math.inf)
        tasks = self._joins.join(self.pending, self._joined_within)
        tasks.sort(key=lambda task: (task.workers(memory) == 1, -task.seconds))
        self.pending, self._is_sorted = dict.fromkeys(tasks), True

    def _send(self, flights: list[Flight], near: Collection[str] = ()) -> None:
        """Neighbours that ask the same of Dask go in one message."""
        options: dict[str, Any] = {}
        if near or self.spreading:  # Dask does not know what a spread cell holds
            options["workers"] = list(near or self.workers.keys() - self.spreading)
            options["allow_other_workers"] = not self.spreading

        def asks(flight: Flight) -> tuple[float, float]:
            task = flight.task
            return (flight.threads, math.ceil(task.memory)) if self.capacity else (task.seconds, 0)

        for (threads, memory), alike in groupby(flights, asks):
            group = list(alike)
            if self.capacity:
                options["resources"] = {"threads": threads, "memory": memory}
            keys, options["priority"] = [flight.key for flight in group], group[0].task.seconds
            work = [self._work_of(flight) for flight in group]
            futures = self.cluster.client.map(operator.call, work, key=keys, pure=False, **options)
            for flight, future in zip(group, futures, strict=True):
                flight.future, heard = future, partial(self._post, self._fetched, flight.key)
                self.cluster.fetch(future).add_done_callback(heard)

    def _work_of(self, flight: Flight) -> Callable[[], Outcome | None]:
        if self._demand:
            beside = self._demand.for_task(flight.task)
            return partial(run_task, flight.key, flight.task, flight.threads, beside)
        return partial(run_if_room, flight.key, flight.task, flight.share, identity())

    def _waiting(self, now: float) -> dict[str, Flight]:
        """The flights that have long been sent, and that run on no worker that is still there."""
        there = self.cluster.paused.union(self.workers)
        return {
            key: flight
            for key, flight in self.flights.items()
            if flight.future and now > flight.launched + IDLE_SECONDS
            if there.isdisjoint(flight.held) and not flight.future.done()
        }

    def _feed_idle_workers(self, now: float) -> None:
        """Dask leaves a worker's last few tasks with it, though it is paused or has no room."""
        if now < self._next_feed or not (self._idle_for(IDLE_SECONDS, now) and self._waiting(now)):
            return
        self._next_feed, assigned = now + IDLE_SECONDS, self.cluster.assigned()
        self._hear_news()  # a task whose start we have yet to hear of must not run twice
        waiting, free = self._waiting(now), self._free()
        for address in self._idle_for(IDLE_SECONDS, now):
            if free[address].threads and waiting.keys().isdisjoint(assigned.get(address, waiting)):
                room, moved = free[address], []
                for flight in sorted(waiting.values(), key=lambda flight: -flight.task.seconds):
                    if room.holds(flight.task.memory):
                        self._land(waiting.pop(flight.key))
                        threads = min(flight.threads, room.threads)
                        again = Flight(flight.task, threads, share=threads / room.threads)
                        moved.append(self._launch(again))
                        room -= Room(threads, flight.task.memory)
                self._send(moved, [address])

    def _free(self) -> dict[str, Room]:
        free = dict(self.workers)
        for flight in self.flights.values():
            for address in flight.held.keys() & free.keys():
                free[address] -= flight.held[address]
        return free

    def _whole_workers(self, task: Task, largest: Room) -> dict[str, Room]:
        try:
            limits = self.capacity or Capacity(len(self.workers), 1, int(largest.memory))
            is_final = self.capacity or (self.cluster.complete and not self.flights)
            for cell in task.cells if is_final else ():
                check_fits(cell, limits)
        except InputError as error:
            del self.pending[task]
            self.ended.append((task, Outcome.of_failure(task.cells, Failure.of(error))))
            return {}
        held: dict[str, Room] = {}
        # While an ordinary task is under way, Dask may move it to any worker.
        if task.divisible and all(flight.is_spread for flight in self.flights.values()):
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

        threads = sum(part.threads for part in held.values())
        flight = self._launch(Flight(task, threads, held, is_spread=True))
        self.spreading |= held.keys()
        logger.info("start %s on %s", task.cells[0].name, ", ".join(held))
        threading.Thread(target=run, daemon=True).start()
        return flight

    def _launch(self, flight: Flight) -> Flight:
        self.pending.pop(flight.task, None)
        self.flights[flight.key] = flight
        return flight

    def _land(self, flight: Flight, again: bool = False) -> None:
        del self.flights[flight.key]
        self.busy_at |= dict.fromkeys(flight.held, time.monotonic())
        if flight.is_spread:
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
        first, *others = flight.task.cells
        logger.info(
            "start %s on %s", first.name + f" and {len(others)} more" * bool(others), address
        )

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
