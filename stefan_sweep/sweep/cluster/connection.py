"""Open the cluster that the settings describe."""

from contextlib import ExitStack, closing
from pathlib import Path

from stefan_sweep.sweep.cluster.base import Cluster, ClusterError, Worker
from stefan_sweep.sweep.cluster.fleet import Fleet
from stefan_sweep.sweep.cluster.local import LocalLauncher
from stefan_sweep.sweep.cluster.logs import dask_logging_to
from stefan_sweep.sweep.cluster.scheduler import Roll, running_scheduler
from stefan_sweep.sweep.cluster.settings import ClusterSettings, LocalSettings

__all__ = ["Cluster", "ClusterError", "Worker", "open_cluster"]


def open_cluster(settings: ClusterSettings, cores: int, log_folder: Path) -> Cluster:
    """Return without waiting for workers. `cores` sizes a local cluster, and no other."""
    assert isinstance(settings, LocalSettings)
    resources = ExitStack()
    log_folder.mkdir(parents=True, exist_ok=True)
    resources.enter_context(dask_logging_to(log_folder / "cluster.log"))
    roll, capacity = Roll(), settings.capacity(cores)
    client, port = resources.enter_context(running_scheduler("127.0.0.1", 0, None, roll))
    launcher = LocalLauncher(f"tcp://127.0.0.1:{port}", capacity.threads)
    resources.enter_context(closing(launcher))
    return Fleet(resources, client, roll, launcher, capacity, log_folder)
