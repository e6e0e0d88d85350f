"""What runs on a worker. It touches no file: cells come as values, and results go back so."""

import platform
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import version

from stefan_sweep import engines
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.model.simulation import Result
from stefan_sweep.solve import solve
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.cell import Cell, identity
from stefan_sweep.study.ladders import in_ladders
from stefan_sweep.study.noise import with_noise
from stefan_sweep.version import __version__


@dataclass(frozen=True)
class Failure:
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


@cache
def versions() -> dict[str, str]:
    """Those that can change a cell's numbers."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"stefan-sweep": __version__, "python": platform.python_version(), **libraries}


def timed(
    cells: Sequence[Cell], threads: int, run: Callable[[], Sequence[Result]]
) -> dict[str, StoredCell]:
    """The cells of a ladder share its time in proportion to their costs."""
    from stefan_sweep.engines.compiled import compile_seconds

    engines.load(cells[0].simulation.engine)
    began = time.perf_counter() - compile_seconds()
    results = run()
    seconds = (time.perf_counter() - compile_seconds() - began) * threads
    scale, stored = seconds / sum(cell.seconds for cell in cells), {}
    for cell, result in zip(cells, results, strict=True):
        if cell.estimates_noise:
            result = with_noise(cell.simulation, result)
        record = {"name": cell.name, "identity": identity(cell.simulation)}
        making = {"seconds": scale * cell.seconds, "versions": versions()}
        stored[cell.id] = StoredCell(result, {**record, **making})
    return stored


def _solved(cells: Sequence[Cell], threads: int) -> list[Result]:
    finest, coarser = cells[0].simulation, [cell.simulation.n or 0 for cell in cells[1:]]
    found = solve(
        finest.problem, finest, coarser=coarser, threads=threads, chunk_size=cells[0].chunk_size
    )
    return [each.result for each in (found, *found.coarser)]


def run_cells(cells: Sequence[Cell], threads: int) -> Outcome:
    outcome = Outcome()
    waiting = deque(ladder.cells for ladder in in_ladders(cells))
    while waiting:
        rungs = waiting.popleft()
        run = partial(_solved, rungs, threads)
        try:
            outcome.done |= timed(rungs, threads, run)
        except Exception as error:  # one cell's failure must take no other with it
            if len(rungs) > 1:
                waiting += [(cell,) for cell in rungs]
            else:
                outcome.failed[rungs[0].id] = Failure.of(error)
    return outcome
