"""A scheduler that someone else runs. Its workers are checked, and never started or stopped."""

import asyncio
import json
import time
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import dask
import distributed
from distributed.utils import sync
from distributed.versions import VersionMismatchWarning

from stefan_sweep.cluster.base import Cluster, ClusterError, Resources
from stefan_sweep.cluster.identity import identity, mismatch
from stefan_sweep.cluster.machine import usable_memory
from stefan_sweep.cluster.scheduler import (
    REACH_SECONDS,
    connected_client,
    connection_fault,
    event_loop,
)
from stefan_sweep.cluster.settings import ExistingSettings, memory_for_cells

CONNECT_SECONDS = 15
ANSWER_SECONDS = 60


class ExistingCluster(Cluster):
    """The cluster of `kind: existing`, or of a Dask client that the user has passed in.

    Two background threads follow it. One asks the scheduler which workers are running or paused.
    The other checks that each new worker can be reached, and asks for its version and resources.
    """

    def __init__(self, cleanup: ExitStack, settings: ExistingSettings) -> None:
        timeout = min(CONNECT_SECONDS, settings.start_timeout)
        if settings.client is not None:
            self._address, self.client = settings.client.scheduler.address, settings.client
        else:
            self._address = settings.address or _address_in(settings.scheduler_file, timeout)
            self.client = _connect(cleanup, self._address, settings, timeout)
        super().__init__(cleanup)
        self._start_timeout = settings.start_timeout
        self._running: frozenset[str] | None = None  # addresses, once the scheduler has answered
        self._verified: dict[str, Resources] = {}  # the workers known to run our version
        self.workers_checked = False
        self._peak_workers = 0
        self._last_had_workers = self._last_had_all = time.monotonic()
        # In two threads, so that a worker that is slow to answer cannot hide the loss of another.
        self._repeat_in_background(self._poll_scheduler, interval=0.2)
        self._repeat_in_background(self._check_new_workers, interval=0.1)

    def workers(self) -> dict[str, Resources]:
        running = self._running or ()
        return {address: each for address, each in self._verified.items() if address in running}

    def status(self) -> str:
        if not (count := len(self.workers())):
            return f"waiting for workers at {self._address}"
        return super().status() + ("" if self.complete else f", {self._peak_workers - count} away")

    def _poll_scheduler(self) -> None:
        """Learn which workers are running, and fail if none has been for `start_timeout`.

        The scheduler's version is checked too, since it unpacks each task and so needs the package.
        """
        ask = partial(
            self.client.sync, self.client.run_on_scheduler, callback_timeout=ANSWER_SECONDS
        )
        try:
            theirs, running, paused = ask(_describe_scheduler)
        except Exception as error:  # a client that has lost its scheduler fails in many ways
            if self._running is not None or isinstance(error, OSError):
                self._running = frozenset()
                raise self._lost_scheduler() from None
            theirs = error
        _require_our_version(f"The scheduler at {self._address}", theirs)
        self._peak_workers, now = (
            max(self._peak_workers, len(running) + len(paused)),
            time.monotonic(),
        )
        if has_all := len(self._verified.keys() & running) == self._peak_workers:
            self._last_had_all = now
        self.complete = has_all or now - self._last_had_all > self._start_timeout
        self.paused, self._running = frozenset(paused), frozenset(running)
        if self.workers():
            self._last_had_workers = now
        elif now - self._last_had_workers > self._start_timeout:
            raise ClusterError(
                f"The scheduler at {self._address} has had no worker that takes tasks for "
                f"{self._start_timeout} s. Start some with `dask worker`, "
                "or raise cluster.start_timeout."
            )

    def _lost_scheduler(self) -> ClusterError:
        return ClusterError(
            f"The scheduler at {self._address} no longer answers. "
            "Start it again, and run the same command to resume."
        )

    def _check_new_workers(self) -> None:
        """Record the resources of each worker that is new, and fail if it has another version."""
        if (running := self._running) is None:
            return
        connected = running | self.paused
        verified = {key: each for key, each in self._verified.items() if key in connected}
        answers = {}
        try:
            if new := self._reachable(list(running - verified.keys())):
                answers = self.client.run(describe_worker, workers=new, on_error="return")
        except OSError:
            raise self._lost_scheduler() from None
        for address, answer in answers.items():
            if not isinstance(answer, OSError):  # else it has left, or is asked again next time
                theirs = answer if isinstance(answer, Exception) else answer[0]
                _require_our_version(f"The worker at {address}", theirs)
                verified[address] = answer[1]
        self._verified, self.workers_checked = verified, True

    def _reachable(self, workers: list[str]) -> list[str]:
        """Those of these workers that answer a connection. Fails if a live one cannot be reached.

        Dask would give that one tasks, and we cannot stop it, so no other worker makes up for it.
        """
        if not workers:
            return []
        client, seconds = self.client, min(REACH_SECONDS, self._start_timeout / 3)
        faults, silent = client.run_on_scheduler(_try_workers_on_scheduler, workers, seconds)
        answering = [address for address in workers if address not in silent]
        who, remedy = "The scheduler", ""
        if client.direct_to_workers and not faults:  # a user's client may pass the scheduler by
            faults = client.sync(_connection_faults, answering, seconds, client.connection_args)
            who, remedy = "Your client", " Or make the client with direct_to_workers=False."
        for address, fault in faults.items():
            raise ClusterError(
                f"{who} cannot connect to the worker at {address}: {fault}. Results need that "
                "connection, which a firewall may bar. Start the workers where they can be "
                f"reached, with `dask worker --worker-port` or `--interface`.{remedy}"
            )
        return answering


