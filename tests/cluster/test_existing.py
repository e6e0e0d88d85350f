"""The cluster layer on a scheduler and workers that Dask's own commands started."""

import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from stefan_sweep.cluster import existing
from stefan_sweep.cluster.base import ClusterError
from stefan_sweep.cluster.tls import run_key_file
from tests.cluster.support import (
    await_workers,
    failure_of,
    free_ports,
    on_worker,
    opened,
    other_version,
    wait_until,
)

GIVEN = {"kind": "existing", "scheduler_file": "scheduler.json"}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SCHEDULER = ["distributed.cli.dask_scheduler", "--port", "0"]
WORKER = ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", "2", "--memory-limit", "2GB"]


@pytest.fixture
def start(tmp_path):
    def start(*command, **environment):
        process = subprocess.Popen(
            [sys.executable, "-m", *command, *LOOPBACK, "--scheduler-file", "scheduler.json"],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path)} | environment,
            stderr=subprocess.DEVNULL,
        )
        processes.enter_context(process)
        processes.callback(process.kill)
        wait_until((tmp_path / "scheduler.json").exists)
        return process

    with ExitStack() as processes:
        yield start


def test_workers_come_and_go_and_the_scheduler_is_left_running(tmp_path, start):
    with run_key_file(tmp_path) as key:
        tls = ["--protocol", "tls", "--tls-ca-file", key, "--tls-cert", key]
        start(*SCHEDULER, *tls)
        worker = start(*WORKER, *tls)
        given = GIVEN | {"tls_ca_file": key.name, "tls_cert": key.name}
        with opened(given, tmp_path) as cluster:
            (address,) = await_workers(cluster)
            assert cluster.workers()[address].threads == 2
            assert 1e9 < cluster.workers()[address].memory < 0.8 * 2e9, "Dask pauses at 80%"
        with opened(given, tmp_path) as cluster:
            assert on_worker(cluster, await_workers(cluster)[0], os.getpid) == worker.pid
            worker.kill()
            wait_until(lambda: cluster.status().startswith("waiting for workers at tls://"))
            assert not cluster.workers()
        with pytest.raises(ClusterError, match="TLS files"):
            opened(GIVEN | {"start_timeout": "1"}, tmp_path)


@pytest.mark.faults
def test_a_scheduler_that_has_no_workers_or_vanishes_is_reported(tmp_path, start):
    scheduler = start(*SCHEDULER)
    with opened(GIVEN | {"start_timeout": "2"}, tmp_path) as cluster:
        assert "has had no worker" in failure_of(cluster)
    with opened(GIVEN, tmp_path) as cluster:
        scheduler.kill()
        assert "no longer answers" in failure_of(cluster)


def test_a_worker_of_another_version_or_without_the_package_gets_no_cells(tmp_path, start):
    start(*SCHEDULER)
    path = other_version(tmp_path)
    worker = start(*WORKER, PYTHONPATH=str(path))
    with opened(GIVEN, tmp_path) as cluster:
        assert "another version: stefan-sweep 0.0.1" in failure_of(cluster)
        assert not cluster.workers()
        worker.kill()
        wait_until(lambda: not cluster.client.nthreads())
    (path / "stefan_sweep/__init__.py").write_text("raise ModuleNotFoundError('not installed')")
    start(*WORKER, PYTHONPATH=str(path))
    with opened(GIVEN, tmp_path) as cluster:
        assert re.search("cannot load .* stefan-sweep: .*not installed", failure_of(cluster))


def test_a_scheduler_that_is_not_there_is_an_error_and_not_a_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 0.2)
    with pytest.raises(ClusterError, match=r"scheduler_file = .* No such file"):
        opened(GIVEN, tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port in (*free_ports(1), silent.getsockname()[1]):
            with pytest.raises(ClusterError, match=f"127.0.0.1:{port} cannot be reached"):
                opened({"kind": "existing", "address": f"127.0.0.1:{port}"}, tmp_path)
