"""Dask's scheduler and worker, with only what a sweep needs."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import distributed

from stefan_sweep.basics.folders import temporary_folder

# Results leave a worker at once, so managing their memory and sampling would only cost time.
DASK_CONFIG: dict[str, Any] = {
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.allowed-failures": 0,  # the dispatcher counts and logs the losses
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.worker-ttl": "2 minutes",
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # What a user has set for clusters of their own does not suit this one.
    "distributed.worker.lifetime.duration": None,
    **{
        f"distributed.{node}.{key}": []
        for node in ("client", "scheduler", "worker")
        for key in ("preload", "preload-argv")
    },
}


class Scheduler(distributed.Scheduler):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Dask has no setting for this, and its HTTP port admits anyone, even under TLS."""


class Worker(distributed.Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """None, as for the scheduler."""

    async def close(self, *args: Any, reason: str = "", **kwargs: Any) -> None:
        """Leave at once. Dask would wait for running cells, whose results nobody can receive."""
        if self.status in (distributed.Status.init, distributed.Status.failed):
            return  # the reason is on its way to the log, as an exception
        print(f"The worker stops: {reason}", flush=True)
        os._exit(0)


@contextmanager
def passing_scratch_folder() -> Iterator[str]:
    """Dask insists on a folder that we never use, and that a killed process would leave behind."""
    with tempfile.TemporaryDirectory(prefix="stefan-sweep-", dir=temporary_folder()) as folder:
        try:
            yield folder
        finally:
            # Once it is gone, anyone could put modules under its name.
            sys.path[:] = [entry for entry in sys.path if not Path(entry).is_relative_to(folder)]


def security_from(key_file: Path | None) -> distributed.Security:
    """One file holds the run's key and its certificate, which is its own authority."""
    if key_file is None:
        return distributed.Security(require_encryption=False)
    roles = ("client", "scheduler", "worker")
    certificates = {f"tls_{role}_cert": str(key_file) for role in roles}
    keys = {f"tls_{role}_key": None for role in roles}
    return distributed.Security(True, tls_ca_file=str(key_file), **certificates, **keys)
