"""Handing tasks to Dask's scheduler, longest first, and seeing that each comes to an outcome.

A task is *pending* until it is sent. From then on it is an `Attempt`, which ends in an outcome or
makes the task pending again. docs/architecture.md, "Dask", says what is left to Dask, and why.
"""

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
from stefan_sweep.cluster.base import Cluster, Resources, WorkerLostError
from stefan_sweep.cluster.identity import identity
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.dispatch.on_worker import STARTS, begin_if_it_fits, begin_task
from stefan_sweep.dispatch.side_processes import Demand
from stefan_sweep.dispatch.work import Failure, Outcome
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.tasks import Task, check_fits

logger = logging.getLogger(__name__)

# A cell that has outlived so many workers is what kills them, or is longer than their walltime.
MOST_LOSSES = 25
# After a worker has been idle beside a waiting task for so long, we move the task ourselves.
IDLE_SECONDS = 3
# After so long, a job whose worker has no prospect of a task is given back.
NEEDLESS_SECONDS = 15
# Dask takes many tasks at once for little more than one. So with this many under way, each step
# first lets their results gather for a moment.
MANY_TASKS, GATHER_SECONDS = 100, 0.05
# With as many threads, this share more tasks are sent, so that none idles while news travels.
SENT_AHEAD = 0.25


@dataclass(eq=False)
class Attempt:
    """A task that has been sent. Once it runs, `held` is what it takes of each worker.

    `share` is the part of a worker's threads that it may take, where the worker counts them itself.
    """

    task: Task
    threads: int
    held: dict[str, Resources] = field(default_factory=dict)
    is_spread: bool = False
    future: Any = None
    key: str = field(default_factory=lambda: f"simulate-{uuid.uuid4().hex}")
    share: float = 0.0
    sent_at: float = field(default_factory=time.monotonic)


