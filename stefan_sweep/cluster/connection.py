"""Open the cluster that the settings describe."""

import os
import socket
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
from distributed import Client, Scheduler
from distributed.utils import get_ip_interface

from stefan_sweep.cluster import dashboard
from stefan_sweep.cluster.base import Cluster, ClusterError
from stefan_sweep.cluster.existing import ExistingCluster
from stefan_sweep.cluster.fleet import Fleet
from stefan_sweep.cluster.launcher import Contact, Launcher
from stefan_sweep.cluster.launchers.local import LocalLauncher
from stefan_sweep.cluster.launchers.slurm_jobs import SlurmLauncher
from stefan_sweep.cluster.launchers.slurm_steps import StepLauncher
from stefan_sweep.cluster.logs import DASK_LOGGERS, logging_to
from stefan_sweep.cluster.scheduler import EVERY_INTERFACE, LOOPBACK, Roll, running_scheduler
from stefan_sweep.cluster.settings import (
    AllocationSettings,
    ClusterSettings,
    ExistingSettings,
    JobqueueSettings,
    LocalSettings,
    RemoteSettings,
    SlurmSettings,
)


def open_cluster(settings: ClusterSettings, cores: int, log_folder: Path) -> Cluster:
    """Return without waiting for workers. `cores` sizes a local cluster, and no other.

    Raises `ClusterError` if there can be no client. Later failures come from `Cluster.check`.
    """
    log_folder = log_folder.absolute()
    resources = ExitStack()
    try:
        form = "%(name)s %(levelname)s %(message)s"
        resources.enter_context(logging_to(log_folder / "cluster.log", DASK_LOGGERS, form))
        if isinstance(settings, ExistingSettings):
            return ExistingCluster(resources, settings)
        return _open_fleet(resources, settings, cores, log_folder)
    except BaseException as error:
        resources.close()
        if isinstance(error, OSError):
            raise ClusterError(
                f"The cluster cannot start: {error}. Check that {log_folder} and the temporary "
                "folder are writable, and that their disks have space."
            ) from None
        raise


def _open_fleet(
    resources: ExitStack,
    settings: LocalSettings | SlurmSettings | AllocationSettings,
    cores: int,
    log_folder: Path,
) -> Fleet:
    if settings.dashboard:
        dashboard.require_bokeh()
    roll, capacity = Roll(), settings.capacity(cores)
    if capacity is None or (isinstance(settings, AllocationSettings) and not settings.rooms()):
        raise ClusterError(
            "cluster.kind = allocation uses the nodes of the SLURM job that it runs in, and this "
            "is no job. Start it with `stefan-sweep submit`, or inside sbatch or salloc."
        )
    launcher: Launcher
    if isinstance(settings, LocalSettings):
        listening = running_scheduler(LOOPBACK, 0, None, roll, settings.dashboard)
        client, scheduler = resources.enter_context(listening)
        launcher = LocalLauncher(Contact(f"tcp://{LOOPBACK}:{scheduler.port}"), capacity.room)
    else:
        client, scheduler, contact = _listen_for_nodes(resources, settings, roll, log_folder)
        if isinstance(settings, AllocationSettings):
            launcher = StepLauncher(settings, contact, log_folder)
        elif isinstance(settings, JobqueueSettings):
            from stefan_sweep.cluster.launchers.jobqueue import JobqueueLauncher

            launcher = JobqueueLauncher(settings, contact, client, scheduler, log_folder)
        else:
            launcher = SlurmLauncher(settings, contact)
    resources.enter_context(closing(launcher))
    if settings.dashboard:
        with suppress(OSError):
            print(dashboard.directions(scheduler.http_server.port), file=sys.stderr, flush=True)
    return Fleet(resources, client, roll, launcher, capacity.workers, log_folder)


def _listen_for_nodes(
    resources: ExitStack, settings: RemoteSettings, roll: Roll, log_folder: Path
) -> tuple[Client, Scheduler, Contact]:
    from stefan_sweep.cluster.keys import run_key_file  # a local run needs no cryptography

    own_address = _address_of(settings.interface) if settings.interface else None
    key_file = resources.enter_context(run_key_file(log_folder)) if settings.tls else None
    listening = running_scheduler(
        own_address or EVERY_INTERFACE, settings.port or 0, key_file, roll, settings.dashboard
    )
    client, scheduler = resources.enter_context(listening)
    host = settings.host
    if host and "SLURMD_NODENAME" in os.environ and not _is_this_machine(host):
        host = None  # it names the login node, and the run is on a compute node
    host = host or own_address or socket.gethostname()
    address = f"{'tls' if key_file else 'tcp'}://{host}:{scheduler.port}"
    return client, scheduler, Contact(address, key_file)


def _is_this_machine(host: str) -> bool:
    with suppress(OSError), socket.socket() as probe:
        probe.bind((host, 0))
        return True
    return False


def _address_of(interface: str) -> str:
    try:
        return get_ip_interface(interface)
    except ValueError:
        raise ClusterError(
            f"cluster.interface = {interface} has no IPv4 address on {socket.gethostname()}. "
            f"Leave it out, or use one of: {', '.join(psutil.net_if_addrs())}."
        ) from None
