"""`kind: allocation`: workers as steps of a real job."""

import os
import shlex
import sys

import psutil
import pytest
import xarray as xr

from stefan_sweep.cluster.base import ClusterError
from stefan_sweep.cluster.settings import RUN_OVERHEAD, WORKER_OVERHEAD
from tests.cluster.support import (
    all_ended,
    await_workers,
    failure_of,
    hosted,
    listening,
    on_worker,
    opened,
    wait_until,
)
from tests.slurm.commands import NODE_CORES, jobs, processes_of, slurm_command
from tests.slurm.runs import SPREAD, configure, stored_loss

pytestmark = pytest.mark.slurm

ALLOCATION = {"kind": "allocation", "interface": "lo"}
GB = 2**30


@pytest.fixture
def enter_job(tmp_path_factory, monkeypatch):
    """Gives this process the variables of a job's script."""

    def enter(*options):
        file = tmp_path_factory.mktemp("job") / "variables"
        script = f"env -0 > {file}.new; mv {file}.new {file}; sleep 600"
        job = slurm_command("sbatch", "--parsable", "-o/dev/null", *options, "--wrap", script)
        wait_until(file.exists)
        for name, _, value in (each.partition("=") for each in file.read_text().split("\0")):
            if name.startswith("SLURM"):
                monkeypatch.setenv(name, value)
        return job

    return enter


def steps():
    names = slurm_command("squeue", "--steps", "--noheader", "--format=%j").split()
    return [name for name in names if name != "batch"]


def by_node(cluster):
    addresses = cluster.workers()
    return {on_worker(cluster, at, os.getenv, "SLURMD_NODENAME"): at for at in addresses}


def test_each_node_is_a_worker_with_what_the_job_has_of_it_and_is_restarted_there(
    tmp_path, enter_job, site
):
    site.command("sbatch", "exit 1")
    job = enter_job(
        "--nodelist=n1,n2", "--nodes=2", f"--ntasks={NODE_CORES + 1}", "--mem-per-cpu=1G"
    )
    given = ALLOCATION | {"setup": "export GREETING=hello$#"}
    with opened(given, tmp_path) as cluster:
        addresses = await_workers(cluster, 2)
        resources = {node: cluster.workers()[at] for node, at in by_node(cluster).items()}
        assert {node: each.threads for node, each in resources.items()} == {
            "n1": NODE_CORES,
            "n2": 1,
        }
        assert resources["n1"].memory == NODE_CORES * GB - RUN_OVERHEAD - WORKER_OVERHEAD
        assert resources["n2"].memory == GB - WORKER_OVERHEAD
        assert on_worker(cluster, addresses[0], os.getenv, "GREETING") == "hello0"
        assert all(address.startswith("tls://") for address in addresses)
        workers = [psutil.Process(on_worker(cluster, at, os.getpid)) for at in addresses]
        ports = listening(*workers, *psutil.Process().children())
        assert {port.ip[:4] for port in ports} == {"127."}

        before = by_node(cluster)
        psutil.Process(on_worker(cluster, before["n2"], os.getpid)).kill()
        await_workers(cluster, 2, without=[before["n2"]])
        assert by_node(cluster).keys() == before.keys()
        assert by_node(cluster)["n1"] == before["n1"]
    wait_until(lambda: all_ended(workers) and not steps())
    assert jobs() == [job] and not list(tmp_path.glob("*.pem"))


def test_the_keys_lower_what_the_job_has_but_do_not_raise_it(tmp_path, enter_job):
    enter_job("--nodes=3", "--ntasks-per-node=4", "--mem=2G")
    with opened(ALLOCATION | {"nodes": "2", "cores": "3", "memory": "9GB"}, tmp_path) as cluster:
        await_workers(cluster, 2)
        assert all(
            each.threads == 3 and each.memory < 2 * GB for each in cluster.workers().values()
        )
        assert len(steps()) == 2


def test_a_setup_that_fails_says_why(tmp_path, enter_job):
    enter_job("--nodes=2")
    with opened(ALLOCATION | {"setup": "echo no such module; exit 3"}, tmp_path) as cluster:
        assert "no such module" in failure_of(cluster)


def test_sigkill_leaves_no_step_and_no_key(tmp_path, enter_job):
    enter_job("--nodes=2")
    with hosted(ALLOCATION, tmp_path, ready="2 workers") as host:
        children = psutil.Process(host.pid).children()
        host.kill()
        wait_until(lambda: not steps() and all_ended(children))
    assert not list(tmp_path.rglob("*.pem"))


def test_outside_a_job_it_says_how_to_get_one(tmp_path):
    with pytest.raises(ClusterError, match="stefan-sweep submit"):
        opened(ALLOCATION, tmp_path)


def test_a_users_own_job_that_outlives_a_node_goes_on_with_the_others(
    tmp_path, kill_node, local_loss
):
    configure(tmp_path, ALLOCATION, SPREAD)
    command = shlex.join([sys.executable, "-m", "stefan_sweep", "run", "my.yaml"])
    options = ("--nodes=3", "--mem=3G", "--no-kill", f"--chdir={tmp_path}", "--output=job.log")
    job = slurm_command("sbatch", "--parsable", *options, "--wrap", command)
    log = tmp_path / "out/logs/run.log"
    wait_until(lambda: log.exists() and " simulated " in log.read_text())
    kill_node("n2", processes_of(job, "n2"))
    wait_until(lambda: not jobs("RUNNING"))
    assert (tmp_path / "out/report.html").exists(), (tmp_path / "job.log").read_text()
    xr.testing.assert_equal(stored_loss(tmp_path), local_loss.sel(seed=SPREAD["seed"]))
