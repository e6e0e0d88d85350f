"""The run's own scheduler. It lives in the run's process, so it cannot outlive the run."""

import asyncio
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, SchedulerPlugin
from distributed.utils import LoopRunner, sync

from stefan_sweep.cluster import nodes
from stefan_sweep.cluster.base import ClusterError

CLOSE_SECONDS = 3
LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = "0.0.0.0"


class Roll(SchedulerPlugin):
    """Which workers are connected, as the scheduler itself learns it.

    It takes no lock, since a signal handler may close the cluster in the middle of a reading.
    """

    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._present: dict[str, str] = {}
        self._seen: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._present[worker] = scheduler.workers[worker].name
        self._seen.add(self._present[worker])
        self.on_change()

    def remove_worker(self, scheduler: Any, worker: str, **details: Any) -> None:
        self._present.pop(worker, None)
        self.on_change()

    def addresses(self) -> list[str]:
        return list(self._present.copy())

    def names(self) -> tuple[set[str], set[str]]:
        """Of the workers that are connected, and of all that ever were."""
        seen = self._seen.copy()  # first, or a newcomer could pass for lost
        return set(self._present.copy().values()), seen


@contextmanager
def running_scheduler(
    host: str, port: int, key_file: Path | None, roll: Roll
) -> Iterator[tuple[Client, int]]:
    """A client of a new scheduler, and the scheduler's port."""
    security = nodes.security_from(key_file)
    protocol = "tls" if key_file else "tcp"
    # Dask guesses an address by the route to the internet. Our workers are told theirs.
    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")

    async def start() -> nodes.Scheduler:
        with dask.config.set(nodes.DASK_CONFIG):
            with nodes.passing_scratch_folder() as scratch:
                scheduler = nodes.Scheduler(
                    host=host,
                    port=port,
                    protocol=protocol,
                    security=security,
                    dashboard=False,
                    plugins=[roll],
                    local_directory=scratch,
                    needs_workdir=False,
                )
            return await scheduler

    async def stop() -> None:
        await asyncio.wait_for(scheduler.close(), CLOSE_SECONDS)

    with event_loop() as loop:
        try:
            scheduler = sync(loop, start)
        except RuntimeError as error:
            raise ClusterError(
                f"The run cannot listen for workers on {host}:{port}: {error.__cause__ or error}. "
                "If cluster.port is set, choose another."
            ) from None
        try:
            own_host = LOOPBACK if host == EVERY_INTERFACE else host
            address = f"{protocol}://{own_host}:{scheduler.port}"
            with ExitStack() as connection:
                with dask.config.set(nodes.DASK_CONFIG):
                    opening = connected_client(address, security=security, loop=loop)
                    client = connection.enter_context(opening)
                yield client, scheduler.port
        finally:
            with suppress(Exception):
                sync(loop, stop)


@contextmanager
def event_loop() -> Iterator[Any]:
    """In a thread of its own, whatever loop the caller's thread is running."""
    runner = LoopRunner()
    runner.start()
    try:
        yield runner.loop
    finally:
        with suppress(Exception):
            runner.stop(timeout=CLOSE_SECONDS)


@contextmanager
def connected_client(address: str, **options: Any) -> Iterator[Client]:
    client = Client(address, set_as_default=False, **options)
    try:
        yield client
    finally:
        with suppress(Exception):  # a scheduler that is gone must not hold up the end of a run
            client.close(timeout=CLOSE_SECONDS)
