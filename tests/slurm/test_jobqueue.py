"""`kind: jobqueue` on a real SLURM."""

import os
import sys

import pytest
import xarray as xr

from tests.cluster.support import (
    await_workers,
    on_worker,
    opened,
    wait_until,
)
from tests.slurm.commands import SMALL_JOB, job_field, jobs, slurm_command

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("jobqueue_yaml")]

KIND = {"kind": "jobqueue", "manager": "slurm"}


def test_a_run_gives_the_local_numbers(start, local_loss):
    run = start(KIND | {"jobs": 2})
    xr.testing.assert_equal(run.loss(), local_loss)
    assert {address[:6] for address in run.busy_workers()} == {"tls://"}


@pytest.mark.filterwarnings("error::FutureWarning")
@pytest.mark.parametrize(
    ("directives", "prologue"),
    [("job-extra-directives", "job-script-prologue"), ("job-extra", "env-extra")],
)
def test_the_sites_file_fills_in_what_the_config_leaves_open(
    tmp_path, jobqueue_yaml, directives, prologue
):
    site = {"cores": 3, "memory": "2GiB", "queue": "brief", "walltime": "00:04:00"}
    site |= {"account": "theirs", "interface": "lo", "processes": 3}
    site |= {directives: ["--comment=site"], prologue: ["export A=site"]}
    jobqueue_yaml(slurm=site)
    given = KIND | {"account": "ours", "directives": "--constraint=on-n2", "setup": "A=$A+ours"}
    with opened(given, tmp_path) as cluster:
        (address,), (job,) = await_workers(cluster), jobs()
        fields = "NumCPUs MinMemory Partition TimeLimit Account Comment NodeList"
        found = [job_field(job, field) for field in fields.split()]
        assert found == ["3", "2G", "brief", "4:00", "ours", "site", "n2"]
        assert cluster.workers()[address].threads == 3
        assert on_worker(cluster, address, os.getenv, "A") == "site+ours"
    assert not jobs()


def test_the_cluster_grows_with_the_work_replaces_a_job_and_shrinks(tmp_path):
    with opened(SMALL_JOB | KIND | {"jobs": "9"}, tmp_path) as cluster:
        cluster.want(1)
        (first,) = await_workers(cluster)
        cluster.want(2)
        await_workers(cluster, 2)
        slurm_command("scancel", on_worker(cluster, first, os.getenv, "SLURM_JOB_ID"))
        idle, busy = await_workers(cluster, 2, without=[first])
        cluster.want(1, idle=[idle])
        assert await_workers(cluster) == [busy]
        wait_until(lambda: len(jobs()) == 1)
    assert not jobs()


def test_paths_reach_the_job_as_text(tmp_path, monkeypatch):
    folder = tmp_path / "a b; touch x $(touch y) 'q' \"%j\""
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "env").symlink_to(sys.prefix)
    python = ["env", "A=b c", str(folder / "env/bin/python")]
    with opened(SMALL_JOB | KIND | {"python": python}, folder) as cluster:
        assert on_worker(cluster, *await_workers(cluster), os.getenv, "A") == "b c"
    made = {path.name for path in [*tmp_path.iterdir(), *folder.iterdir()]}
    assert made == {folder.name, "env", "cluster.log", "job.sh", "worker-1.log"}
