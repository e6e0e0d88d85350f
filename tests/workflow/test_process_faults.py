"""Processes die. Each test ends in the numbers of an undisturbed run."""

import os
import re
import shlex
import signal
import socket
import time
from functools import cache

import numpy as np
import psutil
import pytest

import stefan_sweep as ss
from stefan_sweep.pipeline.stamps import MOST_JOBS
from stefan_sweep.store.packs import unpack
from tests.cluster.support import all_ended, wait_until
from tests.workflow.runs import (
    GAMMA,
    RUN,
    SMALL,
    SWEEP,
    UNTIL_DATASETS,
    Folder,
    in_own_mounts,
    workers_of,
)

pytestmark = pytest.mark.faults

SEEDS = list(range(14))
MANY = SMALL | {"n": 800, "particles": 200_000, "seed": SEEDS}
LONG = {"density": GAMMA, "alpha": 1.5, "horizon": 0.008, "n": 25600, "particles": 2_000_000}


@cache
def undisturbed(n, particles, seed, alpha=0.8, horizon=1.3):
    return ss.simulate(ss.Problem(GAMMA, alpha, horizon), n, particles=particles, seed=seed).loss


def assert_many_are_right(folder):
    stored = folder.dataset("many").loss.sel(n=800).values
    assert np.array_equal(stored, [undisturbed(800, 200_000, seed) for seed in SEEDS])


def test_a_worker_killed_again_and_again_is_replaced(folder):
    with folder.configure(many=MANY).started([*RUN, *UNTIL_DATASETS]) as process:
        for _ in range(3):
            done = len(folder.simulated())
            wait_until(lambda done=done: len(folder.simulated()) > done)
            killed = wait_until(lambda: workers_of(process))
            killed[0].kill()
            wait_until(lambda killed=killed: all_ended(killed))
        printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert "lost a worker" in folder.log()
    assert_many_are_right(folder)


def test_a_run_killed_at_any_stage_resumes_and_repeats_no_finished_cell(folder):
    folder.configure(many=MANY)
    moments = [
        lambda: (folder.out / "format.json").exists(),
        lambda: len(folder.packs()) >= 4,
        lambda: list(folder.out.glob(".work/builds/many/*/*")),
        lambda: (folder.out / "many" / "dataset.zarr").exists(),
    ]
    for moment in moments:
        with folder.started() as process:
            wait_until(moment)
            workers = workers_of(process)
            process.kill()
            wait_until(lambda workers=workers: all_ended(workers))
    folder.run()
    stored = [cell for path in folder.packs() for cell in unpack(path)]
    assert len(stored) == len(SEEDS)
    assert len(set(folder.simulated())) == len(folder.simulated())
    assert_many_are_right(folder)
    assert (folder.out / "report.html").exists()


@pytest.mark.parametrize(
    ("number", "ignored"),
    [(signal.SIGINT, [signal.SIGINT]), (signal.SIGTERM, [signal.SIGHUP])],
    ids=["by SIGINT in a script's background", "by SIGTERM and not by SIGHUP under nohup"],
)
def test_a_stopped_run_keeps_its_cells_and_leaves_no_process(folder, number, ignored):
    traps = "".join(f"trap '' {each.value}; " for each in ignored)
    command = ["sh", "-c", f'{traps}exec "$@"', "sh", *SWEEP, "run", "my.yaml"]
    with folder.configure(many=MANY | {"seed": list(range(200))}).started(command) as process:
        packs = wait_until(folder.packs)
        workers = workers_of(process)
        for each in set(ignored) - {number}:
            os.killpg(process.pid, each)
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        printed = process.communicate()[0]
        assert workers
        assert all_ended(workers)
    assert process.returncode != 0
    assert f"Stopped by {number.name}" in printed
    assert "Traceback" not in printed
    assert packs <= folder.packs()
    assert len(folder.packs()) < 200


def test_a_signal_that_another_thread_receives_stops_the_run_at_once(folder):
    study = SMALL | {"n": 25600, "particles": 10_000_000, "seed": 1}
    with folder.configure(long=study).started() as process:
        wait_until(lambda: (folder.out / "logs/run.log").exists() and " start " in folder.log())
        # Linux hands a signal to the thread whose id was named, but is free to choose any.
        others = (each.id for each in psutil.Process(process.pid).threads()[1:])
        os.kill(next(others), signal.SIGTERM)
        printed = process.communicate()[0]
    assert "Stopped by SIGTERM" in printed
    assert not folder.packs()


def test_a_second_run_on_the_same_folder_is_refused_by_name(folder):
    with folder.configure(many=MANY).started([*RUN, *UNTIL_DATASETS]) as first:
        wait_until(folder.packs)
        first.send_signal(signal.SIGSTOP)
        printed = folder.run(status=1)
        first.send_signal(signal.SIGCONT)
        first.communicate()
    assert f"in use by another run (process {first.pid}" in printed
    assert first.returncode == 0
    assert_many_are_right(folder)


