"""Whole runs of `stefan-sweep run` on a real SLURM."""

import os
import re
import shutil
import signal
import time

import psutil
import pytest
import xarray as xr

from stefan_sweep import Problem, estimate, simulate
from tests.cluster.support import PATIENCE, all_ended, other_version, wait_until
from tests.slurm.commands import (
    JOBQUEUE,
    NODE_CORES,
    NODES,
    ONE_NODE,
    job_field,
    jobs,
    processes_of,
    set_closed_partition,
    slurm_command,
)
from tests.slurm.runs import ENDLESS, SPREAD, STUDY, stored_loss

pytestmark = pytest.mark.slurm


@pytest.mark.long_wait
@pytest.mark.usefixtures("jobqueue_yaml")
def test_a_run_waits_visibly_asks_squeue_seldom_and_gives_the_local_numbers(
    start, site, local_loss
):
    site.command("squeue", 'real "$@"')
    run = start(JOBQUEUE | {"jobs": 2, "queue": "closed", "walltime": "1:00:00"})
    run.until(jobs)
    time.sleep(60)
    assert len(site.calls("squeue")) <= 6
    assert "2 jobs queued (PartitionDown)" in run.console()
    assert [job_field(job, "TimeLimit") for job in jobs()] == ["1:00:00"] * 2
    set_closed_partition("UP")
    xr.testing.assert_equal(run.loss(), local_loss)
    assert {address[:6] for address in run.busy_workers()} == {"tls://"}


@pytest.mark.long_wait
def test_busy_jobs_that_time_out_or_are_cancelled_several_times_change_no_number(start, local_loss):
    run = start({"walltime": 10})
    run.until(run.busy_workers)
    (first,) = jobs()
    for process in processes_of(first):
        process.suspend()  # so that its cell lasts until SLURM looks at the time
    slurm_command("scontrol", "update", f"JobId={first}", "EndTime=now+3")
    for count in range(2, 6):
        run.until(lambda count=count: len(run.busy_workers()) == count)
        slurm_command("scancel", *jobs())
    xr.testing.assert_equal(run.loss(), local_loss)
    assert job_field(first, "State") == "TIMEOUT"
    assert len(run.busy_workers()) == 6


def test_a_cell_spread_over_three_nodes_gives_the_local_numbers(start, local_loss, new_jobs):
    run = start({"jobs": 3, "directives": "--exclusive"}, STUDY | {"seed": [1], "workers": 3})
    xr.testing.assert_equal(run.loss(), local_loss.sel(seed=[1]))
    used = [job_field(job, "NodeList") for job in new_jobs()]
    assert sorted(used) == list(NODES)
    assert len(re.findall(r" on (?:tls://\S+, ){2}tls://", run.log())) == 2


def test_a_new_worker_at_a_lost_ones_port_changes_no_number_of_a_spread_cell(start, local_loss):
    first = 20_000 + os.getpid() % 10_000  # below the ports that Linux hands out
    run = start({"jobs": 2, "worker_ports": f"{first}-{first + 1}"}, SPREAD)
    run.until(run.busy_workers)
    slurm_command("scancel", jobs("RUNNING")[0])
    xr.testing.assert_equal(run.loss(), local_loss.sel(seed=SPREAD["seed"]))
    assert "lost a worker" in run.log()
    assert set(map(int, re.findall(r"tls://[\d.]+:(\d+)", run.log()))) == {first, first + 1}


@pytest.mark.parametrize("is_power_cut", [False, True], ids=["its daemon", "all of it"])
def test_a_node_that_dies_under_a_spread_cell_changes_no_number(
    start, tmp_path, kill_node, local_loss, is_power_cut
):
    run = start({"jobs": 2, "directives": "--exclusive"}, SPREAD)
    run.until(lambda: " simulated " in run.log())
    assert re.search(r" on tls://\S+, tls://", run.log())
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
    xr.testing.assert_equal(stored_loss(tmp_path), local_loss.sel(seed=SPREAD["seed"]))
    assert "lost a worker" in run.log() or not is_power_cut  # a worker can outlive its daemon
    assert set(jobs()) <= {doomed}  # which SLURM keeps until the node is back
    wait_until(lambda: all_ended(processes))


def test_workers_of_another_version_end_the_run_with_that_cause(start, tmp_path):
    run = start({"setup": f"export PYTHONPATH={other_version(tmp_path)}"})
    assert run.end() != 0
    assert "another version: stefan-sweep 0.0.1" in run.console()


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
def test_one_core_keeps_every_thread_busy_until_a_signal_leaves_no_job_or_process(start, ending):
    def cells_running():
        text = run.log()
        return text.count(" start ") - text.count(" simulated ")

    # More threads than Snakemake runs jobs at a time, which is its cores and five.
    run = start(ONE_NODE | {"jobs": 3, "cores": NODE_CORES}, ENDLESS)
    run.until(lambda: cells_running() >= NODE_CORES and len(jobs("PENDING")) == 2)
    children = psutil.Process(run.process.pid).children(recursive=True)
    processes = children + processes_of(*jobs("RUNNING"))
    os.killpg(run.process.pid, ending)
    if ending == signal.SIGKILL:
        wait_until(lambda: not jobs())
    assert run.end() != 0
    wait_until(lambda: all_ended(processes))


def test_blocks_of_repeats_on_two_jobs_give_the_numbers_of_one_process(start):
    model = {"density": "uniform:low=1,high=2", "alpha": 1, "horizon": 1, "correlation": 0.3}
    method = {"particles": 50, "scheme": "shifted", "n": 256, "repeats": 200_000, "levels": [0.3]}
    run = start({"jobs": 2}, model | method)
    assert run.end() == 0, run.console()
    stored = xr.open_zarr(run.results / "mine/dataset.zarr").sel(n=256)
    alone = simulate(Problem(**model), **method)
    for name in ("final_loss", "loss_mean", "loss_quantile", "chance"):
        assert (stored[name] == alone[name]).all()


def test_an_estimate_on_two_jobs_gives_the_numbers_of_one_process(start):
    model = {"density": "uniform:low=1,high=2", "alpha": 1, "horizon": 1, "correlation": 0.3}
    run = start({"jobs": 2}, model | (method := {"levels": [0.9], "precision": 0.05}))
    assert run.end() == 0, run.console()
    stored = xr.open_zarr(run.results / "mine/dataset.zarr")
    for name, alone in estimate(Problem(**model), **method).items():
        assert (stored[name] == alone).all(), name
