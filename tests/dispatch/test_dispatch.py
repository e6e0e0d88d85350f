import logging
import math
import sys
import time
import traceback
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import dask
import distributed
import pytest

from stefan_sweep import InputError, Problem
from stefan_sweep.cluster.base import WorkerLostError
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.settings import Capacity, LocalSettings
from stefan_sweep.dispatch import work
from stefan_sweep.dispatch.dispatcher import Dispatcher
from stefan_sweep.dispatch.spread import run_spread
from stefan_sweep.dispatch.work import run_task
from stefan_sweep.engines import network
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.solve import solve
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.tasks import (
    MOST_TASKS,
    TASKS_PER_SECOND,
    WORTH_THREADS_SECONDS,
    Task,
    check_fits,
    make_tasks,
)
from tests.cluster.support import PATIENCE, await_workers, opened, wait_until
from tests.forked import fork_server
from tests.networks import BANKS, brunel
from tests.reference import GAMMA
from tests.solving import solved

PROBLEM = Problem(GAMMA, 0.8, 1.3)


def cell(chunk_size=None, **keys):
    return Cell(build_simulation(PROBLEM, keys), f"study/{keys}", chunk_size=chunk_size)


def dispatch(cluster, capacity, tasks, watch=lambda dispatcher: None, saved=None, **limits):
    """The outcome of each task that ends."""
    dispatcher, ended = Dispatcher(cluster, capacity, saved, **limits), {}
    dispatcher.add(*tasks)
    deadline = time.monotonic() + PATIENCE
    while sum(len(task.cells) for task in ended) < sum(len(task.cells) for task in tasks):
        assert time.monotonic() < deadline, "a task never ran"
        ended |= dispatcher.step()
        watch(dispatcher)
    dispatcher.close()
    return ended


def starts(caplog):
    """The name and the worker of each task, in the order in which they began."""
    return [record.args for record in caplog.records if record.msg.startswith("start ")]


def grid_tasks(*sizes):
    return [Task.of(cell(n=n, engine="grid")) for n in sizes]


@pytest.fixture(autouse=True)
def logged(caplog):
    caplog.set_level(logging.INFO, "stefan_sweep.dispatch")


@pytest.fixture(scope="module")
def own_cluster(tmp_path_factory):
    """One worker of ours with 8 threads, and what it has for cells."""
    settings = LocalSettings(cores=8)
    with open_cluster(settings, 8, tmp_path_factory.mktemp("logs")) as cluster:
        yield cluster, settings.capacity(8)


def test_the_longest_start_first_and_no_more_at_once_than_are_allowed(own_cluster, caplog):
    tasks, at_once = grid_tasks(200, 1600, 25, 800, 400, 100), []
    ended = dispatch(*own_cluster, tasks, lambda d: at_once.append(len(d.attempts)), most_tasks=1)
    longest_first = grid_tasks(1600, 800, 400, 200, 100, 25)
    assert [name for name, _ in starts(caplog)] == [task.cells[0].name for task in longest_first]
    assert all(list(ended[task].done) == [task.id] for task in tasks)
    assert max(at_once) == 1


def test_dask_gives_our_own_worker_no_more_than_its_memory(own_cluster):
    (cluster, capacity), at_once = own_cluster, []
    tasks = grid_tasks(*range(3200, 3206))
    for task in tasks:
        vars(task)["memory"] = capacity.memory / 2.5

    def count_running(dispatcher):
        at_once.extend(
            cluster.client.run(lambda dask_worker: len(dask_worker.active_keys)).values()
        )

    dispatch(cluster, capacity, tasks, count_running)
    assert max(at_once) == 2


def test_the_last_tasks_take_the_threads_that_would_idle(own_cluster):
    tasks, threads = [Task.of(cell(n=100, particles=10**5, seed=seed)) for seed in range(3)], {}
    for task in tasks:
        vars(task)["seconds"] = 2 * WORTH_THREADS_SECONDS

    def note_threads(dispatcher):
        threads.update({each.task: each.threads for each in dispatcher.attempts.values()})

    dispatch(*own_cluster, tasks, note_threads)
    assert sorted(threads.values()) == [2, 3, 3]


def test_giving_up_on_one_result_does_not_spoil_the_next(own_cluster):
    cluster, _ = own_cluster
    slow = cluster.client.submit(SlowToSend)
    wait_until(slow.done)
    with pytest.raises(WorkerLostError):
        cluster.result(slow, lambda: False)
    assert cluster.result(cluster.client.submit(abs, -3), lambda: True) == 3


class SlowToSend:
    def __reduce__(self):
        time.sleep(1)
        return int, ("7",)


@contextmanager
def others_cluster(folder, workers, **options):
    """A cluster of Dask's own making, and our connection to it."""
    given = {"threads_per_worker": 2, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    given |= {"worker_dashboard_address": "127.0.0.1:0", "local_directory": str(folder)}
    fork_server()
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        distributed.LocalCluster(
            n_workers=workers, silence_logs=False, **given | options
        ) as theirs,
        opened({"kind": "existing", "address": theirs.scheduler_address}, folder) as cluster,
    ):
        yield theirs, cluster


def pause(dask_worker, status=distributed.Status.paused):
    dask_worker.memory_manager.memory_pause_fraction = False  # or Dask would undo it
    dask_worker.status = status


