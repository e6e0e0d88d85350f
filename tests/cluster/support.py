"""What the tests of every kind of cluster share."""

import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import stefan_sweep
from stefan_sweep.cluster.base import Cluster, ClusterError
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.reading import read_cluster

PATIENCE = 200  # long, since only a failing test waits it out

# A run in miniature, which holds its cluster in the way that Snakemake's process does.
_HOST = """
import asyncio, logging, sys, time
from pathlib import Path
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.reading import read_cluster

print("main was run", flush=True)

async def main():
    cluster = open_cluster(read_cluster({given!r}, Path()), 1, Path({logs!r}))
    cluster.want(99)
    while {ready!r} not in cluster.status():
        cluster.check()
        time.sleep(0.05)
    busy = [cluster.client.submit(time.sleep, 600, workers=[at]) for at in cluster.workers()]
    for chatty in ("distributed.client", "distributed.gc", "distributed.scheduler", "asyncio"):
        logging.getLogger(chatty).error("chatter")
    time.sleep(0.2)
    print("ready", flush=True)
    time.sleep(600)

try:
    asyncio.new_event_loop().run_until_complete(main())
except KeyboardInterrupt:
    sys.exit(130)
"""


def wait_until(condition: Callable, seconds: float = PATIENCE):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.05)
    return value


def opened(given: dict, logs: Path, cores: int = 1) -> Cluster:
    """The cluster of the block `given`, with its logs in `logs`."""
    return open_cluster(read_cluster(given, logs), cores, logs)


def await_workers(cluster: Cluster, count: int = 1, without=()) -> list[str]:
    """The workers' addresses, once there are `count` and none is among those `without`."""

    def arrived():
        cluster.check()
        addresses = list(cluster.workers())
        return len(addresses) == count and not set(addresses) & set(without) and addresses

    return wait_until(arrived)


def failure_of(cluster: Cluster) -> str:
    """The message with which the cluster fails."""
    with pytest.raises(ClusterError) as caught:
        wait_until(cluster.check)
    return str(caught.value)


def on_worker(cluster: Cluster, address: str, function: Callable, *arguments):
    future = cluster.client.submit(function, *arguments, workers=[address], pure=False)
    return future.result(timeout=PATIENCE)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in held]


def listening(*processes: psutil.Process) -> list:
    return [
        connection.laddr
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]


def all_ended(processes: list[psutil.Process]) -> bool:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def other_version(folder: Path) -> Path:
    """A folder for PYTHONPATH, with a copy of the package that is version 0.0.1."""
    package = folder / "other" / "stefan_sweep"
    shutil.copytree(Path(stefan_sweep.__file__).parent, package)
    (package / "version.py").write_text('__version__ = "0.0.1"\n')
    return package.parent


@contextmanager
def hosted(given: dict, folder: Path, ready: str = "1 worker") -> Iterator[subprocess.Popen]:
    """Another process whose cluster is busy, and shows `ready` in its status."""
    script = folder / "host.py"
    script.write_text(_HOST.format(given=given, logs=str(folder / "logs"), ready=ready))
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as host:
        try:
            assert [host.stdout.readline() for _ in range(2)] == ["main was run\n", "ready\n"]
            yield host
        finally:
            host.kill()
