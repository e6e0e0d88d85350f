"""Dask's scheduler and worker, and their settings, cut down to what a sweep needs."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import distributed

from stefan_sweep.basics.folders import temporary_folder

# Results leave a worker at once, so Dask's memory manager and profilers would only cost time.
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
    """Dask's scheduler with no HTTP port, which would admit anyone even under TLS."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Start none. Dask has no setting for this."""


class Worker(distributed.Worker):
    """Dask's worker with no HTTP port, whose process ends as soon as it is closed."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Start none. Dask has no setting for this."""

    async def close(self, *args: Any, reason: str = "", **kwargs: Any) -> None:
        """Exit at once. Dask would wait for running cells, whose results nobody can receive."""
        if self.status in (distributed.Status.init, distributed.Status.failed):
            return  # it failed to start, and the exception is about to be logged
        print(f"The worker stops: {reason}", flush=True)
        os._exit(0)


@contextmanager
def brief_scratch_folder() -> Iterator[str]:
    """A scratch folder that exists only while a scheduler or a worker is constructed.

    Dask insists on one, though we never use it, and a killed process would leave it behind.
    """
    with tempfile.TemporaryDirectory(prefix="stefan-sweep-", dir=temporary_folder()) as folder:
        try:
            yield folder
        finally:
            # Once it is gone, anyone could put modules under its name.
            sys.path[:] = [entry for entry in sys.path if not Path(entry).is_relative_to(folder)]
