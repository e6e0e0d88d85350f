import os
import pickle

import psutil
import pytest

from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.settings import Capacity, LocalSettings
from stefan_sweep.dispatch import side_processes
from stefan_sweep.dispatch.side_processes import BYTES_EACH, Demand, Interpreters
from stefan_sweep.dispatch.work import run_task
from stefan_sweep.study.tasks import Task
from tests.cluster.support import await_workers, on_worker, wait_until
from tests.dispatch.test_dispatch import cell, dispatch, grid_tasks


def losses(outcome):
    return {key: stored.result.loss.tolist() for key, stored in outcome.done.items()}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_side_process_gives_the_same_numbers_and_ends_with_a_killed_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(side_processes, "WORTH_SECONDS", 0.01)
    tasks, settings = grid_tasks(*range(3000, 3006)), LocalSettings(cores=2)
    with open_cluster(settings, 2, tmp_path) as cluster:
        worker = psutil.Process(on_worker(cluster, *await_workers(cluster), os.getpid))
        ended = dispatch(cluster, settings.capacity(2), tasks)
        (side,) = worker.children()
        worker.kill()
        wait_until(lambda: has_ended(side))
    assert "was lost" not in (tmp_path / "worker-1.log").read_text()
    assert [losses(ended[task]) for task in tasks] == [losses(run_task(task)) for task in tasks]


@pytest.mark.parametrize("fault", ["killed", "another version"])
def test_the_worker_takes_the_cells_of_a_lost_side_process(fault, monkeypatch, caplog):
    (task,), interpreters, load = grid_tasks(50), Interpreters(), pickle.load
    others = psutil.Process().children()

    def load_after_kill(line):
        (side,) = set(psutil.Process().children()) - set(others)
        side.kill()
        return load(line)

    with monkeypatch.context() as patch, interpreters._own:
        if fault == "killed":
            patch.setattr(side_processes.pickle, "load", load_after_kill)
        else:
            patch.setattr(side_processes, "identity", lambda: "an earlier version")
        outcomes = [interpreters.run(task, 1) for _ in range(2)]
    assert list(map(losses, outcomes)) == 2 * [losses(run_task(task))]
    assert caplog.text.count("was lost") == 1
    assert psutil.Process().children() == others


def test_side_processes_are_for_long_interpreted_work_and_take_only_spare_memory():
    (grid,), particles = grid_tasks(10_000), Task.of(cell(n=100, particles=10**7))

    def allowed(memory, tasks):
        demand = Demand(Capacity(1, 16, memory))
        demand.add(tasks)
        return demand.for_task(grid), demand.for_task(particles)

    assert allowed(64e9, 1000 * [grid] + [particles]) == (15, 0)
    assert allowed(64e9, 10 * [grid] + 1000 * [particles]) == (0, 0)
    assert allowed(16 * particles.memory + 3.5 * BYTES_EACH, 1000 * [grid] + [particles]) == (3, 0)
