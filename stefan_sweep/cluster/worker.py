"""The program of one worker, on this machine or in a job. It lives no longer than its run."""

import argparse
import asyncio
import os
import socket
import sys
from pathlib import Path
from urllib.parse import urlsplit

from stefan_sweep.basics.process import exit_with_parent, limit_library_threads, settle_process
from stefan_sweep.cluster.identity import identity, mismatch

CONNECT_SECONDS = 30


def _read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("scheduler")
    parser.add_argument("--name", required=True)
    parser.add_argument("--nthreads", type=int, required=True)
    parser.add_argument("--memory", type=int, required=True, help="bytes for cells")
    parser.add_argument("--expect", required=True, help="the identity of the run's code")
    parser.add_argument("--key-file", type=Path)
    parser.add_argument("--ports", type=int, nargs=2, default=(0, 0), help="the first and last")
    parser.add_argument("--exit-with-parent", action="store_true", help="when standard input ends")
    # Unknown options are ignored. dask-jobqueue adds some, and so may a run of another version,
    # which must be told of the mismatch and not of an option.
    return parser.parse_known_args()[0]


def _own_address_towards(scheduler: str) -> str:
    """This machine's address on the network that leads to the scheduler."""
    target = urlsplit(scheduler)
    try:
        with socket.socket() as probe:
            probe.settimeout(CONNECT_SECONDS)
            probe.connect((target.hostname, target.port))
            return probe.getsockname()[0]
    except OSError as error:
        sys.exit(
            f"The worker on {socket.gethostname()} cannot connect to the run at {scheduler}: "
            f"{error}. Unless the run has ended, set cluster.interface, cluster.host or "
            "cluster.port to what the compute nodes can reach."
        )


async def _serve(arguments: argparse.Namespace, host: str) -> None:
    """Run a Dask worker that listens only at `host`, until it is closed."""
    # Imported late: NumPy reads the thread limits as it loads.
    import dask

    from stefan_sweep.cluster import dask_servers, tls

    dask.config.set(dask_servers.DASK_CONFIG)
    first_port, last_port = arguments.ports
    with dask_servers.brief_scratch_folder() as scratch:
        worker = dask_servers.Worker(
            arguments.scheduler,
            name=arguments.name,
            nthreads=arguments.nthreads,
            host=host,
            port=range(first_port, last_port + 1),  # it takes the first that is free, and 0 is any
            security=tls.security_from(arguments.key_file),
            local_directory=scratch,
            resources={"threads": arguments.nthreads, "memory": arguments.memory},
            memory_limit=0,  # tasks state what they need, so Dask must not pause or spill
            death_timeout=CONNECT_SECONDS,
        )
    try:
        await worker
    except RuntimeError as error:
        if first_port and not worker.listeners:
            sys.exit(
                f"The worker cannot listen on {host} at any port from {first_port} to {last_port}: "
                f"{error.__cause__}. Widen cluster.worker_ports: each worker on a node needs one."
            )
        raise
    await worker.finished()


def main() -> None:
    """Check that this is the run's code, and then work for the run's scheduler."""
    settle_process()
    for stream in (sys.stdout, sys.stderr):  # its log, which the run reads
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    arguments = _read_arguments()
    if arguments.exit_with_parent:
        exit_with_parent()
    if identity() != arguments.expect:
        sys.exit(mismatch(f"The worker with {sys.executable}", identity(), arguments.expect))
    if arguments.key_file and not os.access(arguments.key_file, os.R_OK):
        sys.exit(
            f"The worker cannot read {arguments.key_file}. Unless the run has ended, "
            "put the results on a disk that the compute nodes share."
        )
    limit_library_threads()
    from stefan_sweep.engines import (
        buffer_pool,  # imported late: NumPy reads those limits as it loads
    )

    buffer_pool.keep_between_runs()
    asyncio.run(_serve(arguments, _own_address_towards(arguments.scheduler)))


if __name__ == "__main__":
    main()
