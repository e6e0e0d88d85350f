"""Dask's dashboard, which is served on loopback, and the directions for reaching it."""

import getpass
import importlib
import os
import socket
import warnings
from contextlib import suppress

from stefan_sweep.cluster.base import ClusterError

# Dask's other routes include a proxy to the workers, and an API that controls the cluster.
_READ_ONLY_ROUTES = ["distributed.http.scheduler.info", "distributed.http.statics"]
DASK_CONFIG = {
    "distributed.scheduler.http.routes": _READ_ONLY_ROUTES,
    "distributed.scheduler.dashboard.tls.cert": None,
}
_USUAL_PORT = 8787


def require_bokeh() -> None:
    """Raise `ClusterError` unless Bokeh, which draws the dashboard, is installed."""
    try:
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("distributed.dashboard.scheduler")
    except ImportError as error:
        raise ClusterError(
            f"cluster.dashboard needs Bokeh ({error}). Install it with "
            "pip install 'stefan-sweep[dashboard]', or leave the key out."
        ) from None


def directions(port: int) -> str:
    """The dashboard's address, and the ssh command that forwards its port to another machine.

    A compute node is reached through the login node from which its job was submitted.
    """
    user = ""
    with suppress(KeyError, OSError):
        user = f"{getpass.getuser()}@"
    host = socket.gethostname()
    login = os.environ.get("SLURM_SUBMIT_HOST", host)
    jump = f"-J {user}{login} " if login.partition(".")[0] != host.partition(".")[0] else ""
    return (
        f"Dashboard: http://127.0.0.1:{port}/status\n"
        f"From another machine, run  ssh -N -L {_USUAL_PORT}:127.0.0.1:{port} {jump}{user}{host}  "
        f"and open http://127.0.0.1:{_USUAL_PORT}/status"
    )
