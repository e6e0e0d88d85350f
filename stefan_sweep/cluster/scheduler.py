"""The run's own Dask scheduler. It lives in the run's process, so it cannot outlive the run."""

import asyncio
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import Client, Scheduler, SchedulerPlugin
from distributed.comm import connect
from distributed.utils import LoopRunner, sync

from stefan_sweep.cluster import dashboard, dask_servers, tls
from stefan_sweep.cluster.base import ClusterError, Resources

CLOSE_SECONDS = 3
# How long we try to connect to a worker that joins. Ours wait 30 s to be admitted.
REACH_SECONDS = 20
LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = "0.0.0.0"


async def connection_fault(address: str, seconds: float, options: Mapping[str, Any]) -> str | None:
    """Try for so long to connect to a Dask server, and return the cause if that fails."""
    try:
        # Dask's own timeout does not cover a port that is open but silent.
        attempt = connect(address, timeout=seconds, **options)
        await (await asyncio.wait_for(attempt, seconds + 1)).close()
    except Exception as error:
        return str(error.__cause__ or error).rpartition(">: ")[2] or "it does not answer"
    return None


class WorkerNames(NamedTuple):
    """The names of the workers that are connected at present, and of all that ever were."""

    present: set[str]
    ever: set[str]


class ConnectedWorkers(SchedulerPlugin):
    """A scheduler's plugin that records which workers are connected, and calls `on_change`.

    A worker counts as connected once the scheduler can also connect to it, to fetch its results.
    Otherwise its address and the cause are in `unreachable`, by its name.

    Its readers copy the records and take no lock, since a signal handler may close the cluster
    while one of them is reading.
    """

    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._present: dict[str, tuple[str, Resources]] = {}  # name and resources, by address
        self._ever: set[str] = set()
        self.unreachable: dict[str, str] = {}
        self.arrived: set[str] = set()  # the names of all that have reached the scheduler

    async def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        self.arrived.add(str(state.name))
        # Dask gives the worker no task until this returns, so it cannot be too busy to answer.
        if fault := await connection_fault(worker, REACH_SECONDS, scheduler.connection_args):
            self.unreachable[str(state.name)] = f"{worker}: {fault}"
        else:
            resources = Resources(state.nthreads, state.resources.get("memory", 0))
            self._present[worker] = str(state.name), resources
            self._ever.add(str(state.name))
        self.on_change()

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        self._present.pop(worker, None)
        self.on_change()

    def resources(self) -> dict[str, Resources]:
        """The resources of each connected worker, by its address."""
        return {address: each for address, (_, each) in self._present.copy().items()}

    def names_at(self, addresses: Collection[str]) -> set[str]:
        """The names of the connected workers with these addresses."""
        return {name for address, (name, _) in self._present.copy().items() if address in addresses}

    def names(self) -> WorkerNames:
        ever = self._ever.copy()  # first, or a worker that connects just then would seem lost
        return WorkerNames({name for name, _ in self._present.copy().values()}, ever)


@contextmanager
def running_scheduler(
    host: str, port: int, key_file: Path | None, connected: ConnectedWorkers, has_dashboard: bool
) -> Iterator[tuple[Client, Scheduler]]:
    """Start a scheduler, and yield a client of it and the scheduler itself.

    Port 0 is any free port. With a `key_file`, all connections use TLS.
    """
    security = tls.security_from(key_file)
    protocol = "tls" if key_file else "tcp"
    # Dask guesses an address by the route to the internet. Our workers are told theirs.
    warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")

    async def start() -> Scheduler:
        config = dask_servers.DASK_CONFIG | (dashboard.DASK_CONFIG if has_dashboard else {})
        with dask.config.set(config):
            with dask_servers.brief_scratch_folder() as scratch:
                scheduler = (Scheduler if has_dashboard else dask_servers.Scheduler)(
                    host=host,
                    port=port,
                    protocol=protocol,
                    security=security,
                    dashboard=has_dashboard,
                    dashboard_address=f"{LOOPBACK}:0",
                    plugins=[connected],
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
                with dask.config.set(dask_servers.DASK_CONFIG):
                    opening = connected_client(address, security=security, loop=loop)
                    client = connection.enter_context(opening)
                yield client, scheduler
        finally:
            with suppress(Exception):
                sync(loop, stop)


@contextmanager
def event_loop() -> Iterator[Any]:
    """An event loop in a thread of its own, whatever loop the caller's thread is running."""
    runner = LoopRunner()
    runner.start()
    try:
        yield runner.loop
    finally:
        with suppress(Exception):
            runner.stop(timeout=CLOSE_SECONDS)


@contextmanager
def connected_client(address: str, **options: Any) -> Iterator[Client]:
    """A Dask client that does not become the process's default, and that closes promptly.

    It reaches workers only through the scheduler, whatever the user's Dask settings say.
    """
    client = Client(address, set_as_default=False, direct_to_workers=False, **options)
    try:
        yield client
    finally:
        with suppress(Exception):  # a scheduler that is gone must not hold up the end of a run
            client.close(timeout=CLOSE_SECONDS)
