"""Opening the cluster that the settings describe: its scheduler, launcher and log."""

import os
import socket
import sys
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import psutil
from distributed.utils import get_ip_interface

from stefan_sweep.basics.process import with_our_path
from stefan_sweep.cluster import dashboard
from stefan_sweep.cluster.base import Cluster, ClusterError
from stefan_sweep.cluster.existing import ExistingCluster
from stefan_sweep.cluster.jobs import QueueLauncher
from stefan_sweep.cluster.launcher import Launcher, SchedulerAccess
from stefan_sweep.cluster.logs import DASK_LOGGERS, logging_to
from stefan_sweep.cluster.processes import ProcessLauncher, StepLauncher
from stefan_sweep.cluster.scheduler import (
    EVERY_INTERFACE,
    LOOPBACK,
    ConnectedWorkers,
    running_scheduler,
)
from stefan_sweep.cluster.settings import (
    AllocationSettings,
    ClusterSettings,
    ExistingSettings,
    LocalSettings,
    RemoteSettings,
    SlurmSettings,
)
from stefan_sweep.cluster.supervised import SupervisedCluster
from stefan_sweep.cluster.tls import run_key_file


def open_cluster(settings: ClusterSettings, cores: int, log_folder: Path) -> Cluster:
    """Open a cluster, without waiting for its workers. `cores` sizes a local one, and no other.

    Raises `ClusterError` if it cannot be opened. Later failures come from `Cluster.check`.
    """
    log_folder = log_folder.absolute()
    cleanup = ExitStack()
    try:
        line_format = "%(name)s %(levelname)s %(message)s"
        cleanup.enter_context(logging_to(log_folder / "cluster.log", DASK_LOGGERS, line_format))
        if isinstance(settings, ExistingSettings):
            return ExistingCluster(cleanup, settings)
        return _open_supervised(cleanup, settings, cores, log_folder)
    except BaseException as error:
        cleanup.close()
        if isinstance(error, OSError):
            raise ClusterError(
                f"The cluster cannot start: {error}. Check that {log_folder} and the temporary "
                "folder are writable, and that their disks have space."
            ) from None
        raise


def _open_supervised(
    cleanup: ExitStack,
    settings: LocalSettings | SlurmSettings | AllocationSettings,
    cores: int,
    log_folder: Path,
) -> SupervisedCluster:
    """Start the run's own scheduler, and the launcher that suits the kind of cluster."""
    if settings.dashboard:
        dashboard.require_bokeh()
    capacity = settings.capacity(cores)
    lacks_job = isinstance(settings, AllocationSettings) and not settings.resources_by_node()
    if capacity is None or lacks_job:
        raise ClusterError(
            "cluster.kind = allocation uses the nodes of the SLURM job that it runs in, and this "
            "is no job. Start it with `stefan-sweep submit`, or inside sbatch or salloc."
        )
    listen_on, host, port, key_file, worker_ports = LOOPBACK, LOOPBACK, 0, None, None
    if isinstance(settings, RemoteSettings):
        own_address = _address_of(settings.interface) if settings.interface else None
        listen_on, port = own_address or EVERY_INTERFACE, settings.port or 0
        host = _configured_host(settings) or own_address or socket.gethostname()
        key_file = cleanup.enter_context(run_key_file(log_folder)) if settings.tls else None
        worker_ports = settings.worker_ports
    connected = ConnectedWorkers()
    client, scheduler = cleanup.enter_context(
        running_scheduler(listen_on, port, key_file, connected, settings.dashboard)
    )
    address = f"{'tls' if key_file else 'tcp'}://{host}:{scheduler.port}"
    access = SchedulerAccess(address, key_file, worker_ports)
    launcher: Launcher
    if isinstance(settings, LocalSettings):
        command = partial(access.worker_command, [sys.executable], capacity.per_worker)
        launcher = ProcessLauncher(command, with_our_path(os.environ))
    elif isinstance(settings, AllocationSettings):
        launcher = StepLauncher(settings, access, log_folder)
    else:
        launcher = QueueLauncher(settings, access)
    cleanup.enter_context(closing(launcher))
    if settings.dashboard:
        with suppress(OSError):
            print(dashboard.directions(scheduler.http_server.port), file=sys.stderr, flush=True)
    return SupervisedCluster(cleanup, client, connected, launcher, capacity.workers, log_folder)


def _configured_host(settings: RemoteSettings) -> str | None:
    """The key `host`, unless it names the login node while the run is on a compute node."""
    is_on_node = "SLURMD_NODENAME" in os.environ
    if settings.host and is_on_node and not _is_this_machine(settings.host):
        return None
    return settings.host


def _is_this_machine(host: str) -> bool:
    """Whether a host name or address is one of this machine's."""
    with suppress(OSError), socket.socket() as probe:
        probe.bind((host, 0))
        return True
    return False


def _address_of(interface: str) -> str:
    """The IPv4 address of a network interface, such as ib0."""
    try:
        return get_ip_interface(interface)
    except ValueError:
        raise ClusterError(
            f"cluster.interface = {interface} has no IPv4 address on {socket.gethostname()}. "
            f"Leave it out, or use one of: {', '.join(psutil.net_if_addrs())}."
        ) from None