def test_a_second_run_from_another_node_is_refused_though_flock_does_not_reach_it(folder):
    (elsewhere := folder.path / "elsewhere").mkdir()
    (elsewhere / "out").symlink_to(folder.out)
    with folder.configure(many=MANY | {"seed": list(range(999))}).started() as first:
        wait_until(folder.packs)
        (folder.out / ".lock").unlink()  # so each run locks a file of its own
        script = f"hostname node2; exec {shlex.join(SWEEP)} run ../my.yaml"
        unshare, *options = in_own_mounts(script)
        printed = Folder(elsewhere).call([unshare, "--uts", *options], status=1)
        assert first.poll() is None
    assert f"in use by another run (process {first.pid} on {socket.gethostname()}" in printed


def test_more_cells_than_snakemake_has_jobs_are_all_done_on_many_threads(folder):
    studies = {name: SMALL | {"particles": 50, "seed": list(range(400))} for name in "abc"}
    for index, study in enumerate(studies.values()):
        study |= {"alpha": 0.5 + index / 10, "n": 20}
    folder.configure({"workers": 2, "cores": 60}, **studies)
    assert re.search(r"(?m)^simulate +3$", folder.run(UNTIL_DATASETS))
    assert len(folder.simulated()) == len(set(folder.simulated())) == 1200 > MOST_JOBS
    stored = folder.dataset("c").loss.sel(n=20).values
    assert np.array_equal(stored, [undisturbed(20, 50, seed, alpha=0.7) for seed in range(400)])
    folder.run(UNTIL_DATASETS)
    assert len(folder.simulated()) == 1200


def test_two_workers_print_the_counts_of_one_process(folder):
    command = [*SWEEP, "simulate", "--density", "gamma:shape=1.5,scale=0.5", "--alpha", "1.5"]
    command += ["--horizon", "0.008", "--n", "800", "--particles", "1e5"]
    assert folder.call([*command, "--workers", "2", "--chunk-size", "30000"]) == folder.call(
        command
    )


def test_a_cell_too_large_for_a_worker_is_spread_and_outlives_a_worker_and_its_run(folder):
    folder.configure({"workers": 2, "memory": "100MB"}, long=LONG)
    with folder.started() as process:
        wait_until(lambda: " on " in folder.log())
        workers = workers_of(process)
        # The counts are saved every two seconds, and pauses make the cell outlast that anywhere.
        while not list(folder.out.glob(".work/checkpoints/*.npz")):
            assert process.poll() is None
            workers[0].suspend()
            time.sleep(0.15)
            workers[0].resume()
            time.sleep(0.05)
        workers[0].kill()
        wait_until(lambda: "replay" in folder.log())
        process.kill()
    folder.run(UNTIL_DATASETS)
    assert folder.log().count("replay") == 2
    stored = folder.dataset("long").loss.squeeze()
    assert np.array_equal(stored, undisturbed(25600, 2_000_000, 1, alpha=1.5, horizon=0.008))
    assert not list(folder.out.glob(".work/checkpoints/*.npz"))


def test_repeats_outlive_a_kill_and_more_of_them_compute_only_the_new_blocks(folder):
    model = {"density": "uniform:low=1,high=2", "alpha": 1, "horizon": 1, "correlation": 0.3}
    method = {"particles": 50, "n": 256, "levels": [0.3]}
    folder.configure({"workers": 2, "cores": 1}, banks=model | method | {"repeats": 300_000})
    with folder.started([*RUN, *UNTIL_DATASETS]) as process:
        wait_until(folder.packs)
        workers = workers_of(process)
        process.kill()
        wait_until(lambda: all_ended(workers))
    folder.run(UNTIL_DATASETS)
    folder.configure(banks=model | method | {"repeats": 400_000})
    assert " 1/1 cells" in folder.run(UNTIL_DATASETS)
    assert len(set(folder.simulated())) == len(folder.simulated())
    stored = folder.dataset("banks").sel(n=256)
    alone = ss.simulate(ss.Problem(**model), **method, repeats=400_000)
    for name in ("final_loss", "loss_mean", "loss_quantile", "chance_low"):
        assert np.array_equal(stored[name], alone[name])


def test_an_estimate_outlives_a_kill_and_a_tighter_one_goes_on_from_its_blocks(folder):
    model = {"density": "uniform:low=1,high=2", "alpha": 1, "horizon": 1, "correlation": 0.3}
    method = {"particles": 50, "levels": [0.6], "quantiles": [0.99]}
    folder.configure({"workers": 2, "cores": 1}, tail=model | method | {"precision": 0.04})
    with folder.started([*RUN, *UNTIL_DATASETS]) as process:
        wait_until(lambda: len(folder.packs()) >= 8)
        workers = workers_of(process)
        process.kill()
        wait_until(lambda: all_ended(workers))
    assert not (folder.out / "tail" / "dataset.zarr").exists()
    folder.run(UNTIL_DATASETS)
    assert len(folder.packs()) == 1
    folder.configure({"workers": 1}, tail=model | method | {"precision": 0.025})
    folder.run(UNTIL_DATASETS)
    blocks = [name for name in folder.simulated() if "repeats=" in name or "pilot" in name]
    assert len(set(blocks)) == len(blocks)
    stored = folder.dataset("tail")
    for name, alone in ss.estimate(ss.Problem(**model), **method, precision=0.025).items():
        assert np.array_equal(stored[name], alone), name