async def _connection_faults(
    addresses: list[str], seconds: float, options: Mapping[str, Any]
) -> dict[str, str]:
    """The cause for each of these addresses that takes no connection in so many seconds."""
    faults = await asyncio.gather(*(connection_fault(at, seconds, options) for at in addresses))
    return {address: fault for address, fault in zip(addresses, faults, strict=True) if fault}


async def _try_workers_on_scheduler(
    workers: list[str], seconds: float, dask_scheduler: distributed.Scheduler
) -> tuple[dict[str, str], list[str]]:
    """On the scheduler: the faults of live workers that it cannot reach, and the silent workers.

    A worker is silent if its heartbeat has stopped too. It is then busy or gone, and not barred.
    """
    faults = await _connection_faults(workers, seconds, dask_scheduler.connection_args)
    lately = time.time() - seconds / 2
    live = {at for at, worker in dask_scheduler.workers.items() if worker.last_seen > lately}
    return {at: faults[at] for at in faults.keys() & live}, list(faults.keys() - live)


def _describe_scheduler(dask_scheduler: distributed.Scheduler) -> tuple[str, list[str], list[str]]:
    """On the scheduler: its version, its running workers, and those that are paused or leaving."""
    running = [worker.address for worker in dask_scheduler.running]
    return identity(), running, list(dask_scheduler.workers.keys() - running)


def describe_worker(dask_worker: distributed.Worker) -> tuple[str, Resources]:
    """On a worker: its version, and its resources for cells.

    Cells must stay below the share of its memory at which Dask pauses or kills it.
    """
    manager = dask_worker.memory_manager
    shares = (manager.memory_pause_fraction, dask.config.get("distributed.worker.memory.terminate"))
    share = min(share or 1 for share in shares)
    memory = memory_for_cells(int(share * (manager.memory_limit or usable_memory())))
    return identity(), Resources(dask_worker.state.nthreads, memory)


def _require_our_version(who: str, theirs: str | Exception) -> None:
    """Raise `ClusterError` unless `theirs` is our identity, and not an error in loading it."""
    if isinstance(theirs, Exception):
        raise ClusterError(
            f"{who} cannot load this version of stefan-sweep: {theirs}. "
            f"Install {identity()} there, and start it again."
        )
    if theirs != identity():
        raise ClusterError(mismatch(who, theirs, identity()))


def _address_in(scheduler_file: Path | None, timeout: float) -> str:
    """The address in a scheduler's file, which a new scheduler may take `timeout` to write."""
    assert scheduler_file is not None
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(scheduler_file.read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            if time.monotonic() > deadline:
                cause = error.strerror if isinstance(error, OSError) else "it holds no address"
                raise ClusterError(
                    f"cluster.scheduler_file = {scheduler_file} cannot be used: {cause}. "
                    "Start `dask scheduler --scheduler-file` with that path first."
                ) from None
        time.sleep(0.1)


def _security(settings: ExistingSettings) -> distributed.Security:
    """Dask's security settings for the config's TLS files, once they are known to load."""
    if settings.tls_cert is None:
        return distributed.Security()
    security = distributed.Security(
        require_encryption=True,
        tls_ca_file=str(settings.tls_ca_file),
        tls_client_cert=str(settings.tls_cert),
        tls_client_key=settings.tls_key and str(settings.tls_key),
    )
    try:
        security.get_connection_args("client")
    except OSError as error:
        files = filter(None, (settings.tls_ca_file, settings.tls_cert, settings.tls_key))
        raise ClusterError(
            f"The TLS files {', '.join(map(str, files))} cannot be loaded: {error}. "
            "Check cluster.tls_ca_file, tls_cert and tls_key."
        ) from None
    return security


def _connect(
    cleanup: ExitStack, address: str, settings: ExistingSettings, timeout: float
) -> distributed.Client:
    """A client of the scheduler at `address`, which `cleanup` will close."""
    security = _security(settings)
    if "://" not in address:
        address = f"{'tls' if security.require_encryption else 'tcp'}://{address}"
    loop = cleanup.enter_context(event_loop())
    try:
        # A Dask client would wait for ever on a port that is open but silent.
        options = security.get_connection_args("client")
        if fault := sync(loop, connection_fault, address, timeout, options):
            raise OSError(fault)
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = connected_client(
                address, security=security, loop=loop, timeout=CONNECT_SECONDS
            )
            return cleanup.enter_context(client)
    except Exception as error:
        raise ClusterError(
            f"The scheduler at {address} cannot be reached: {error}. Check that it is running, "
            "that this is its address, and that the TLS files are given if it uses TLS."
        ) from None
