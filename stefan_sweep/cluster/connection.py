"""Open the cluster that the settings describe."""

import socket
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
from distributed.utils import get_ip_interface

from stefan_sweep.cluster.base import Cluster, ClusterError
from stefan_sweep.cluster.existing import ExistingCluster
from stefan_sweep.cluster.fleet import Fleet
from stefan_sweep.cluster.launcher import Launcher
from stefan_sweep.cluster.local import LocalLauncher
from stefan_sweep.cluster.logs import DASK_LOGGERS, logging_to
from stefan_sweep.cluster.scheduler import EVERY_INTERFACE, LOOPBACK, Roll, running_scheduler
from stefan_sweep.cluster.settings import (
    ClusterSettings,
    ExistingSettings,
    LocalSettings,
    SlurmSettings,
)
from stefan_sweep.cluster.slurm import SlurmLauncher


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
    resources: ExitStack, settings: LocalSettings | SlurmSettings, cores: int, log_folder: Path
) -> Fleet:
    roll, capacity = Roll(), settings.capacity(cores)
    if isinstance(settings, LocalSettings):
        client, port = resources.enter_context(running_scheduler(LOOPBACK, 0, None, roll))
        launcher: Launcher = LocalLauncher(f"tcp://{LOOPBACK}:{port}", capacity)
    else:
        from stefan_sweep.cluster.keys import run_key_file  # a local run needs no cryptography

        own_address = _address_of(settings.interface) if settings.interface else None
        key_file = resources.enter_context(run_key_file(log_folder)) if settings.tls else None
        client, port = resources.enter_context(
            running_scheduler(own_address or EVERY_INTERFACE, settings.port or 0, key_file, roll)
        )
        host = settings.host or own_address or socket.gethostname()
        address = f"{'tls' if key_file else 'tcp'}://{host}:{port}"
        launcher = SlurmLauncher(settings, address, key_file)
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
