"""Open the cluster that the settings describe."""

import socket
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
from distributed.utils import get_ip_interface

from stefan_sweep.cluster.base import Cluster, ClusterError, Room
from stefan_sweep.cluster.existing import ExistingCluster
from stefan_sweep.cluster.fleet import Fleet
from stefan_sweep.cluster.local import LocalLauncher
from stefan_sweep.cluster.logs import dask_logging_to
from stefan_sweep.cluster.scheduler import EVERY_INTERFACE, LOOPBACK, Roll, running_scheduler
from stefan_sweep.cluster.settings import (
    Capacity,
    ClusterSettings,
    LocalSettings,
    SlurmSettings,
)
from stefan_sweep.cluster.slurm import SlurmLauncher

__all__ = ["Cluster", "ClusterError", "Room", "open_cluster"]


def open_cluster(settings: ClusterSettings, cores: int, log_folder: Path) -> Cluster:
    """Return without waiting for workers. `cores` sizes a local cluster, and no other.

    Raises `ClusterError` if there can be no client. Later failures come from `Cluster.check`.
    """
    log_folder = log_folder.absolute()
    resources = ExitStack()
    try:
        log_folder.mkdir(parents=True, exist_ok=True)
        resources.enter_context(dask_logging_to(log_folder / "cluster.log"))
        if isinstance(settings, LocalSettings):
            return _open_local(resources, settings.capacity(cores), log_folder)
        if isinstance(settings, SlurmSettings):
            return _open_slurm(resources, settings, settings.capacity(cores), log_folder)
        return ExistingCluster(resources, settings)
    except BaseException as error:
        resources.close()
        if isinstance(error, OSError):
            raise ClusterError(
                f"The cluster cannot start: {error}. Check that {log_folder} and the temporary "
                "folder are writable, and that their disks have space."
            ) from None
        raise


def _open_local(resources: ExitStack, capacity: Capacity, log_folder: Path) -> Fleet:
    roll = Roll()
    client, port = resources.enter_context(running_scheduler(LOOPBACK, 0, None, roll))
    launcher = LocalLauncher(f"tcp://{LOOPBACK}:{port}", capacity)
    resources.enter_context(closing(launcher))
    return Fleet(resources, client, roll, launcher, capacity, log_folder)


def _open_slurm(
    resources: ExitStack, settings: SlurmSettings, capacity: Capacity, log_folder: Path
) -> Fleet:
    # Imported here, so that a local run does not wait for cryptography.
    from stefan_sweep.cluster.keys import run_key_file

    roll = Roll()
    own_address = _address_of(settings.interface) if settings.interface else None
    key_file = resources.enter_context(run_key_file(log_folder)) if settings.tls else None
    client, port = resources.enter_context(
        running_scheduler(own_address or EVERY_INTERFACE, settings.port or 0, key_file, roll)
    )
    host = settings.host or own_address or socket.gethostname()
    launcher = SlurmLauncher(settings, f"{'tls' if key_file else 'tcp'}://{host}:{port}", key_file)
    resources.enter_context(closing(launcher))
    return Fleet(resources, client, roll, launcher, capacity, log_folder)


def _address_of(interface: str) -> str:
    try:
        return get_ip_interface(interface)
    except ValueError:
        raise ClusterError(
            f"cluster.interface = {interface} has no IPv4 address on {socket.gethostname()}. "
            f"Leave it out, or use one of: {', '.join(psutil.net_if_addrs())}."
        ) from None
