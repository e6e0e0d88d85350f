import logging
import time

import pytest

from stefan_sweep import InputError, Problem
from stefan_sweep.cluster.base import WorkerLostError
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.settings import Capacity, LocalSettings
from stefan_sweep.dispatch.dispatcher import Dispatcher
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.tasks import MOST_TASKS, Task, check_fits, make_tasks
from tests.cluster.support import wait_until
from tests.reference import GAMMA

PROBLEM = Problem(GAMMA, 0.8, 1.3)


def cell(chunk_size=None, **keys):
    return Cell(build_simulation(PROBLEM, keys), f"study/{keys}", chunk_size=chunk_size)


def test_the_longest_start_first_and_no_worker_gets_more_than_its_memory(tmp_path, caplog):
    tasks = [Task((cell(n=n, engine="grid"),)) for n in (800, 6400, 100, 3200, 1600, 400)]
    settings = LocalSettings(workers=1, cores=4, memory=int(2.5 * tasks[1].memory))
    at_once, done = [], []

    def count_running():
        at_once.append(sum(placement.computing for placement in dispatcher.placements))

    with open_cluster(settings, 4, tmp_path) as cluster, caplog.at_level(logging.INFO):
        capacity = settings.capacity(4)
        dispatcher = Dispatcher(cluster, capacity, Checkpoints(), lambda _, o: done.extend(o.done))
        dispatcher.run(tasks, count_running)
    started = [record.args[0] for record in caplog.records if record.msg.startswith("start ")]
    assert started == [cell(n=n, engine="grid").name for n in (6400, 3200, 1600, 800, 400, 100)]
    assert max(at_once) == 2
    assert sorted(done) == sorted(task.id for task in tasks)


class SlowToSend:
    def __reduce__(self):
        time.sleep(1)
        return int, ("7",)


def test_giving_up_on_one_result_does_not_spoil_the_next(tmp_path):
    with open_cluster(LocalSettings(cores=1), 1, tmp_path) as cluster:
        slow = cluster.client.submit(SlowToSend)
        wait_until(slow.done)
        with pytest.raises(WorkerLostError):
            cluster.result(slow, lambda: False)
        assert cluster.result(cluster.client.submit(abs, -3), lambda: True) == 3


def test_batches_hold_every_cell_once_and_are_enough_to_fill_the_cluster():
    cells = [cell(n=10, particles=100, seed=seed) for seed in range(5000)]
    tasks = make_tasks(cells, Capacity(workers=10, threads=8, memory=10**10))
    assert [member for task in tasks for member in task.cells] == cells
    assert 4 * 80 <= len(tasks) < 500


def test_many_long_cells_still_make_few_files():
    cells = [cell(n=25600, particles=10**7, seed=seed) for seed in range(3 * MOST_TASKS)]
    assert len(make_tasks(cells, Capacity(20, 16, 32 * 10**9))) <= 1.5 * MOST_TASKS


def test_a_cell_that_all_workers_together_cannot_hold_is_refused():
    large = cell(n=100, particles=10**9)
    check_fits(large, Capacity(workers=2, threads=1, memory=32 * 10**9))
    with pytest.raises(InputError, match="engine binomial"):
        check_fits(large, Capacity(workers=1, threads=1, memory=32 * 10**9))


def test_absurdly_small_chunks_are_refused():
    with pytest.raises(InputError, match="chunk_size = 1"):
        check_fits(cell(n=100, particles=10**6, chunk_size=1), Capacity(1, 1, 10**10))