class Dispatcher:
    """Keeps a cluster busy with the tasks that are added, for as long as `step` is called.

    Dask chooses the worker of every task but a spread cell, which needs several at once.
    `capacity` is None for an existing cluster. At most `most_tasks` are under way at a time.
    Other threads only post actions, so that `step` alone changes the state.
    """

    def __init__(
        self,
        cluster: Cluster,
        capacity: Capacity | None,
        checkpoints: Checkpoints,
        most_tasks: int | None = None,
    ) -> None:
        self.cluster, self.capacity, self.checkpoints = cluster, capacity, checkpoints
        self.most_tasks = most_tasks or math.inf
        self.pending: dict[Task, None] = {}  # a set that keeps its order
        self.attempts: dict[str, Attempt] = {}
        self.ended: list[tuple[Task, Outcome]] = []
        self.losses: Counter[str] = Counter()
        self.workers: dict[str, Resources] = {}
        self.spreading: set[str] = set()  # the workers that spread cells hold
        self.busy_at: dict[str, float] = {}
        self.actions: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._demand = Demand(capacity) if capacity else None
        self._is_sorted, self._next_review, self._next_feed = True, 0.0, 0.0
        cluster.client.subscribe_topic(STARTS, lambda event: self._post(self._started, *event[1]))

    def add(self, *tasks: Task) -> None:
        self.pending |= dict.fromkeys(tasks)
        self._is_sorted = False
        if self._demand:
            self._demand.add(tasks)

    def step(self) -> list[tuple[Task, Outcome]]:
        """Wait a moment for news, keep the cluster fed, and return the tasks that have ended.

        Every cell that was added ends just once, though perhaps in a smaller task.
        """
        if len(self.attempts) >= MANY_TASKS:
            time.sleep(GATHER_SECONDS)
        with suppress(queue.Empty):
            self.actions.get(timeout=0.1)()
        self._hear_news()
        if not self.ended:  # results are handed over before a broken cluster raises its error
            self.cluster.check()
        if self.cluster.workers_checked:
            self.workers = self.cluster.workers()
            self._send(self._start_pending())
            if (now := time.monotonic()) >= self._next_review:
                self._next_review = now + 0.5 * (len(self.attempts) >= MANY_TASKS)
                self._feed_idle_workers(now)
                self._ask_for_workers(now)
        ended, self.ended = self.ended, []
        return ended

    def close(self) -> None:
        """Withdraw all tasks, since a user's client goes on after the run."""
        with suppress(Exception):  # its scheduler may be gone
            self.cluster.client.unsubscribe_topic(STARTS)
            for attempt in self.attempts.values():
                if attempt.future:
                    attempt.future.release()

    def _hear_news(self) -> None:
        for _ in range(self.actions.qsize()):
            self.actions.get()()

    def _idle_for(self, seconds: float, now: float) -> list[str]:
        """The workers on which nothing has begun or ended for so long."""
        return [at for at in self.workers if now > self.busy_at.setdefault(at, now) + seconds]

    def _ask_for_workers(self, now: float) -> None:
        """Tell the cluster how many workers the tasks could fill, and which it may give back."""
        if capacity := self.capacity:
            tasks = chain((attempt.task for attempt in self.attempts.values()), self.pending)
            at_once = int(min(capacity.workers * capacity.threads, self.most_tasks))
            shares = [
                count
                if (count := task.workers(capacity.memory)) > 1
                else 1 / min(capacity.threads, capacity.memory // task.memory or 1)
                for task in islice(tasks, at_once)
            ]
            idle = set(self._idle_for(NEEDLESS_SECONDS, now))
            for attempt in self.attempts.values():
                idle.difference_update(attempt.held or self.workers)  # it may start anywhere
                if not idle:
                    break
            self.cluster.want(math.ceil(sum(shares) - 1e-9), idle)

    def _start_pending(self) -> list[Attempt]:
        """Start what the workers can take. Returns the attempts that are yet to be sent to Dask."""
        largest = max(self.workers.values(), key=lambda worker: worker.memory, default=None)
        if not self._is_sorted:
            self._sort_pending()
        total = sum(worker.threads for worker in self.workers.values())
        unused = total - sum(attempt.threads for attempt in self.attempts.values())
        ahead = int(SENT_AHEAD * total) if total >= MANY_TASKS and not self.spreading else 0
        begun = []
        for task in list(self.pending):
            # Dask holds back no task that needs a resource, so our own workers are sent only what
            # they have threads for. Others get everything, or an adaptive cluster would not grow.
            offered = unused + (ahead if len(self.pending) > ahead else 0)
            is_full = offered <= 0 and (self.capacity or self.spreading)
            if is_full or len(self.attempts) >= self.most_tasks:
                break
            if largest is None:
                share = 1 / (len(self.pending) + len(self.attempts))
                begun.append(self._begin(Attempt(task, 1, share=share)))
            elif (needed := task.workers(largest.memory)) == 1:
                share = unused // len(self.pending) / largest.threads
                threads = max(min(task.threads(largest, share), offered), 1)
                begun.append(self._begin(Attempt(task, threads, share=share)))
                unused -= threads
            elif len(task.cells) > 1:  # the workers are smaller than the plan could know
                del self.pending[task]
                self.add(*map(Task.of, task.cells))
            elif held := self._whole_workers(task, largest):
                unused -= self._spread(task, held).threads
            elif task in self.pending and needed <= len(self.workers):
                break  # smaller tasks would take each worker as it came free, and starve this one
        return begun

    def _sort_pending(self) -> None:
        """Spread cells go first, since they need whole workers. Then the longest tasks do."""
        memory = self.capacity.memory if self.capacity else math.inf
        tasks = sorted(self.pending, key=lambda task: (task.workers(memory) == 1, -task.seconds))
        self.pending, self._is_sorted = dict.fromkeys(tasks), True

    def _send(self, attempts: list[Attempt], near: Collection[str] = ()) -> None:
        """Submit to Dask, preferably for the workers `near`. Like neighbours go in one message."""
        options: dict[str, Any] = {}
        if near or self.spreading:  # Dask does not know what a spread cell holds
            options["workers"] = list(near or self.workers.keys() - self.spreading)
            options["allow_other_workers"] = not self.spreading

        def needs(attempt: Attempt) -> tuple[float, float]:
            task = attempt.task
            return (attempt.threads, math.ceil(task.memory)) if self.capacity else (task.seconds, 0)

        for (threads, memory), alike in groupby(attempts, needs):
            group = list(alike)
            if self.capacity:
                options["resources"] = {"threads": threads, "memory": memory}
            keys, options["priority"] = [attempt.key for attempt in group], group[0].task.seconds
            work = [self._work_of(attempt) for attempt in group]
            futures = self.cluster.client.map(operator.call, work, key=keys, pure=False, **options)
            for attempt, future in zip(group, futures, strict=True):
                attempt.future, heard = future, partial(self._post, self._fetched, attempt.key)
                self.cluster.fetch(future).add_done_callback(heard)

    def _work_of(self, attempt: Attempt) -> Callable[[], Outcome | None]:
        """The call that a worker is to make."""
        if self._demand:
            side_processes = self._demand.for_task(attempt.task)
            return partial(begin_task, attempt.key, attempt.task, attempt.threads, side_processes)
        return partial(begin_if_it_fits, attempt.key, attempt.task, attempt.share, identity())

    def _waiting(self, now: float) -> dict[str, Attempt]:
        """The attempts that were sent long ago, and that run on no worker that is still there."""
        there = self.cluster.paused.union(self.workers)
        return {
            key: attempt
            for key, attempt in self.attempts.items()
            if attempt.future and now > attempt.sent_at + IDLE_SECONDS
            if there.isdisjoint(attempt.held) and not attempt.future.done()
        }

    def _feed_idle_workers(self, now: float) -> None:
        """Move waiting tasks to idle workers. Dask leaves a paused worker its last few tasks."""
        if now < self._next_feed or not (self._idle_for(IDLE_SECONDS, now) and self._waiting(now)):
            return
        self._next_feed, assigned = now + IDLE_SECONDS, self.cluster.assigned()
        self._hear_news()  # a task whose start we have yet to hear of must not run twice
        waiting, free = self._waiting(now), self._free()
        for address in self._idle_for(IDLE_SECONDS, now):
            if free[address].threads and waiting.keys().isdisjoint(assigned.get(address, waiting)):
                left, moved = free[address], []
                for attempt in sorted(waiting.values(), key=lambda each: -each.task.seconds):
                    if left.holds(attempt.task.memory):
                        self._end(waiting.pop(attempt.key))
                        threads = min(attempt.threads, left.threads)
                        again = Attempt(attempt.task, threads, share=threads / left.threads)
                        moved.append(self._begin(again))
                        left -= Resources(threads, attempt.task.memory)
                self._send(moved, [address])

    def _free(self) -> dict[str, Resources]:
        """What each worker has beside the tasks that run on it."""
        free = dict(self.workers)
        for attempt in self.attempts.values():
            for address in attempt.held.keys() & free.keys():
                free[address] -= attempt.held[address]
        return free

    def _whole_workers(self, task: Task, largest: Resources) -> dict[str, Resources]:
        """Enough idle workers for a cell that needs several, or none if it has to wait.

        The cell fails here if the cluster will never be large enough for it.
        """
        (cell,) = task.cells
        try:
            if self.capacity or (self.cluster.complete and not self.attempts):
                limits = self.capacity or Capacity(len(self.workers), 1, int(largest.memory))
                check_fits(cell, limits)
        except InputError as error:
            del self.pending[task]
            self.ended.append((task, Outcome.of_failure([cell], Failure.of(error))))
            return {}
        held: dict[str, Resources] = {}
        # While an ordinary task is under way, Dask may move it to any worker.
        if task.divisible and all(attempt.is_spread for attempt in self.attempts.values()):
            for address in sorted(self.workers.keys() - self.spreading):
                held[address] = self.workers[address]
                memory = sum(part.memory for part in held.values())
                if len(held) >= cell.workers and memory >= task.memory:
                    return held
        return {}

    def _spread(self, task: Task, held: dict[str, Resources]) -> Attempt:
        """Run a cell over these workers, led by a thread of this process."""
        from stefan_sweep.dispatch.spread import run_spread

        def run() -> None:
            steps = len(self.checkpoints.load(task.id))
            try:
                outcome = run_spread(task.cells[0], self.cluster, held, self.checkpoints)
                self._post(self._done, attempt.key, outcome)
            except WorkerLostError:
                self._post(self._lost, attempt.key, len(self.checkpoints.load(task.id)) > steps)

        threads = sum(part.threads for part in held.values())
        attempt = self._begin(Attempt(task, threads, held, is_spread=True))
        self.spreading |= held.keys()
        logger.info("start %s on %s", task.cells[0].name, ", ".join(held))
        threading.Thread(target=run, daemon=True).start()
        return attempt

    def _begin(self, attempt: Attempt) -> Attempt:
        self.pending.pop(attempt.task, None)
        self.attempts[attempt.key] = attempt
        return attempt

    def _end(self, attempt: Attempt, try_again: bool = False) -> None:
        del self.attempts[attempt.key]
        self.busy_at |= dict.fromkeys(attempt.held, time.monotonic())
        if attempt.is_spread:
            self.spreading -= attempt.held.keys()
        else:
            attempt.future.release()
        if try_again:
            self.add(attempt.task)

    def _post(self, action: Callable[..., None], key: str, *arguments: object) -> None:
        """Have `step` act on an attempt. News of one that has ended, or is not ours, is dropped."""
        self.actions.put(
            lambda: action(self.attempts[key], *arguments) if key in self.attempts else None
        )

    def _started(self, attempt: Attempt, address: str, threads: int) -> None:
        attempt.threads, attempt.held = threads, {address: Resources(threads, attempt.task.memory)}
        self.busy_at[address] = time.monotonic()
        first, *others = attempt.task.cells
        logger.info(
            "start %s on %s", first.name + f" and {len(others)} more" * bool(others), address
        )

    def _fetched(self, attempt: Attempt, fetch: Future[Outcome | None]) -> None:
        """Take a worker's answer, which is None if the task did not fit there."""
        try:
            outcome = fetch.result()
        except Exception as error:  # cells catch their own errors, so this one is Dask's
            logger.warning("%s: %r", attempt.task.cells[0].name, error)
            self._lost(attempt)
            return
        if outcome:
            self._done(attempt, outcome)
        else:
            self._end(attempt, try_again=True)

    def _done(self, attempt: Attempt, outcome: Outcome) -> None:
        self._end(attempt)
        self.ended.append((attempt.task, outcome))

    def _lost(self, attempt: Attempt, progressed: bool = False) -> None:
        """Try again after a lost worker, unless that keeps happening with no progress."""
        task = attempt.task
        logger.warning("lost a worker of %s", task.cells[0].name)
        self.losses[task.id] = 0 if progressed else self.losses[task.id] + 1
        if self.losses[task.id] < MOST_LOSSES:
            self._end(attempt, try_again=True)
            return
        reason = f"Its worker was lost {MOST_LOSSES} times. Give workers more memory or walltime."
        self._done(attempt, Outcome.of_failure(task.cells, Failure(reason)))
