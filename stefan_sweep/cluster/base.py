"""The interface that every kind of cluster offers to the dispatcher."""

import asyncio
import atexit
import concurrent.futures
import logging
import threading
from abc import abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stefan_sweep.basics.errors import StefanSweepError

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__package__)


class ClusterError(StefanSweepError):
    """The cluster cannot do any work."""


class WorkerLostError(Exception):
    """A worker left before its result was in."""


@dataclass(frozen=True)
class Resources:
    """Threads and bytes of memory: those that a worker has for cells, or that a task needs."""

    threads: int
    memory: float

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(self.threads + other.threads, self.memory + other.memory)

    def __sub__(self, other: "Resources") -> "Resources":
        return Resources(self.threads - other.threads, self.memory - other.memory)

    def holds(self, memory: float) -> bool:
        """Whether these resources can run a task that needs one thread and `memory` bytes."""
        return self.threads > 0 and self.memory >= memory


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 worker" or "1,200 workers"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Cluster(AbstractContextManager):
    """A Dask client and its workers. Every method may be called from any thread.

    `cleanup` holds all that was started for the cluster, and is closed with it.
    """

    client: "Client"
    workers_checked = True  # whether `workers` has been filled in, after connecting
    complete = True  # whether no worker is away that may yet come back
    paused: frozenset[str] = frozenset()  # addresses of workers that take no new task

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._failure: str | None = None
        self._closed = False
        self._closing = threading.RLock()  # re-entrant, since a signal handler may close too
        self._wake = threading.Event()  # cuts short the background threads' pause
        atexit.register(self.close)

    @abstractmethod
    def workers(self) -> dict[str, Resources]:
        """The resources of each worker that takes tasks and runs our version, by its address."""

    def status(self) -> str:
        """A few words about the workers, for the progress bar."""
        return counted(len(self.workers()), "worker")

    def want(self, workers: int, idle: Collection[str] = ()) -> None:
        """Say how many workers the remaining work can use, and the addresses of long idle ones."""

    def assigned(self) -> dict[str, Collection[str]]:
        """The keys of the tasks that Dask has given to each worker, or nothing if it is silent."""
        with suppress(Exception):  # `check` reports a scheduler that is gone
            return self.client.sync(self.client.processing, callback_timeout=5)
        return {}

    def fetch(self, future: Any) -> concurrent.futures.Future[Any]:
        """Begin to fetch the result of a Dask future or an actor's call, without waiting."""

        async def fetching() -> Any:
            return await future

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(fetching(), loop.asyncio_loop)

    def result(self, future: Any, expected: Callable[[], bool]) -> Any:
        """Wait for a future's result while it is `expected`, and else raise `WorkerLostError`.

        Dask's own timeout will not do. It cancels a transfer that all the client's futures share,
        and every later result then fails.
        """
        fetching = self.fetch(future)
        while not concurrent.futures.wait([fetching], timeout=0.5).done:
            if not expected():
                raise WorkerLostError
        return fetching.result()

    def check(self) -> None:
        """Raise `ClusterError` if the cluster cannot work."""
        if self._closed:
            raise ClusterError("The cluster was closed.")
        if self._failure:
            raise ClusterError(self._failure)

    def close(self) -> None:
        """Release all that was started. A second caller waits for the first."""
        with self._closing:
            if not self._closed:
                self._closed = True
                self._wake.set()
                self._cleanup.close()
                atexit.unregister(self.close)

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _repeat_in_background(self, step: Callable[[], None], interval: float) -> None:
        """Call `step` in a thread until the cluster closes. `check` reports a failure of it."""

        def watch() -> None:
            try:
                while not self._closed:
                    step()
                    self._wake.wait(interval)
                    self._wake.clear()
            except ClusterError as error:
                self._failure = self._failure or str(error)
            except Exception as error:  # a silent death here would hang the run
                if not self._closed:
                    logger.exception("Could not watch the cluster")
                self._failure = self._failure or f"The cluster failed: {error}. See cluster.log."

        threading.Thread(target=watch, name="cluster-watch", daemon=True).start()
