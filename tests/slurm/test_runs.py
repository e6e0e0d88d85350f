"""Whole runs of `stefan-sweep run` on a real SLURM."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import xarray as xr
import yaml

from tests.cluster.support import PATIENCE, all_ended, other_version, wait_until
from tests.slurm.commands import (
    NODE_CORES,
    SMALL_JOB,
    job_field,
    jobs,
    set_closed_partition,
    slurm_command,
)

pytestmark = pytest.mark.slurm

STUDY = {
    "density": {"kind": "gamma", "shape": 1.5, "scale": 0.5},
    "alpha": 0.8,
    "horizon": 1.3,
    "n": [100, 200],
    "seed": list(range(1, 9)),
    "particles": "5e5",
}
# Still running whenever a test looks.
ENDLESS = STUDY | {"n": 25600, "seed": list(range(1, 201))}


class Run:
    """The command, in a folder of its own, as a terminal would start it."""

    def __init__(self, folder: Path, cluster: dict, study: dict = STUDY) -> None:
        self.results, self._console = folder / "out", folder / "console.txt"
        config = {"results": "out", "studies": {"mine": study}, "cluster": cluster}
        # Unquoted, as users write a walltime.
        (folder / "my.yaml").write_text(yaml.safe_dump(config).replace("'", ""))
        with self._console.open("w") as console:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "stefan_sweep", "run", "my.yaml", "--cores", "1"],
                cwd=folder,
                stdout=console,
                stderr=console,
                start_new_session=True,
            )

    def console(self) -> str:
        return self._console.read_text()

    def until(self, condition):
        def holds():
            assert self.process.poll() is None, self.console()
            return condition()

        return wait_until(holds)

    def busy_workers(self) -> set[str]:
        """The addresses of all that were ever given a cell."""
        log = self.results / "logs/run.log"
        lines = log.read_text().splitlines(keepends=True) if log.exists() else []
        return {line.split()[-1] for line in lines if " start " in line and line.endswith("\n")}

    def end(self) -> int:
        """Its exit status. However it ends, it leaves no job and no key, and shows no traceback."""
        status = self.process.wait(4 * PATIENCE)
        assert not jobs()
        assert not list(self.results.rglob("*.pem"))
        assert "Traceback" not in self.console()
        return status

    def dataset(self) -> xr.Dataset:
        assert self.end() == 0, self.console()
        return xr.open_zarr(self.results / "mine/dataset.zarr").load()


@pytest.fixture
def start(tmp_path):
    def start(cluster: dict, study: dict = STUDY) -> Run:
        run = Run(tmp_path, SMALL_JOB | cluster, study)
        processes.enter_context(run.process)
        processes.callback(run.process.kill)
        return run

    with ExitStack() as processes:
        yield start


@pytest.fixture(scope="module")
def local_loss(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("local"), {"kind": "local"}).dataset().loss


def processes_of(job: str) -> list[psutil.Process]:
    lines = slurm_command("scontrol", "listpids", job).splitlines()[1:]
    return [psutil.Process(int(line.split()[0])) for line in lines]


def test_cells_spread_over_two_jobs_give_the_local_numbers(start, local_loss):
    run = start({"jobs": 2}, STUDY | {"seed": [1], "workers": 2})
    xr.testing.assert_equal(run.dataset().loss, local_loss.sel(seed=[1]))
    assert (
        len(re.findall(r" on tls://\S+, tls://", (run.results / "logs/run.log").read_text())) == 2
    )


def test_a_run_waits_visibly_in_the_queue_and_gives_the_local_numbers(start, local_loss):
    run = start({"jobs": 2, "queue": "closed", "walltime": "1:00:00"})
    run.until(lambda: "2 jobs queued (PartitionDown)" in run.console())
    assert [job_field(job, "TimeLimit") for job in jobs()] == ["1:00:00"] * 2
    set_closed_partition("UP")
    xr.testing.assert_equal(run.dataset().loss, local_loss)


def test_cancelling_busy_jobs_several_times_changes_no_number(start, local_loss):
    run = start({})
    for count in range(1, 5):
        run.until(lambda count=count: len(run.busy_workers()) == count)
        slurm_command("scancel", *jobs())
    xr.testing.assert_equal(run.dataset().loss, local_loss)
    assert len(run.busy_workers()) == 5


def test_a_job_that_reaches_its_walltime_changes_no_number(start, local_loss):
    run = start({"walltime": 1})
    run.until(run.busy_workers)
    (job,) = jobs()
    for process in processes_of(job):
        process.suspend()  # so that its cell outlasts the minute on any machine
    xr.testing.assert_equal(run.dataset().loss, local_loss)
    assert job_field(job, "State") == "TIMEOUT"


def test_one_core_on_the_login_node_keeps_every_thread_of_the_cluster_busy(start):
    # More threads than Snakemake runs jobs at a time, which is its cores and five.
    run = start({"jobs": 2, "cores": NODE_CORES // 2}, ENDLESS)
    log = run.results / "logs/run.log"

    def running():
        text = log.read_text() if log.exists() else ""
        return text.count(" start ") - text.count(" simulated ")

    run.until(lambda: running() >= NODE_CORES)


@pytest.mark.parametrize(
    ("cluster", "cause"),
    [
        ({"queue": "nowhere"}, "invalid partition"),
        ({"host": "127.0.0.2"}, "cannot connect to the run at tls://127.0.0.2"),
        ({"setup": "export PYTHONPATH=$PWD/other"}, "another version: stefan-sweep 0.0.1"),
    ],
    ids=["rejected", "cannot connect", "other version"],
)
def test_a_cluster_that_cannot_work_ends_the_run_with_the_cause(start, tmp_path, cluster, cause):
    other_version(tmp_path)
    run = start(cluster)
    assert run.end() != 0
    assert cause in run.console()


def test_a_run_that_cannot_store_its_cells_gives_back_its_jobs(start):
    run = start({"jobs": 2, "queue": "closed"})
    run.until(jobs)
    shutil.rmtree(run.results / "cells", ignore_errors=True)
    (run.results / "cells").touch()
    set_closed_partition("UP")
    assert run.end() != 0
    assert run.busy_workers()
    assert "File exists" in run.console()


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda ending: ending.name
)
def test_a_signal_leaves_no_job_and_no_process(start, ending):
    run = start({"jobs": 3, "cores": NODE_CORES}, ENDLESS)
    run.until(lambda: run.busy_workers() and len(jobs("PENDING")) == 2)
    children = psutil.Process(run.process.pid).children(recursive=True)
    processes = children + processes_of(*jobs("RUNNING"))
    os.killpg(run.process.pid, ending)
    if ending == signal.SIGKILL:
        wait_until(lambda: not jobs())
    assert run.end() != 0
    wait_until(lambda: all_ended(processes))
