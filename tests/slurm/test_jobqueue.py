"""A site's jobqueue.yaml, on a real SLURM."""

import os

import pytest

from tests.cluster.support import await_workers, on_worker, opened, wait_until
from tests.slurm.commands import JOBQUEUE, NO_WORKER, SMALL_JOB, job_field, jobs

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("jobqueue_yaml")]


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
    given = JOBQUEUE | {"account": "ours", "directives": "--constraint=on-n2", "setup": "A=$A+ours"}
    with opened(given, tmp_path) as cluster:
        (address,), (job,) = await_workers(cluster), jobs()
        fields = "NumCPUs MinMemory Partition TimeLimit Account Comment NodeList"
        found = [job_field(job, field) for field in fields.split()]
        assert found == ["3", "2G", "brief", "4:00", "ours", "site", "n2"]
        assert cluster.workers()[address].threads == 3
        assert on_worker(cluster, address, os.getenv, "A") == "site+ours"
    assert not jobs()


def test_the_sites_file_shapes_the_header_and_keeps_its_own_logs(tmp_path, jobqueue_yaml):
    site = {"job-cpu": 4, "job-mem": "3G", "project": "theirs", "job-directives-skip": ["-t "]}
    site |= {"log-directory": str(tmp_path / "kept"), "shebang": "#!/bin/bash -e"}
    jobqueue_yaml(slurm=site | {"python": f"echo flags $-; {NO_WORKER}; python"})
    with opened(SMALL_JOB | JOBQUEUE, tmp_path):
        log = tmp_path / "worker-1.log"
        assert "e" in wait_until(lambda: log.exists() and log.read_text()).split()[1]
        (job,) = jobs()
        found = [
            job_field(job, field) for field in ("NumCPUs", "MinMemory", "Account", "TimeLimit")
        ]
        assert found == ["4", "3G", "theirs", "UNLIMITED"]
    assert {file.suffix for file in (tmp_path / "kept").iterdir()} == {".out", ".err"}


def test_only_kind_jobqueue_takes_the_sites_file_and_the_librarys_walltime(
    tmp_path, jobqueue_yaml, kind
):
    jobqueue_yaml(slurm={"account": "theirs"})
    with opened(SMALL_JOB | kind | {"queue": "closed"}, tmp_path):
        (job,) = wait_until(jobs)
        found = [job_field(job, field) for field in ("Account", "TimeLimit")]
    assert found == (["theirs", "30:00"] if kind == JOBQUEUE else ["(null)", "UNLIMITED"])
