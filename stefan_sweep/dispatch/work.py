"""The work of a worker: solve a task's cells. It touches no file, and returns results as values."""

import platform
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from stefan_sweep import engines
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.model.simulation import Result
from stefan_sweep.solve import solve
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.cell import Cell, identity
from stefan_sweep.study.noise import with_noise
from stefan_sweep.study.tasks import Task
from stefan_sweep.version import __version__


@dataclass(frozen=True)
class Failure:
    """Why a cell failed: a line for the summary, and a traceback for its log."""

    reason: str
    details: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        reason = str(error) if isinstance(error, StefanSweepError) else repr(error)
        return cls(reason, "".join(traceback.format_exception(error)))


@dataclass
class Outcome:
    """What became of a task's cells, by their ids."""

    done: dict[str, StoredCell] = field(default_factory=dict)
    failed: dict[str, Failure] = field(default_factory=dict)

    @classmethod
    def of_failure(cls, cells: Sequence[Cell], failure: Failure) -> "Outcome":
        return cls(failed={cell.id: failure for cell in cells})


def run_task(task: Task, threads: int = 1) -> Outcome:
    """Solve a task's passes. One that fails is tried cell by cell, so that the others are saved."""
    outcome = Outcome()
    waiting = deque(each.cells for each in task.passes)
    while waiting:
        cells = waiting.popleft()
        try:
            outcome.done |= timed(cells, threads, partial(_solve_pass, cells, threads))
        except Exception as error:
            if len(cells) > 1:
                waiting += [(cell,) for cell in cells]
            else:
                outcome.failed[cells[0].id] = Failure.of(error)
    return outcome


def _solve_pass(cells: Sequence[Cell], threads: int) -> list[Result]:
    finest, coarser = cells[0].simulation, [cell.simulation.n or 0 for cell in cells[1:]]
    found = solve(
        finest.problem, finest, coarser=coarser, threads=threads, chunk_size=cells[0].chunk_size
    )
    return [each.result for each in (found, *found.coarser)]


def timed(
    cells: Sequence[Cell], threads: int, run: Callable[[], Sequence[Result]]
) -> dict[str, StoredCell]:
    """Call `run` for the cells' results, and add the record that is stored with each.

    Their time leaves out importing and compiling. They share it in proportion to their costs.
    """
    from stefan_sweep.engines.compiled import compile_seconds

    engines.load(engines.module_of(cells[0].simulation))
    began = time.perf_counter() - compile_seconds()
    results = run()
    seconds = (time.perf_counter() - compile_seconds() - began) * threads
    scale, stored = seconds / sum(cell.seconds for cell in cells), {}
    for cell, result in zip(cells, results, strict=True):
        if cell.estimates_noise:
            result = with_noise(cell.simulation, result)
        stored[cell.id] = StoredCell(result, record_of(cell, scale * cell.seconds))
    return stored


def record_of(cell: Cell, seconds: float) -> dict[str, Any]:
    """What is stored beside a cell's result."""
    making = {"seconds": seconds, "versions": versions()}
    return {"name": cell.name, "identity": identity(cell.simulation), **making}


@cache
def versions() -> dict[str, str]:
    """The versions of all software that can change a cell's numbers."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"stefan-sweep": __version__, "python": platform.python_version(), **libraries}
