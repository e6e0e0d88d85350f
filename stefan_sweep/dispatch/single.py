"""One simulation outside any study, in this process or spread over local workers."""

import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError, StefanSweepWarning
from stefan_sweep.basics.folders import temporary_folder
from stefan_sweep.cluster.machine import usable_cores
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.engines.request import usable_resources
from stefan_sweep.inputs.values import Key, whole
from stefan_sweep.model.simulation import Simulation
from stefan_sweep.solve import Solution, solve
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.keys import CHUNK_SIZE, WORKERS
from stefan_sweep.study.tasks import Task, check_fits, check_size

RESOURCE_KEYS = {
    "threads": Key(whole(1, 4096), "Threads, in each worker if there are any. Default: all cores."),
    "chunk_size": CHUNK_SIZE,
    "workers": WORKERS,
}
_NAME = "The simulation"


def run_single(
    simulation: Simulation, row_times: Sequence[float] = (), **resources: int
) -> Solution:
    """Solve for a user: refuse what this machine cannot hold, and pass on the engine's warning.

    `row_times` are for a limit, as in `solve`. `resources` are checked values of RESOURCE_KEYS.
    """
    resources = usable_resources([simulation.engine], resources)
    threads, chunk_size = resources.get("threads"), resources.get("chunk_size")
    if workers := resources.get("workers"):
        solution = _on_workers(Cell(simulation, _NAME, workers, chunk_size), threads)
    else:
        check_size(_NAME, simulation, chunk_size, LocalSettings().capacity(1).memory)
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
