"""The default run: its time, its overhead, another commit's, and what NumPy would need for it."""

import os
import tempfile
from pathlib import Path

from benchmarks.commits import AGAINST, checkout
from benchmarks.kernel import seconds_per_step
from benchmarks.measure import SMOOTH, apart, table
from benchmarks.whole_runs import WholeRun, stored_cells, whole_run
from stefan_sweep.basics.resources import ROOT
from stefan_sweep.store.packs import StoredCell


def _default_run(code: Path) -> tuple[WholeRun, WholeRun, list[StoredCell]]:
    """The run, a second with nothing to do, and the cells."""
    with tempfile.TemporaryDirectory() as name:
        whole_run(Path(name), "quick", code)  # which compiles
        run, again = whole_run(Path(name), "paper", code), whole_run(Path(name), "paper", code)
        return run, again, stored_cells(Path(name) / "results")


def _counts(cells: list[StoredCell]) -> dict[str, bytes]:
    particles = (cell for cell in cells if "particles" in cell.record["identity"])
    return {cell.record["name"]: cell.result.loss.tobytes() for cell in particles}


def main() -> None:
    before = apart(seconds_per_step, "NumPy", SMOOTH, 25600)
    run, again, cells = _default_run(ROOT)
    with checkout(AGAINST) as other:
        theirs, _, their_cells = _default_run(other)
    ours, their_counts = _counts(cells), _counts(their_cells)
    same = sum(their_counts.get(name) == counts for name, counts in ours.items())
    per_step = (before + apart(seconds_per_step, "NumPy", SMOOTH, 25600)) / 2
    numpy = per_step * sum(
        cell.record["identity"].get("particles", 0) * (1 - cell.result.loss[1:-1]).sum()
        for cell in cells
    )
    simulating = sum(cell.record["seconds"] for cell in cells) / len(os.sched_getaffinity(0))
    rows = {
        f"Wall time, {len(cells)} cells": f"{run.wall:.0f} s",
        "Processor time": f"{run.processor:.0f} s",
        f"That of {AGAINST}": f"{theirs.processor:.0f} s ({theirs.processor / run.processor:.2f}×)",
        "Particle cells with its counts": f"{same} of {len(ours)}",
        "NumPy's, for the particle cells": f"{numpy / 3600:.0f} h ({numpy / run.processor:.0f}×)",
        "Wall time not spent simulating": f"{1 - simulating / run.wall:.0%}",
        "A second run, with nothing to do": f"{again.wall:.1f} s",
    }
    table(["The default run, once", ""], rows.items())
