"""The cluster layer on real processes of this machine, and on no SLURM at all."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest

from stefan_sweep.basics.folders import ORIGIN_VARIABLE
from stefan_sweep.cluster.base import ClusterError, Resources
from tests.cluster.support import (
    all_ended,
    await_workers,
    failure_of,
    hosted,
    listening,
    on_worker,
    opened,
    other_version,
    wait_until,
)


@pytest.fixture(scope="class")
def pair(tmp_path_factory):
    given = {"workers": "2", "cores": "3", "memory": "64MB"}
    with opened(given, tmp_path_factory.mktemp("logs")) as cluster:
        await_workers(cluster, 2)
        yield cluster


class TestARunningCluster:
    def test_it_has_the_workers_that_were_asked_for(self, pair):
        assert list(pair.workers().values()) == [Resources(threads=3, memory=64 * 2**20)] * 2
        assert list(pair.client.nthreads().values()) == [3, 3]
        assert pair.status() == "2 workers"

    def test_its_client_is_not_the_default(self, pair):
        with pytest.raises(ValueError, match="No clients"):
            distributed.default_client()

    def test_it_listens_on_loopback_only_and_has_no_http_port(self, pair):
        workers = [psutil.Process(pid) for pid in pair.client.run(os.getpid).values()]
        ports = {f"tcp://{ip}:{port}" for ip, port in listening(psutil.Process(), *workers)}
        assert ports == {pair.client.scheduler.address, *pair.workers()}
        assert all(port.startswith("tcp://127.0.0.1:") for port in ports)

    def test_its_workers_give_libraries_one_thread(self, pair):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            assert set(pair.client.run(os.getenv, name).values()) == {"1"}

    def test_dask_does_not_pause_a_worker_whose_cells_fill_its_memory(self, pair):
        def fill(size):
            held = b"x" * size
            time.sleep(0.5)
            return len(held), distributed.get_worker().status.name

        address, worker = next(iter(pair.workers().items()))
        assert on_worker(pair, address, fill, worker.memory) == (worker.memory, "running")


def test_each_lost_worker_is_replaced_and_closing_leaves_no_worker_and_no_port(tmp_path):
    def next_worker():
        addresses.extend(await_workers(cluster, without=addresses))
        return psutil.Process(on_worker(cluster, addresses[-1], os.getpid))

    addresses, ports_before = [], listening(psutil.Process())
    with opened({}, tmp_path) as cluster:
        for ending in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
            next_worker().send_signal(ending)
        (frozen := next_worker()).suspend()
        # What Dask does after two silent minutes.
        unregister = cluster.client.scheduler.unregister
        cluster.client.sync(unregister, address=addresses[-1], stimulus_id="silent")
        last = next_worker()
        assert all_ended([frozen])

        busy = cluster.client.submit(time.sleep, 600)
        wait_until(lambda: busy.key in cluster.client.processing()[addresses[-1]])
        with ThreadPoolExecutor() as threads:
            list(threads.map(lambda _: cluster.close(), range(3)))
        assert all_ended([last])
        assert listening(psutil.Process()) == ports_before
        with pytest.raises(ClusterError, match="closed"):
            cluster.check()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda ending: ending.name)
def test_a_signal_to_the_runs_process_group_ends_its_workers_in_silence(tmp_path, ending):
    with hosted({}, tmp_path) as host:
        workers = psutil.Process(host.pid).children(recursive=True)
        os.killpg(host.pid, ending)
        wait_until(lambda: all_ended(workers))
        assert host.stdout.read() == ""
    assert len(workers) == 1
    assert (tmp_path / "logs/cluster.log").read_text().count("chatter") == 4
    log = (tmp_path / "logs/worker-1.log").read_text()
    assert "main was run" not in log
    assert "KeyboardInterrupt" not in log


def test_a_worker_that_dies_at_its_start_is_quoted(tmp_path, monkeypatch):
    (tmp_path / "distributed.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with opened({}, tmp_path) as cluster:
        assert "ImportError: a broken installation" in failure_of(cluster)


def test_a_package_that_changed_under_the_run_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(other_version(tmp_path)), *sys.path])
    with opened({}, tmp_path) as cluster:
        assert "another version: stefan-sweep 0.0.1" in failure_of(cluster)
        assert not cluster.workers()


def test_a_log_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ClusterError, match=r"file/logs .* writable"):
        opened({}, tmp_path / "file/logs")


SLURM = {"kind": "slurm", "cores": "1", "memory": "1GB", "interface": "lo"}


@pytest.mark.linux
def test_a_machine_without_slurm_says_so_and_keeps_no_key(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match=r"sbatch was not found, and cluster\.kind = slurm"):
        opened(SLURM, tmp_path)
    assert not list(tmp_path.glob("*.pem"))


@pytest.mark.linux
def test_jobs_are_submitted_from_the_users_folder_if_snakemake_had_to_leave_it(
    tmp_path, monkeypatch
):
    for program in ("sbatch", "squeue", "scancel"):
        (tmp_path / program).write_text('#!/bin/sh\necho "refused in $(pwd -P)"; exit 1\n')
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv(ORIGIN_VARIABLE, str(tmp_path))
    with opened(SLURM, tmp_path) as cluster:
        assert f"refused in {tmp_path}\n" in failure_of(cluster)


@pytest.mark.linux
def test_an_unknown_interface_is_refused_with_the_known_ones(tmp_path):
    with pytest.raises(ClusterError, match=r"cluster\.interface = ib99 .* one of: .*lo"):
        opened(SLURM | {"interface": "ib99"}, tmp_path)
