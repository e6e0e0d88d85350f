import logging
import math
import sys
import time
import traceback
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import distributed
import pytest

from stefan_sweep import InputError, Problem
from stefan_sweep.cluster.base import WorkerLostError
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.settings import Capacity, LocalSettings
from stefan_sweep.dispatch import work
from stefan_sweep.dispatch.dispatcher import Dispatcher
from stefan_sweep.dispatch.spread import run_spread
from stefan_sweep.dispatch.work import run_cells
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.solve import solve
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.tasks import MOST_TASKS, TASKS_PER_SECOND, Task, check_fits, make_tasks
from tests.cluster.support import PATIENCE, await_workers, opened, wait_until
from tests.reference import GAMMA
from tests.solving import solved

PROBLEM = Problem(GAMMA, 0.8, 1.3)


def cell(chunk_size=None, **keys):
    return Cell(build_simulation(PROBLEM, keys), f"study/{keys}", chunk_size=chunk_size)


def dispatch(cluster, capacity, tasks, watch=lambda dispatcher: None, saved=None):
    """The outcome of each task."""
    dispatcher, ended = Dispatcher(cluster, capacity, saved), {}
    dispatcher.add(*tasks)
    deadline = time.monotonic() + PATIENCE
    while len(ended) < len(tasks):
        assert time.monotonic() < deadline, "a task never ran"
        ended |= dispatcher.step()
        watch(dispatcher)
    return ended


def starts(caplog):
    """The name and the worker of each task, in the order in which they began."""
    return [record.args for record in caplog.records if record.msg.startswith("start ")]


def grid_tasks(*sizes):
    return [Task((cell(n=n, engine="grid"),)) for n in sizes]


@pytest.fixture(autouse=True)
def logged(caplog):
    caplog.set_level(logging.INFO, "stefan_sweep.dispatch")


def test_the_longest_start_first(tmp_path, caplog):
    tasks, settings = grid_tasks(800, 6400, 100, 3200, 1600, 400), LocalSettings(cores=1)
    with open_cluster(settings, 1, tmp_path) as cluster:
        ended = dispatch(cluster, settings.capacity(1), tasks)
    longest_first = grid_tasks(6400, 3200, 1600, 800, 400, 100)
    assert [name for name, _ in starts(caplog)] == [task.cells[0].name for task in longest_first]
    assert all(list(ended[task].done) == [task.id] for task in tasks)


def test_dask_gives_our_own_worker_no_more_than_its_memory(tmp_path):
    tasks = grid_tasks(*range(12800, 12806))
    settings, at_once = LocalSettings(cores=4, memory=int(2.5 * tasks[0].memory)), []

    def count_running(dispatcher):
        at_once.extend(
            cluster.client.run(lambda dask_worker: len(dask_worker.active_keys)).values()
        )

    with open_cluster(settings, 4, tmp_path) as cluster:
        dispatch(cluster, settings.capacity(4), tasks, count_running)
    assert max(at_once) == 2


def test_the_last_tasks_take_the_threads_that_would_idle(tmp_path):
    tasks = [Task((cell(n=1600, particles=2 * 10**6, seed=seed),)) for seed in range(3)]
    settings, threads = LocalSettings(cores=8), {}

    def note_threads(dispatcher):
        threads.update({flight.task: flight.threads for flight in dispatcher.flights.values()})

    with open_cluster(settings, 8, tmp_path) as cluster:
        dispatch(cluster, settings.capacity(8), tasks, note_threads)
    assert sorted(threads.values()) == [2, 3, 3]


