"""Whole runs of `stefan-sweep run` on a real SLURM."""

import os
import re
import shutil
import signal

import psutil
import pytest
import xarray as xr

from tests.cluster.support import PATIENCE, all_ended, other_version, wait_until
from tests.slurm.commands import (
    NODE_CORES,
    NODES,
    ONE_NODE,
    job_field,
    jobs,
    processes_of,
    set_closed_partition,
    slurm_command,
)
from tests.slurm.runs import ENDLESS, STUDY, stored_loss

pytestmark = pytest.mark.slurm


def test_cells_spread_over_two_jobs_give_the_local_numbers(start, local_loss):
    run = start({"jobs": 2}, STUDY | {"seed": [1], "workers": 2})
    xr.testing.assert_equal(run.loss(), local_loss.sel(seed=[1]))
    assert len(re.findall(r" on tls://\S+, tls://", run.log())) == 2


def test_a_cell_spread_over_three_nodes_gives_the_local_numbers(start, local_loss, new_jobs):
    run = start({"jobs": 3, "directives": "--exclusive"}, STUDY | {"seed": [1], "workers": 3})
    xr.testing.assert_equal(run.loss(), local_loss.sel(seed=[1]))
    used = [job_field(job, "NodeList") for job in new_jobs()]
    assert sorted(used) == list(NODES)
    assert len(re.findall(r" on (?:tls://\S+, ){2}tls://", run.log())) == 2


@pytest.mark.parametrize("is_power_cut", [False, True], ids=["its daemon", "all of it"])
def test_a_node_that_dies_under_a_spread_cell_changes_no_number(
    start, tmp_path, kill_node, local_loss, is_power_cut
):
    run = start({"jobs": 2, "directives": "--exclusive"}, STUDY | {"workers": 2})
    run.until(lambda: " simulated " in run.log())
    doomed, spared = jobs("RUNNING")
    node, processes = job_field(doomed, "NodeList"), processes_of(doomed)
    paused = [] if is_power_cut else processes_of(spared)
    for process in paused:
        process.suspend()  # so that the sweep outlasts SLURM's wait for the node
    kill_node(node, processes if is_power_cut else ())
    run.until(lambda: doomed not in jobs("RUNNING"))
    for process in paused:
        process.resume()
    assert run.process.wait(PATIENCE) == 0, run.console()
    xr.testing.assert_equal(stored_loss(tmp_path), local_loss)
    assert "lost a worker" in run.log() or not is_power_cut  # a worker can outlive its daemon
    assert set(jobs()) <= {doomed}  # which SLURM keeps until the node is back
    wait_until(lambda: all_ended(processes))


def test_a_run_waits_visibly_in_the_queue_and_gives_the_local_numbers(start, local_loss):
    run = start({"jobs": 2, "queue": "closed", "walltime": "1:00:00"})
    run.until(lambda: "2 jobs queued (PartitionDown)" in run.console())
    assert [job_field(job, "TimeLimit") for job in jobs()] == ["1:00:00"] * 2
    set_closed_partition("UP")
    xr.testing.assert_equal(run.loss(), local_loss)


def test_cancelling_busy_jobs_several_times_changes_no_number(start, local_loss):
    run = start({})
    for count in range(1, 5):
        run.until(lambda count=count: len(run.busy_workers()) == count)
        slurm_command("scancel", *jobs())
    xr.testing.assert_equal(run.loss(), local_loss)
    assert len(run.busy_workers()) == 5


def test_a_job_that_reaches_its_walltime_changes_no_number(start, local_loss):
    run = start({"walltime": 1})
    run.until(run.busy_workers)
    (job,) = jobs()
    for process in processes_of(job):
        process.suspend()  # so that its cell outlasts the minute on any machine
    xr.testing.assert_equal(run.loss(), local_loss)
    assert job_field(job, "State") == "TIMEOUT"


def test_one_core_on_the_login_node_keeps_every_thread_of_the_cluster_busy(start):
    # More threads than Snakemake runs jobs at a time, which is its cores and five.
    run = start({"jobs": 2, "cores": NODE_CORES // 2}, ENDLESS)

    def running():
        text = run.log()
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
    run = start(ONE_NODE | {"jobs": 3, "cores": NODE_CORES}, ENDLESS)
    run.until(lambda: run.busy_workers() and len(jobs("PENDING")) == 2)
    children = psutil.Process(run.process.pid).children(recursive=True)
    processes = children + processes_of(*jobs("RUNNING"))
    os.killpg(run.process.pid, ending)
    if ending == signal.SIGKILL:
        wait_until(lambda: not jobs())
    assert run.end() != 0
    wait_until(lambda: all_ended(processes))
