"""The default run: its time, its overhead, and what NumPy would need for it."""

import os
import tempfile
from pathlib import Path

from benchmarks.kernel import seconds_per_step
from benchmarks.measure import SMOOTH, apart, table, warm_up
from benchmarks.whole_runs import stored_cells, whole_run
from stefan_sweep import limit, simulate


def main() -> None:
    warm_up(), limit(SMOOTH), simulate(SMOOTH, 100, engine="grid")
    before = apart(seconds_per_step, "NumPy", SMOOTH, 25600)
    with tempfile.TemporaryDirectory() as name:
        run, again = whole_run(Path(name), "paper"), whole_run(Path(name), "paper")
        cells = stored_cells(Path(name) / "results")
    per_step = (before + apart(seconds_per_step, "NumPy", SMOOTH, 25600)) / 2
    numpy = per_step * sum(
        cell.record["identity"].get("particles", 0) * (1 - cell.result.loss[1:-1]).sum()
        for cell in cells
    )
    simulating = sum(cell.record["seconds"] for cell in cells) / len(os.sched_getaffinity(0))
    rows = {
        f"Wall time, {len(cells)} cells": f"{run.wall:.0f} s",
        "Processor time": f"{run.processor:.0f} s",
        "NumPy's, for the particle cells": f"{numpy / 3600:.0f} h ({numpy / run.processor:.0f}×)",
        "Wall time not spent simulating": f"{1 - simulating / run.wall:.0%}",
        "A second run, with nothing to do": f"{again.wall:.1f} s",
    }
    table(["The default run, once", ""], rows.items())
