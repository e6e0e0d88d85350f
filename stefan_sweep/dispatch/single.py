"""One simulation outside any study, in this process or on a local cluster."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from stefan_sweep import engines
from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.cluster.machine import usable_cores
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.inputs.values import Key, read_keys, whole
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.keys import CHUNK_SIZE, WORKERS
from stefan_sweep.study.tasks import Task, check_fits

RESOURCE_KEYS = {
    "threads": Key(whole(1, 4096), "Threads, in each worker if there are any. Default: all cores."),
    "chunk_size": CHUNK_SIZE,
    "workers": WORKERS,
}


def run_single(simulation: Simulation, **resources: Any) -> Result:
    """`resources` are unchecked values of RESOURCE_KEYS, or None."""
    given = {name: value for name, value in resources.items() if value is not None}
    values = read_keys(given, RESOURCE_KEYS)
    if simulation.engine != "particles" and values:
        raise InputError(
            f"{next(iter(values))} applies only to the engine particles. Leave it out."
        )
    cell = Cell(simulation, "The simulation", values.get("workers", 1), values.get("chunk_size"))
    settings = LocalSettings(cell.workers, values.get("threads"))
    capacity = settings.capacity(usable_cores())
    check_fits(cell, capacity)
    if "workers" in values:
        result = _on_workers(cell, settings)
    elif simulation.engine == "particles":
        result = engines.run(simulation, threads=capacity.threads, chunk_size=cell.chunk_size)
    else:
        result = engines.run(simulation)
    if message := result.diagnostics.get("warning"):
        warnings.warn(message, StefanSweepWarning, stacklevel=3)
    return result


def run_limit(problem: Problem) -> Result:
    return run_single(Simulation(problem, engines.LIMIT))


def _on_workers(cell: Cell, settings: LocalSettings) -> Result:
    from stefan_sweep.cluster.connection import open_cluster
    from stefan_sweep.dispatch.dispatcher import Dispatcher
    from stefan_sweep.store.checkpoints import Checkpoints

    outcomes = []
    with (
        tempfile.TemporaryDirectory(prefix="stefan-sweep-") as logs,
        open_cluster(settings, usable_cores(), Path(logs)) as cluster,
    ):
        capacity = settings.capacity(usable_cores())
        dispatcher = Dispatcher(cluster, capacity, Checkpoints(), lambda _, o: outcomes.append(o))
        dispatcher.run([Task((cell,))])
    if failure := outcomes[0].failed.get(cell.id):
        raise StefanSweepError(f"The simulation failed: {failure.reason}")
    return outcomes[0].done[cell.id].result
