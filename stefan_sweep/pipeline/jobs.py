"""The work of Snakemake's jobs.

Under our executor they share one run: one hold on the results folder, and one cluster. Under any
other, as in a module, each job may be a process of its own, and has its own run in turn.
"""

import fcntl
import threading
import time
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from stefan_sweep.basics.console import messages_not_tracebacks
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.run import Run
from stefan_sweep.pipeline.stamps import Stamps
from stefan_sweep.pipeline.terminal import troubles
from stefan_sweep.store.disk import writing
from stefan_sweep.study.cell import Cell

if TYPE_CHECKING:
    from stefan_sweep.pipeline.stages import Stages


class Jobs:
    """What the rules' jobs do. `problems` has a line for each unexpected error in a later rule."""

    def __init__(self, stamps: Stamps, most_tasks: int | None) -> None:
        self.stamps, self.plan, self.most_tasks = stamps, stamps.plan, most_tasks
        self.shared: Run | None = None
        self.problems: list[str] = []
        self._current: Run | None = None
        self._one_at_a_time = threading.Lock()  # as Matplotlib and memory require

    def share_run(self, expected: Collection[Cell]) -> Run:
        """Begin the one run that all jobs share under our executor."""
        with messages_not_tracebacks():
            self.stamps.hold()
            self.shared = self._current = Run(self.plan, self.most_tasks)
        self.shared.expect(expected)
        return self.shared

    def stop(self, error: StefanSweepError) -> None:
        if self._current:
            self._current.stop(error)

    def close(self) -> None:
        with self._one_at_a_time:
            if self.shared:
                self.shared.close()

    def simulate(self, wildcards: Mapping[str, str], log: Sequence[str]) -> None:
        """Do a `simulate` job under another executor. Ours takes the job straight to its run."""
        with self._turn() as run:
            cells = self.stamps.cells_wanted(wildcards, run.plan.store.packs)
            write_log(log[0], run.simulate(cells))
            if lines := troubles(run):
                raise StefanSweepError("\n".join(lines))

    def stage(self, name: str, inputs: Sequence[str], log: Sequence[str], *arguments: str) -> None:
        """Do the job of a later rule, which is the method of Stages with this name."""
        with self._turn() as run:
            if run.error:
                raise StefanSweepError("The run was stopped.")
            began = time.perf_counter()
            try:
                with writing(run.layout.root):
                    run.lock.check()
                    self.stamps.predate(inputs)
                    getattr(_stages(run.plan), name)(*arguments)
            except StefanSweepError as error:
                run.stop(error)
                raise
            except Exception as error:
                self.problems.append(f"{name} {' '.join(arguments)}: {error!r}. See {log[0]}")
                write_log(log[0], traceback.format_exc())
                raise
            write_log(log[0], f"Done in {time.perf_counter() - began:.2f} s\n")

    @contextmanager
    def _turn(self) -> Iterator[Run]:
        """Wait until no other job is at work, and give the shared run or one of this job's own."""
        with self._one_at_a_time:
            if self.shared:
                yield self.shared
                return
            with (self.stamps.root / ".turn").open("ab") as turn:
                with suppress(OSError):  # on a disk with no locks, a job out of turn is refused
                    fcntl.flock(turn, fcntl.LOCK_EX)
                self._current = run = Run(Plan(self.plan.config, self.plan.cores))
                with closing(run):
                    yield run


def write_log(path: str, text: str) -> None:
    with suppress(OSError):  # a full disk is reported where results are written
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text, encoding="utf-8", errors="backslashreplace")


@lru_cache(maxsize=1)
def _stages(plan: Plan) -> "Stages":
    from stefan_sweep.pipeline.stages import Stages  # only now, since xarray is slow to import

    return Stages(plan)
