"""The run's own scheduler. It lives in the run's process, so it cannot outlive the run."""

import asyncio
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin
from distributed.utils import LoopRunner, sync

from stefan_sweep.cluster import dashboard, nodes
from stefan_sweep.cluster.base import ClusterError, Room

CLOSE_SECONDS = 3
LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = "0.0.0.0"


class Roll(SchedulerPlugin):
    """Which workers are connected, as the scheduler itself learns it.

    It takes no lock, since a signal handler may close the cluster in the middle of a reading.
    """

    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._present: dict[str, tuple[str, Room]] = {}
        self._seen: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        state = scheduler.workers[worker]
        room = Room(state.nthreads, state.resources.get("memory", 0))
        self._present[worker] = state.name, room
        self._seen.add(state.name)
        self.on_change()

    def remove_worker(self, scheduler: Any, worker: str, **details: Any) -> None:
        self._present.pop(worker, None)
        self.on_change()

    def rooms(self) -> dict[str, Room]:
        return {address: room for address, (_, room) in self._present.copy().items()}

    def names_at(self, addresses: Collection[str]) -> set[str]:
        return {name for address, (name, _) in self._present.copy().items() if address in addresses}

    def names(self) -> tuple[set[str], set[str]]:
        """Of the workers that are connected, and of all that ever were."""
        seen = self._seen.copy()  # first, or a newcomer could pass for lost
        return {name for name, _ in self._present.copy().values()}, seen


@contextmanager
def running_scheduler(
    host: str, port: int, key_file: Path | None, roll: Roll, has_dashboard: bool
) -> Iterator[tuple[Client, Scheduler]]:
    """A new scheduler, and a client of it."""
    security = nodes.security_from(key_file)
    protocol = "tls" if key_file else "tcp"
    # Dask guesses an address by the route to the internet. Our workers are told theirs.
    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")

    async def start() -> Scheduler:
        with dask.config.set(nodes.DASK_CONFIG | (dashboard.DASK_CONFIG if has_dashboard else {})):
            with nodes.passing_scratch_folder() as scratch:
                scheduler = (Scheduler if has_dashboard else nodes.Scheduler)(
                    host=host,
                    port=port,
                    protocol=protocol,
                    security=security,
                    dashboard=has_dashboard,
                    dashboard_address=f"{LOOPBACK}:0",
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
                yield client, scheduler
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
