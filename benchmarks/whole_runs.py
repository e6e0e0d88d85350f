"""Timing `stefan-sweep run` from outside."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.measure import clock
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.packs import Store, StoredCell


@dataclass(frozen=True)
class WholeRun:
    """`processor` counts the workers too. `memory` is the peak of the largest process."""

    wall: float
    processor: float
    memory: int


def whole_run(folder: Path, config: str) -> WholeRun:
    command = [sys.executable, "-m", "stefan_sweep", "run", config]
    with (folder / "printed.txt").open("w") as printed:
        process = subprocess.Popen(command, cwd=folder, stdout=printed, stderr=printed)
        wall, (_, status, usage) = clock(lambda: os.wait4(process.pid, 0))
    if status:
        raise RuntimeError((folder / "printed.txt").read_text())
    return WholeRun(wall, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)


def stored_cells(results: Path) -> list[StoredCell]:
    store = Store(Layout(results))
    return list(store.load(store.packs).values())
