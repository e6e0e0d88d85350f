"""One simulation outside any study, in this process or on a local cluster."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.basics.folders import temporary_folder
from stefan_sweep.cluster.machine import usable_cores
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.engines import THREADED
from stefan_sweep.inputs.values import Key, whole
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.solve import Solution, solve
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.keys import CHUNK_SIZE, WORKERS
from stefan_sweep.study.tasks import Task, check_fits

RESOURCE_KEYS = {
    "threads": Key(whole(1, 4096), "Threads, in each worker if there are any. Default: all cores."),
    "chunk_size": CHUNK_SIZE,
    "workers": WORKERS,
}


def run_single(simulation: Simulation, **values: Any) -> Solution:
    """`values` are checked ones of RESOURCE_KEYS."""
    cell = Cell(simulation, "The simulation", values.get("workers", 1), values.get("chunk_size"))
    if values and not cell.engine.threaded:
        raise InputError(f"{min(values)} applies only to the engine {THREADED}. Leave it out.")
    settings = LocalSettings(workers=cell.workers, cores=values.get("threads"))
    capacity = settings.capacity(usable_cores())
    check_fits(cell, capacity)
    if "workers" in values:
        solution = Solution(simulation, _on_workers(cell, settings))
    else:
        solution = solve(
            simulation.problem, simulation, threads=capacity.threads, chunk_size=cell.chunk_size
        )
    if message := solution.warning:
        warnings.warn(message, StefanSweepWarning, stacklevel=3)
    return solution


def _on_workers(cell: Cell, settings: LocalSettings) -> Result:
    from stefan_sweep.cluster.connection import open_cluster
    from stefan_sweep.dispatch.dispatcher import Dispatcher

    with (
        tempfile.TemporaryDirectory(prefix="stefan-sweep-", dir=temporary_folder()) as logs,
        open_cluster(settings, usable_cores(), Path(logs)) as cluster,
    ):
        saved = Checkpoints(Layout(Path(logs)))
        dispatcher = Dispatcher(cluster, settings.capacity(usable_cores()), saved)
        dispatcher.add(Task((cell,)))
        while not (ended := dispatcher.step()):
            pass
    ((_, outcome),) = ended
    if failure := outcome.failed.get(cell.id):
        raise StefanSweepError(f"The simulation failed: {failure.reason}")
    return outcome.done[cell.id].result
