"""One simulation over Dask workers, each with one thread."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import JUMP, SMOOTH, clock, peak_memory, simulation, table, warm_up
from stefan_sweep.cluster.connection import open_cluster
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.dispatch.spread import run_spread
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.cell import Cell


def on_workers(wanted: Simulation, count: int) -> tuple[float, Result, int]:
    """The time once the workers are up, the result, and their peak memory together."""
    with (
        tempfile.TemporaryDirectory() as logs,
        open_cluster(LocalSettings(workers=count, cores=1), count, Path(logs)) as cluster,
    ):
        while len(cluster.workers()) < count:
            cluster.check()
            time.sleep(0.1)

        def run(what: Simulation) -> Result:
            cell, saved = Cell(what, ""), Checkpoints(Layout(Path(logs)))
            return run_spread(cell, cluster, cluster.workers(), saved).done[cell.id].result

        run(simulation(JUMP, 800, 10**4))
        seconds, result = clock(lambda: run(wanted))
        return seconds, result, sum(map(peak_memory, cluster.client.run(os.getpid).values()))


def main() -> None:
    warm_up()
    wanted = simulation(SMOOTH, particles=3 * 10**7)
    (one, alone, small), (two, shared, both) = on_workers(wanted, 1), on_workers(wanted, 2)
    if not np.array_equal(alone.loss, shared.loss):
        raise AssertionError("Two workers gave other counts than one.")
    large, _, memory = on_workers(simulation(JUMP, particles=3 * 10**8), 2)
    rows = [
        ["Gamma, α = 0.8, N = 3e7", 1, f"{one:.1f} s", "", f"{small / 1e9:.1f} GB"],
        ["the same", 2, f"{two:.1f} s", f"{one / two:.2f}×", f"{both / 1e9:.1f} GB"],
        ["Gamma, α = 1.5, N = 3e8", 2, f"{large:.1f} s", "", f"{memory / 1e9:.1f} GB"],
    ]
    table(["n = 25600, one run each", "Workers", "Time", "Speed-up", "Peak memory"], rows)
    print(f"\nTime beyond half of one worker's: {(two - one / 2) / 25600 * 1e3:.2f} ms a step.")
