"""What every kind of cluster offers to the dispatcher."""

import asyncio
import atexit
import concurrent.futures
import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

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
    """The threads and bytes that a connected worker has for cells."""

    threads: int
    memory: int


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Cluster(ABC):
    """A Dask client and its workers. Every method may be called from any thread."""

    client: "Client"

    def __init__(self, resources: ExitStack) -> None:
        self._resources = resources
        self._failure: str | None = None
        self._closed = False
        self._closing = threading.RLock()  # re-entrant, since a signal handler may close too
        self._wake = threading.Event()
        atexit.register(self.close)

    @abstractmethod
    def workers(self) -> dict[str, Room]:
        """The connected workers that run our version, by address."""

    def status(self) -> str:
        """A few words for the progress bar."""
        return counted(len(self.workers()), "worker")

    def want(self, workers: int) -> None:  # noqa: B027 (only a queue has anything to save)
        """Say how many workers the remaining work can use."""

    def result(self, future: Any, expected: Callable[[], bool]) -> Any:
        """Wait for a Dask future or an actor's, for as long as its result can be `expected`.

        Dask's own timeout will not do. It cancels a transfer that all the client's futures share,
        and every later result then fails.
        """

        async def fetch() -> Any:
            return await future

        loop: Any = self.client.loop
        fetching = asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)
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

    def __enter__(self) -> Self:
        return self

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
