"""What the benchmarks share: the problems, timing in a process of its own, and tables."""

import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

from stefan_sweep import Problem
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.simulation import Method, Simulation
from stefan_sweep.solve import solve

T = TypeVar("T")

REPEATS = 3
GAMMA = "gamma:shape=1.5,scale=0.5"
SMOOTH = Problem(GAMMA, 0.8, 1.3)
JUMP = Problem(GAMMA, 1.5, 0.008)
MONOMIAL = Problem("monomial:a=1", 1, 1e-4)
FAST_FRONT = Problem("monomial:a=8", 1.5, 1e-4)


def simulation(problem: Problem, n: int = 25600, particles: int = 10**7) -> Simulation:
    return build_simulation(problem, {"n": n, "particles": particles})


@dataclass(frozen=True)
class Timing:
    seconds: Sequence[float]

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        spread = (max(self.seconds) - min(self.seconds)) / 2 / self.median
        return f"{self.median:,.{2 if self.median < 100 else 0}f} s ± {spread:.0%}"


def clock(work: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def apart(work: Callable[..., T], *arguments: Any, cores: int = 1) -> T:
    """Call it in a new process that may use only this many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with ProcessPoolExecutor(1, get_context("spawn"), os.sched_setaffinity, (0, allowed)) as pool:
        return pool.submit(work, *arguments).result()


def peak_memory(process: int | str = "self") -> int:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def warm_up() -> float:
    """The time that the particle kernels take to compile, or to load."""
    seconds = clock(lambda: solve(JUMP, Method(n=800, particles=10**4)))[0]
    solve(JUMP, Method("grid", n=100))  # which forecasts the particles' front
    return seconds


@dataclass(frozen=True)
class Measured:
    seconds: float
    memory: int
    bytes_a_particle: float
    particle_steps: float


def run_ours(wanted: Simulation, threads: int = 1) -> Measured:
    warm_up()
    at_rest = peak_memory()
    seconds, solution = clock(lambda: solve(wanted.problem, wanted, threads=threads))
    particles, memory = wanted.particles or 1, peak_memory()
    survivors = (1 - solution.loss[..., 1:-1]).sum() * particles
    return Measured(seconds, memory, (memory - at_rest) / particles, survivors)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kind = model[1] if model else platform.machine()
    return (
        f"{kind}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}. "
        f"Times are medians of {REPEATS} runs ± half their range."
    )
