"""What runs on a worker. It touches no file: cells come as values, and results go back so."""

import platform
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import version

from stefan_sweep import engines
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.model.simulation import Result
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.cell import Cell, identity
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


def timed(cell: Cell, threads: int, run: Callable[[], Result]) -> StoredCell:
    from stefan_sweep.engines.compiled import compile_seconds

    engines.load(cell.simulation.engine)
    began = time.perf_counter() - compile_seconds()
    result = run()
    seconds = (time.perf_counter() - compile_seconds() - began) * threads
    if cell.estimates_noise:
        result = with_noise(cell.simulation, result)
    record = {"name": cell.name, "identity": identity(cell.simulation), "seconds": seconds}
    return StoredCell(result, record | {"versions": versions()})


def run_cells(cells: Sequence[Cell], threads: int) -> Outcome:
    outcome = Outcome()
    for cell in cells:
        try:
            run = partial(engines.run, cell.simulation, threads, cell.chunk_size)
            outcome.done[cell.id] = timed(cell, threads, run)
        except Exception as error:  # one cell's failure must not take its batch with it
            outcome.failed[cell.id] = Failure.of(error)
    return outcome