@pytest.mark.faults
def test_a_task_behind_a_paused_worker_goes_to_an_idle_one(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("stefan_sweep.dispatch.dispatcher.IDLE_SECONDS", 1)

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


@pytest.mark.faults
def test_a_spread_cell_begins_on_no_paused_worker_but_waits_for_it_and_outlasts_a_pause(
    tmp_path, caplog
):
    task = Task.of(replace(cell(n=1600, particles=2 * 10**6), workers=2))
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
        both = cluster.workers()
        cluster.client.run(pause, workers=[away])
        with pytest.raises(WorkerLostError):
            run_spread(cell(n=100, particles=1000), cluster, both, saved)
        await_workers(cluster, 1)
        steps = script()
        ended = dispatch(cluster, None, [task], lambda _: next(steps, None), saved)
        assert cluster.paused == {away}
    assert list(ended[task].done) == [task.id]
    assert len(starts(caplog)) == 1


@pytest.mark.slow
def test_an_adaptive_cluster_with_no_workers_grows(tmp_path):
    with others_cluster(tmp_path, 0) as (theirs, cluster):
        theirs.adapt(minimum=0, maximum=2, interval="200ms")
        ended = dispatch(cluster, None, grid_tasks(100, 200, 400))
    assert [len(outcome.done) for outcome in ended.values()] == [1, 1, 1]


@pytest.mark.slow
def test_a_worker_of_others_is_not_given_more_than_its_memory(tmp_path):
    tasks = [Task.of(cell(n=200, particles=6 * 10**6, seed=seed)) for seed in range(3)]
    too_large, at_once = Task.of(cell(n=200, particles=10**8)), []

    def simulating():
        stacks = map(traceback.extract_stack, sys._current_frames().values())
        return sum(any(frame.name == "run_task" for frame in stack) for stack in stacks)

    def count_running(dispatcher):
        at_once.extend(cluster.client.run(simulating).values())

    with others_cluster(tmp_path, 1, threads_per_worker=4, memory_limit="1.2GB") as (_, cluster):
        (address,) = await_workers(cluster)
        assert 1 < cluster.workers()[address].memory / tasks[0].memory < 2
        ended = dispatch(cluster, None, [*tasks, too_large], count_running)
    assert max(at_once) == 1
    assert "of memory" in ended.pop(too_large).failed[too_large.id].reason
    assert all(outcome.done for outcome in ended.values())


def test_nested_meshes_are_one_task_where_that_fits_and_are_parted_where_it_does_not(
    tmp_path, caplog
):
    small, large = ([cell(n=n, particles=N) for n in (2, 4, 8)] for N in (10**4, 5 * 10**6))
    fitting, too_large = sorted(make_tasks(small + large, None), key=lambda task: task.memory)
    with others_cluster(tmp_path, 1, threads_per_worker=1, memory_limit="0.9GB") as (_, cluster):
        (address,) = await_workers(cluster)
        memory = cluster.workers()[address].memory
        ended = dispatch(cluster, None, [fitting, too_large])
    assert too_large.memory > memory
    assert sorted(len(task.cells) for task in ended) == [1, 1, 1, 3] and len(starts(caplog)) == 4
    done = {key: found for outcome in ended.values() for key, found in outcome.done.items()}
    for each in small + large:
        assert (done[each.id].result.loss == solved(each.simulation).loss).all()
    planned = make_tasks(large, Capacity(1, 1, memory))
    assert len(planned) > 1 and all(task.memory <= memory for task in planned)


def test_a_mesh_that_fails_takes_no_other_with_it(monkeypatch):
    def fussy(problem, method, coarser, **resources):
        if 50 in (method.n, *coarser):
            raise ValueError("not this one")
        return solve(problem, method, coarser=coarser, **resources)

    monkeypatch.setattr(work, "solve", fussy)
    cells = [cell(n=n, particles=100) for n in (25, 50, 100)]
    (task,) = make_tasks(cells, None)
    outcome = run_task(task)
    assert set(outcome.done) == {cells[0].id, cells[2].id} and set(outcome.failed) == {cells[1].id}


def test_batches_keep_nested_meshes_together():
    cells = [cell(n=n, particles=100, seed=seed) for seed in range(300) for n in (10, 20, 30, 40)]
    tasks = make_tasks(cells, Capacity(workers=2, threads=2, memory=10**10))
    sizes = Counter(len(each.cells) for task in tasks for each in task.passes)
    assert sizes == {3: 300, 1: 300} and len(tasks) < 100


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


@pytest.mark.slow
def test_a_network_spread_over_workers_has_the_counts_and_the_field_of_one_process(tmp_path):
    keys = {"n": 20, "particles": 9001, "field": {"times": [1], "x_max": 3, "bins": 3}}
    with others_cluster(tmp_path, 3, threads_per_worker=1) as (_, cluster):
        await_workers(cluster, 3)
        for problem in Problem(**BANKS), brunel(horizon=10):
            spread = Cell(simulation := build_simulation(problem, keys), "network")
            saved = Checkpoints(Layout(tmp_path))
            found = run_spread(spread, cluster, cluster.workers(), saved).done[spread.id].result
            alone = network.run(simulation)
            assert found.loss.tolist() == alone.loss.tolist()
            assert found.temperature.tolist() == alone.temperature.tolist()