@contextmanager
def others_cluster(folder, workers, **options):
    """A cluster of Dask's own making, and our connection to it."""
    given = {"threads_per_worker": 2, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    given |= {"worker_dashboard_address": "127.0.0.1:0", "local_directory": str(folder)}
    with (
        distributed.LocalCluster(
            n_workers=workers, silence_logs=False, **given | options
        ) as theirs,
        opened({"kind": "existing", "address": theirs.scheduler_address}, folder) as cluster,
    ):
        yield theirs, cluster


def pause(dask_worker, status=distributed.Status.paused):
    dask_worker.memory_manager.memory_pause_fraction = False  # or Dask would undo it
    dask_worker.status = status


def test_a_task_behind_a_paused_worker_goes_to_an_idle_one(tmp_path, caplog):
    def pause_once_a_task_waits_there(dispatcher):
        if not go.is_set() and len(cluster.client.processing()[stuck]) == 2:
            cluster.client.run(pause, workers=[stuck])
            go.set()

    with others_cluster(tmp_path, 2, threads_per_worker=1) as (_, cluster):
        stuck, free = await_workers(cluster, 2)
        go = distributed.Event("go", cluster.client)
        busy = [cluster.client.submit(go.wait, workers=[at], pure=False) for at in (stuck, free)]
        ended = dispatch(cluster, None, grid_tasks(100, 200), pause_once_a_task_waits_there)
        assert all(future.done() for future in busy)
    assert all(outcome.done for outcome in ended.values())
    assert [worker for _, worker in starts(caplog)] == [free, free]


@pytest.mark.faults
def test_a_dead_workers_task_does_not_wait_behind_a_paused_one(tmp_path, caplog):
    (task,) = grid_tasks(50_000)

    def script():
        """Each `yield` lets the dispatcher take a step."""
        while not starts(caplog):
            yield
        (nanny,) = (each for each in theirs.workers.values() if each.worker_address == doomed)
        theirs.sync(nanny.close, timeout=0.1)
        while not (stuck := [at for at, keys in cluster.client.processing().items() if keys[1:]]):
            yield
        cluster.client.run(pause, workers=stuck)
        go.set()

    with others_cluster(tmp_path, 3, threads_per_worker=1) as (theirs, cluster):
        doomed, *others = await_workers(cluster, 3)
        go = distributed.Event("go", cluster.client)
        busy = [cluster.client.submit(go.wait, workers=[at], pure=False) for at in others]
        steps = script()
        ended = dispatch(cluster, None, [task], lambda _: next(steps, None))
        assert all(future.done() for future in busy)
    assert ended[task].done and len(starts(caplog)) == 2


def test_a_spread_cell_waits_for_a_paused_worker_and_outlasts_a_pause(tmp_path, caplog):
    task = Task((replace(cell(n=1600, particles=2 * 10**6), workers=2),))
    saved = Checkpoints(Layout(tmp_path))

    def script():
        """Each `yield` lets the dispatcher take a step."""
        yield from range(10)
        assert cluster.status() == "1 worker, 1 away" and not starts(caplog)
        cluster.client.run(partial(pause, status=distributed.Status.running), workers=[away])
        while not len(saved.load(task.id)):
            yield
        cluster.client.run(pause, workers=[away])

    with others_cluster(tmp_path, 2, threads_per_worker=1) as (_, cluster):
        away, _ = await_workers(cluster, 2)
        cluster.client.run(pause, workers=[away])
        await_workers(cluster, 1)
        steps = script()
        ended = dispatch(cluster, None, [task], lambda _: next(steps, None), saved)
        assert cluster.paused == {away}
    assert list(ended[task].done) == [task.id]
    assert len(starts(caplog)) == 1


def test_a_spread_cell_gives_up_a_worker_that_pauses_before_it_begins(tmp_path):
    with others_cluster(tmp_path, 2, threads_per_worker=1) as (_, cluster):
        away, _ = await_workers(cluster, 2)
        both = cluster.workers()
        cluster.client.run(pause, workers=[away])
        with pytest.raises(WorkerLostError):
            run_spread(cell(n=100, particles=1000), cluster, both, Checkpoints(Layout(tmp_path)))


def test_an_adaptive_cluster_with_no_workers_grows(tmp_path):
    with others_cluster(tmp_path, 0) as (theirs, cluster):
        theirs.adapt(minimum=0, maximum=2, interval="200ms")
        ended = dispatch(cluster, None, grid_tasks(100, 200, 400))
    assert [len(outcome.done) for outcome in ended.values()] == [1, 1, 1]


def test_a_worker_of_others_is_not_given_more_than_its_memory(tmp_path):
    tasks = [Task((cell(n=200, particles=6 * 10**6, seed=seed),)) for seed in range(3)]
    too_large, at_once = Task((cell(n=200, particles=10**8),)), []

    def simulating():
        stacks = map(traceback.extract_stack, sys._current_frames().values())
        return sum(any(frame.name == "run_cells" for frame in stack) for stack in stacks)

    def count_running(dispatcher):
        at_once.extend(cluster.client.run(simulating).values())

    with others_cluster(tmp_path, 1, threads_per_worker=4, memory_limit="1.2GB") as (_, cluster):
        (address,) = await_workers(cluster)
        assert 1 < cluster.workers()[address].memory / tasks[0].memory < 2
        ended = dispatch(cluster, None, [*tasks, too_large], count_running)
    assert max(at_once) == 1
    assert "of memory" in ended.pop(too_large).failed[too_large.id].reason
    assert all(outcome.done for outcome in ended.values())


@pytest.mark.parametrize(("memory", "runs"), [("2GB", 1), ("0.9GB", 3)])
def test_meshes_of_one_seed_run_as_a_ladder_where_that_fits(tmp_path, caplog, memory, runs):
    tasks = [Task((cell(n=n, particles=5 * 10**6),)) for n in (2, 4, 8)]
    with others_cluster(tmp_path, 1, threads_per_worker=1, memory_limit=memory) as (_, cluster):
        (address,) = await_workers(cluster)
        room = cluster.workers()[address].memory
        assert (Task(tuple(task.cells[0] for task in tasks)).memory > room) == (runs > 1)
        ended = dispatch(cluster, None, tasks)
    assert len(starts(caplog)) == runs
    for task in tasks:
        assert list(ended[task].done) == [task.id]
        assert (
            ended[task].done[task.id].result.loss == solved(task.cells[0].simulation).loss
        ).all()


def test_a_rung_that_fails_takes_no_other_with_it(monkeypatch):
    def fussy(problem, method, coarser, **resources):
        if 50 in (method.n, *coarser):
            raise ValueError("not this one")
        return solve(problem, method, coarser=coarser, **resources)

    monkeypatch.setattr(work, "solve", fussy)
    cells = [cell(n=n, particles=100) for n in (25, 50, 100)]
    outcome = run_cells(cells, 1)
    assert set(outcome.done) == {cells[0].id, cells[2].id} and set(outcome.failed) == {cells[1].id}


def test_batches_keep_ladders_whole():
    cells = [cell(n=n, particles=100, seed=seed) for seed in range(300) for n in (10, 20, 30, 40)]
    tasks = make_tasks(cells, Capacity(workers=2, threads=2, memory=10**10))
    sizes = Counter(len(ladder.cells) for task in tasks for ladder in task.ladders)
    assert sizes == {3: 300, 1: 300} and len(tasks) < 100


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


def test_batches_are_long_enough_for_a_large_cluster_and_shrink_towards_the_end():
    cells = [cell(n=1600, particles=10**5, seed=seed) for seed in range(20_000)]
    threads = math.ceil(TASKS_PER_SECOND * 2 * cells[0].seconds)  # single cells would be too short
    sizes = [len(task.cells) for task in make_tasks(cells, Capacity(1, threads, 10**12))]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] > sizes[-2] == 2


def test_a_cell_that_all_workers_together_cannot_hold_is_refused():
    large = cell(n=100, particles=10**9)
    check_fits(large, Capacity(workers=2, threads=1, memory=32 * 10**9))
    with pytest.raises(InputError, match="engine binomial"):
        check_fits(large, Capacity(workers=1, threads=1, memory=32 * 10**9))


def test_absurdly_small_chunks_are_refused():
    with pytest.raises(InputError, match="chunk_size = 1"):
        check_fits(cell(n=100, particles=10**6, chunk_size=1), Capacity(1, 1, 10**10))
