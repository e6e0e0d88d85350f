"""One simulation or fit outside any study, in this process or spread over local workers."""

import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stefan_sweep.basics.errors import StefanSweepError, StefanSweepWarning
from stefan_sweep.basics.folders import temporary_folder
from stefan_sweep.basics.progress import precision_so_far, progress_bar
from stefan_sweep.calibration.observations import POPULATION, read_observations
from stefan_sweep.cluster.machine import usable_cores
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.engines import ResultKind, blocks, costs, engine_of
from stefan_sweep.engines.request import build_limit, usable_resources
from stefan_sweep.inputs.values import Key, whole
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.precision.rounds import rounds
from stefan_sweep.solve import Solution, solve
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.keys import CHUNK_SIZE, WORKERS
from stefan_sweep.study.tasks import Task, check_fits, check_size

if TYPE_CHECKING:
    from stefan_sweep.calibration.fit import Fit

RESOURCE_KEYS = {
    "threads": Key(whole(1, 4096), "Threads, in each worker if there are any. Default: all cores."),
    "chunk_size": CHUNK_SIZE,
    "workers": WORKERS,
}
# An estimate is divided only among threads.
ESTIMATE_RESOURCES = {"threads": RESOURCE_KEYS["threads"]}
_NAME = "The simulation"


def run_single(
    simulation: Simulation, row_times: Sequence[float] = (), **resources: int
) -> Solution:
    """Solve for a user: refuse what this machine cannot hold, and pass on the engine's warning.

    `row_times` are for a limit, as in `solve`. `resources` are checked values of RESOURCE_KEYS.
    """
    resources = usable_resources(
        [simulation.engine], resources, bool(simulation.repeats or simulation.goal)
    )
    threads, chunk_size = resources.get("threads"), resources.get("chunk_size")
    if simulation.goal:
        solution = _in_rounds(simulation, threads or usable_cores())
    elif engine_of(simulation).gives is ResultKind.REPEATS:
        solution = _in_blocks(simulation, threads or usable_cores())
    elif workers := resources.get("workers"):
        solution = _on_workers(Cell(simulation, _NAME, workers, chunk_size), threads)
    else:
        check_size(Cell(simulation, _NAME, 1, chunk_size), LocalSettings().capacity(1).memory)
        threads = threads or usable_cores()
        solution = solve(
            simulation.problem,
            simulation,
            threads=threads,
            chunk_size=chunk_size,
            row_times=row_times,
        )
    if solution.warning:
        warnings.warn(solution.warning, StefanSweepWarning, stacklevel=3)
    return solution


def run_fit(problem: Problem, data: Any, vary: Any, population: Any) -> tuple["Fit", Solution]:
    """Fit for a user, with a progress bar and the warnings, and solve the fitted problem."""
    from stefan_sweep.calibration.fit import build_box, fit  # it loads the compiler

    count = None if population is None else POPULATION.type.convert("population", population)
    box = build_box(problem, observed := read_observations(data, count), vary)
    with progress_bar(None, desc="Fitting", unit=" solves", delay=2, leave=False) as bar:
        found = fit(box, observed, bar.update)
    for notice in found.notices:
        warnings.warn(notice, StefanSweepWarning, stacklevel=3)
    return found, run_single(build_limit(found.best), observed.t.tolist())


def _in_blocks(simulation: Simulation, threads: int) -> Solution:
    """Compute the blocks that a sweep would, on this process's threads, with a progress bar."""
    check_size(Cell(simulation, _NAME), LocalSettings().capacity(1).memory)
    parts = blocks.split(simulation)
    with progress_bar(len(simulation.repeats), unit=" repeats", unit_scale=True, delay=1) as bar:

        def finished() -> Iterator[tuple[Simulation, Result]]:
            for part, result in zip(parts, _results(parts, threads), strict=True):
                bar.update(len(part.repeats))
                yield part, result

        return Solution(simulation, blocks.merge_in_memory(simulation, finished()))


def _in_rounds(estimate: Simulation, threads: int) -> Solution:
    """Compute the rounds that a sweep would, on this process's threads, with a progress bar."""
    current = next(coming := rounds(estimate))
    form = "Estimating {percentage:3.0f}%|{bar}| {elapsed}, {desc}"
    with progress_bar(1, bar_format=form, delay=1, miniters=0) as bar:
        while True:
            bar.set_description_str(precision_so_far(current.precision), refresh=False)
            bar.update(current.share_done - bar.n)
            try:
                results = []
                for result in _results(current.needed, threads):
                    results.append(result)
                    bar.update(0)
                current = coming.send(results)
            except StopIteration as end:
                achieved = end.value.arrays["precision_achieved"].item()
                bar.set_description_str(precision_so_far(achieved), refresh=False)
                bar.update(1 - bar.n)
                return Solution(estimate, end.value)


def _results(parts: Sequence[Simulation], threads: int) -> Iterator[Result]:
    """Compute blocks on threads, and yield their results in order.

    A kernel cannot be interrupted. So the threads are daemons, for which Ctrl-C need not wait.
    """
    futures = deque(Future[Result]() for _ in parts)
    waiting = deque(zip(parts, futures, strict=True))

    def work() -> None:
        with suppress(IndexError):
            while True:
                part, future = waiting.popleft()
                try:
                    future.set_result(solve(part.problem, part).result)
                except Exception as error:
                    future.set_exception(error)

    # Threads would only take turns at the repeats that run in Python.
    for _ in range(min(threads, len(parts)) if costs.has_compiled_repeats(parts[0]) else 1):
        threading.Thread(target=work, daemon=True).start()
    try:
        while futures:
            yield futures.popleft().result()
    finally:
        waiting.clear()


def _on_workers(cell: Cell, threads: int | None) -> Solution:
    """Start a local cluster for this one cell, and stop it again."""
    from stefan_sweep.cluster.connection import open_cluster
    from stefan_sweep.dispatch.dispatcher import Dispatcher

    settings = LocalSettings(workers=cell.workers, cores=threads)
    check_fits(cell, capacity := settings.capacity(usable_cores()))
    with (
        tempfile.TemporaryDirectory(prefix="stefan-sweep-", dir=temporary_folder()) as logs,
        open_cluster(settings, usable_cores(), Path(logs)) as cluster,
    ):
        dispatcher = Dispatcher(cluster, capacity, Checkpoints(Layout(Path(logs))))
        dispatcher.add(Task.of(cell))
        while not (ended := dispatcher.step()):
            pass
    ((_, outcome),) = ended
    if failure := outcome.failed.get(cell.id):
        raise StefanSweepError(f"The simulation failed: {failure.reason}")
    return Solution(cell.simulation, outcome.done[cell.id].result)
