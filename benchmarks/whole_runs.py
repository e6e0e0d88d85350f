"""Timing `stefan-sweep run`, or another command, from outside."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.measure import clock
from stefan_sweep.basics.resources import ROOT
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.packs import Store, StoredCell


@dataclass(frozen=True)
class WholeRun:
    """`memory` is the peak of the largest process, and `total_memory` that of all together.

    The latter and `processor` are sampled, since a worker's children are never waited for.
    """

    wall: float
    processor: float
    memory: int
    total_memory: int


def _watch(pid: int) -> tuple[float, int]:
    run, seconds, peak = psutil.Process(pid), {}, 0
    while psutil.pid_exists(pid):
        with suppress(psutil.NoSuchProcess):
            processes = [run, *run.children(recursive=True)]
            seconds |= {each.pid: sum(each.cpu_times()[:2]) for each in processes}
            peak = max(peak, sum(each.memory_info().rss for each in processes))
        time.sleep(0.1)
    return sum(seconds.values()), peak


def whole_run(folder: Path, config: str, code: Path = ROOT, command: str = "run") -> WholeRun:
    variables = os.environ | {"PYTHONPATH": str(code)}
    words = [sys.executable, "-m", "stefan_sweep", command, config]
    with (folder / "printed.txt").open("w") as printed, ThreadPoolExecutor(1) as watcher:
        process = subprocess.Popen(words, cwd=folder, env=variables, stdout=printed, stderr=printed)
        watched = watcher.submit(_watch, process.pid)
        wall, (_, status, usage) = clock(lambda: os.wait4(process.pid, 0))
    if status:
        raise RuntimeError((folder / "printed.txt").read_text())
    sampled, total_memory = watched.result()
    processor = max(sampled, usage.ru_utime + usage.ru_stime)  # samples miss a short run's end
    return WholeRun(wall, processor, 1024 * usage.ru_maxrss, total_memory)


def stored_cells(results: Path) -> list[StoredCell]:
    store = Store(Layout(results))
    return list(store.load(store.packs).values())
