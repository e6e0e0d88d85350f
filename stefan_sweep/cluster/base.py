"""What every kind of cluster offers to the dispatcher."""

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
class Room:
    """The threads and bytes that a worker has for cells, or that a task takes of them."""

    threads: int
    memory: float

    def __add__(self, other: "Room") -> "Room":
        return Room(self.threads + other.threads, self.memory + other.memory)

    def __sub__(self, other: "Room") -> "Room":
        return Room(self.threads - other.threads, self.memory - other.memory)

    def holds(self, memory: float) -> bool:
        return self.threads > 0 and self.memory >= memory


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Cluster(AbstractContextManager):
    """A Dask client and its workers. Every method may be called from any thread."""

    client: "Client"
    surveyed = True  # whether the workers that were there at the start are known
    complete = True  # whether no worker is away that may yet come back
    paused: frozenset[str] = frozenset()  # they take no new task, but finish those they have

    def __init__(self, resources: ExitStack) -> None:
        self._resources = resources
        self._failure: str | None = None
        self._closed = False
        self._closing = threading.RLock()  # re-entrant, since a signal handler may close too
        self._wake = threading.Event()
        atexit.register(self.close)

    @abstractmethod
    def workers(self) -> dict[str, Room]:
        """The workers that take tasks and run our version, by address."""

    def status(self) -> str:
        """A few words for the progress bar."""
        return counted(len(self.workers()), "worker")

    def want(self, workers: int, idle: Collection[str] = ()) -> None:
        """Say how many workers the remaining work can use, and which have long had none of it."""

    def assigned(self) -> dict[str, Collection[str]]:
        """The keys of the tasks that Dask has given to each worker. Empty if it does not say."""
        with suppress(Exception):  # `check` reports a scheduler that is gone
            return self.client.sync(self.client.processing, callback_timeout=5)
        return {}

    def fetch(self, future: Any) -> concurrent.futures.Future[Any]:
        """The result of a Dask future or an actor's, on its way."""

        async def fetching() -> Any:
            return await future

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(fetching(), loop.asyncio_loop)

    def result(self, future: Any, expected: Callable[[], bool]) -> Any:
        """Wait for a result for as long as it can be `expected`.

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
                self._resources.close()
                atexit.unregister(self.close)

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _keep_watch(self, look: Callable[[], None], interval: float) -> None:
        """Call `look` in the background, until it fails or the cluster closes."""

        def watch() -> None:
            try:
                while not self._closed:
                    look()
                    self._wake.wait(interval)
                    self._wake.clear()
            except ClusterError as error:
                self._failure = self._failure or str(error)
            except Exception as error:  # a silent death here would hang the run
                if not self._closed:
                    logger.exception("Could not watch the cluster")
                self._failure = self._failure or f"The cluster failed: {error}. See cluster.log."

        threading.Thread(target=watch, name="cluster-watch", daemon=True).start()
