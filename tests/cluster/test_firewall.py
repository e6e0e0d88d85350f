"""Real workers that reach their scheduler, and that it cannot reach in turn."""

import socket
import sys

import distributed
import pytest

from stefan_sweep.cluster import existing, scheduler
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.settings import ExistingSettings
from tests.cluster.support import (
    await_workers,
    failure_of,
    free_ports,
    on_worker,
    opened,
    wait_until,
)

pytestmark = pytest.mark.faults

# Has the named worker tell its scheduler a port on which it does not listen.
MISDIRECTION = """
import distributed
construct = distributed.Worker.__init__
def misdirect(self, *arguments, **options):
    if options["name"] == "worker-1":
        options["contact_address"] = "tcp://127.0.0.1:{port}"
    construct(self, *arguments, **options)
distributed.Worker.__init__ = misdirect
"""
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(autouse=True)
def short_attempts(monkeypatch):
    for module in (scheduler, existing):
        monkeypatch.setattr(module, "REACH_SECONDS", 4)


@pytest.fixture(params=["closed", "silent"])
def barred_port(request):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if request.param == "silent":
            held.listen()
        yield held.getsockname()[1]


@pytest.fixture
def first_worker_barred(tmp_path, monkeypatch, barred_port):
    (tmp_path / "sitecustomize.py").write_text(MISDIRECTION.format(port=barred_port))
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])


def test_a_run_that_cannot_reach_its_worker_stops_with_the_remedy(
    tmp_path, barred_port, first_worker_barred
):
    with opened({}, tmp_path) as cluster:
        message = failure_of(cluster)
        assert not cluster.workers()
    assert f"cannot connect to it at tcp://127.0.0.1:{barred_port}: " in message
    assert "cluster.worker_ports" in message


def test_one_worker_that_cannot_be_reached_is_replaced(tmp_path, barred_port, first_worker_barred):
    with opened({"workers": "2"}, tmp_path) as cluster:
        addresses = await_workers(cluster, 2, without=[f"tcp://127.0.0.1:{barred_port}"])
        assert [on_worker(cluster, address, abs, -1) for address in addresses] == [1, 1]
        assert cluster.status() == "2 workers, 1 unreachable (see cluster.log)"


@pytest.fixture
def client():
    """A client of a scheduler that has one sound worker."""
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", **LOOPBACK}
    with (
        distributed.LocalCluster(**options) as running,
        distributed.Client(running, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def barred_worker(client, barred_port):
    async def start():
        contact = f"tcp://127.0.0.1:{barred_port}"
        return await distributed.Worker(
            client.scheduler.address, contact_address=contact, **LOOPBACK
        )

    worker = client.sync(start)
    yield worker
    client.sync(worker.close)


def test_an_existing_cluster_with_one_such_worker_is_refused(tmp_path, client, barred_worker):
    with opened({"kind": "existing", "address": client.scheduler.address}, tmp_path) as cluster:
        message = failure_of(cluster)
    assert f"scheduler cannot connect to the worker at {barred_worker.contact_address}" in message
    assert "--worker-port" in message


def test_a_worker_that_has_fallen_silent_is_not_taken_for_barred(tmp_path, client, barred_worker):
    client.loop.add_callback(barred_worker.periodic_callbacks["heartbeat"].stop)
    with opened({"kind": "existing", "address": client.scheduler.address}, tmp_path) as cluster:
        assert await_workers(cluster) == [client.cluster.workers[0].address]


def test_a_users_client_that_passes_the_scheduler_by_must_reach_the_workers(
    tmp_path, client, monkeypatch
):
    client.direct_to_workers = True
    with open_cluster(ExistingSettings(client=client), 1, tmp_path) as cluster:
        await_workers(cluster)
    # The client's new connections are refused, and the scheduler's are not.
    monkeypatch.setattr(client, "connection_args", {"require_encryption": True})
    with open_cluster(ExistingSettings(client=client), 1, tmp_path) as cluster:
        assert "direct_to_workers=False" in failure_of(cluster)


@pytest.mark.linux
def test_workers_listen_only_on_the_ports_of_the_config(tmp_path, site, jobqueue_yaml):
    site.command("qsub", 'bash "${@: -1}" >/dev/null 2>&1 & echo $call.server')
    for program in ("qselect", "qdel"):
        site.command(program, "")
    given = {"kind": "jobqueue", "manager": "pbs", "cores": 1, "memory": "1GB", "interface": "lo"}
    (port,) = free_ports(1)
    with opened(given | {"jobs": 2, "worker_ports": port}, tmp_path) as cluster:
        assert await_workers(cluster) == [f"tls://127.0.0.1:{port}"]
        logs = tmp_path.glob
        wait_until(lambda: any("cluster.worker_ports" in log.read_text() for log in logs("w*.log")))
