"""A run of a plan: it holds the results folder, feeds the cluster, and stores what comes back."""

import importlib
import logging
import queue
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.process import making_lasting_objects, rare_collections
from stefan_sweep.cluster.logs import logging_to
from stefan_sweep.dispatch.work import Failure, Outcome
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.rounds import Estimates
from stefan_sweep.pipeline.submission import Submission
from stefan_sweep.report.products import every_file
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.disk import (
    PARTIAL,
    check_writable,
    recover_folder,
    write_whole,
    writing,
)
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.lock import ResultsLock
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.tasks import Task, make_tasks

logger = logging.getLogger("stefan_sweep")

# Compressing and syncing a file take longer than handing out a task, so several threads do it.
WRITERS = 4
MOST_TASKS_IN_PACK = 32
MOST_UNWRITTEN = 512
# A worker that is standing by joins within this time, and should not be kept from its first tasks.
_SECONDS_TO_JOIN = 0.5

_OUTDATED = (
    "A run has begun to rebuild this study, and has not finished.\n"
    "dataset.zarr is that of an earlier config. `stefan-sweep status` shows what is missing.\n"
)


@dataclass(eq=False)
class Request:
    """Cells that a caller, such as a Snakemake job, waits for.

    `answer` is called once, from the run's thread, with whether all were stored and a log's text.
    """

    cells: Sequence[Cell]
    answer: Callable[[bool, str], object]
    unfinished: int = 0


class Run:
    """Simulates cells in a background thread, and is the only writer of the results folder.

    A caller first says which cells to `expect`, and these are made into tasks. It then may `submit`
    requests for them in any order, and a task starts with the first request that needs it.
    The cluster is up from the first task until the last expected cell is in.
    `error` is what stopped all work, if anything did. `failed` has single cells' failures.
    """

    def __init__(self, plan: Plan, most_tasks: int | None = None) -> None:
        self.plan, self.layout, self.most_tasks = plan, plan.layout, most_tasks
        self.error: BaseException | None = None
        self.failed: dict[str, Failure] = {}
        self.simulated = 0
        # These four are by the cells' ids. A cell's log line is kept until its request is answered.
        self._unfinished: dict[str, Cell] = {}
        self._unstarted: dict[str, Task] = {}
        self._requested: dict[str, Request] = {}
        self._log_lines: dict[str, str] = {}
        self._unanswered: set[Request] = set()
        self._inbox: queue.SimpleQueue[Sequence[Request]] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="dispatch", daemon=True)
        with ExitStack() as resources:
            self.lock = resources.enter_context(ResultsLock(self.layout))
            with writing(self.layout.root):
                _prepare_folder(plan)
                resources.enter_context(logging_to(self.layout.logs / "run.log", [logger.name]))
            self._resources = resources.pop_all()
        self._thread.start()

    def expect(self, cells: Collection[Cell]) -> None:
        """Make tasks of the cells that requests will ask for, whether they are stored or not."""
        self._unfinished |= {cell.id: cell for cell in cells}
        tasks = make_tasks(cells, self.plan.capacity)
        self._unstarted |= {cell.id: task for task in tasks for cell in task.cells}
        for log in self.layout.failure_log("").parent.glob("*.log"):
            if log.stem in self._unfinished:
                with suppress(OSError):  # a folder that cannot be written is reported by the store
                    log.unlink()

    def submit(self, requests: Sequence[Request]) -> None:
        """Ask for expected cells, each in one request at a time. Failed ones are tried again."""
        self._inbox.put(requests)

    def simulate(self, cells: Sequence[Cell]) -> str:
        """Simulate these cells, wait until they are stored or have failed, and return their log."""
        if not cells:
            return ""
        answers: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.expect(cells)
        self.submit([Request(cells, lambda _, text: answers.put(text))])
        while True:  # an interrupt that another thread took would not wake an endless wait
            with suppress(queue.Empty):
                return answers.get(timeout=0.1)

    def stop(self, error: BaseException) -> None:
        """End all work for this reason, unless there is an earlier one. Any thread may call it."""
        self.error = self.error or error

    def close(self) -> None:
        """Stop the cluster, drop older copies of cells, and let go of the results folder."""
        self._closing = True
        if self._unanswered:
            self.stop(StefanSweepError("The run ended before all cells were simulated."))
        self._inbox.put([])
        self._thread.join()
        with self._resources, suppress(OSError, StefanSweepError):  # the next run tries again
            self.lock.check()
            self.plan.store.prune()

    def _serve(self) -> None:
        """The background thread: it answers every request, whatever goes wrong."""
        while not self._closing and (requests := self._inbox.get()):
            try:
                if (tasks := self._accept(requests)) and not self.error:
                    self._dispatch(tasks)
            except BaseException as error:
                if not isinstance(error, StefanSweepError):
                    logger.exception("The run stopped")
                self.stop(error)
            self._requested.clear()
            while self._unanswered:
                self._unanswered.pop().answer(False, f"The run stopped: {self.error}\n")

    def _accept(self, requests: Sequence[Request]) -> list[Task]:
        """Note who waits for which cell, and return the tasks that must start for them."""
        self._unanswered.update(requests)
        reported = self.failed.keys() - self._log_lines.keys()
        if again := [cell for each in requests for cell in each.cells if cell.id in reported]:
            self.expect(again)  # as with Snakemake's --retries
        tasks = []
        for request in requests:
            for cell in request.cells:
                if cell.id in self._unfinished:
                    self._requested[cell.id] = request
                    request.unfinished += 1
                if task := self._unstarted.get(cell.id):
                    tasks.append(task)
                    for each in task.cells:
                        del self._unstarted[each.id]
            if not request.unfinished:  # its cells came with those of earlier requests
                self._answer(request)
        return tasks

    def _dispatch(self, tasks: list[Task]) -> None:
        """Open the cluster, and keep it busy until the last expected cell is stored."""
        from stefan_sweep.cluster.connection import open_cluster
        from stefan_sweep.dispatch.dispatcher import Dispatcher
        from stefan_sweep.pipeline.progress import Progress

        plan, checkpoints = self.plan, Checkpoints(self.layout)
        estimates = Estimates(plan.store, plan.capacity)
        with (
            open_cluster(plan.config.cluster, plan.cores, self.layout.logs) as cluster,
            closing(Progress(self._unfinished.values(), estimates.rounds)) as progress,
            ThreadPoolExecutor(WRITERS, "writer") as writers,
            rare_collections(),
            closing(Dispatcher(cluster, plan.capacity, checkpoints, self.most_tasks)) as dispatcher,
        ):
            began = time.monotonic()
            unwritten: deque[tuple[Task, Outcome, Future[None]]] = deque()
            while self._unfinished and not (self.error or self._closing):
                while not self._inbox.empty():
                    tasks += self._accept(self._inbox.get())
                ready, estimated = estimates.advance(tasks)
                if ready:
                    dispatcher.add(*ready)
                tasks = []
                for ended in _by_pack(estimated or dispatcher.step()):
                    written = writers.submit(self._store, [outcome for _, outcome in ended])
                    unwritten += [(task, outcome, written) for task, outcome in ended]
                most = MOST_UNWRITTEN if dispatcher.attempts else 0
                while unwritten and (unwritten[0][2].done() or len(unwritten) > most):
                    task, outcome, written = unwritten.popleft()
                    written.result()
                    for cell in task.cells:
                        if estimates.take(cell, outcome.failed.get(cell.id)):
                            self._log(cell, outcome)
                        else:
                            self._finish(cell, outcome)
                            progress.advance(cell)
                    checkpoints.discard(task.id)
                progress.show(cluster.status(), working=bool(dispatcher.workers))
                # The later rules' imports fill the wait for the first results, or for a worker.
                if dispatcher.attempts or time.monotonic() > began + _SECONDS_TO_JOIN:
                    _import_later_rules()

    def _store(self, outcomes: list[Outcome]) -> None:
        self.lock.check()
        if cells := {key: cell for outcome in outcomes for key, cell in outcome.done.items()}:
            self.plan.store.add(cells)

    def _log(self, cell: Cell, outcome: Outcome) -> str:
        """Log a cell that is stored or has failed, and return the text for its job's log."""
        if failure := outcome.failed.get(cell.id):
            logger.error("failed %s", cell.name)
            return f"failed {cell.name}\n{failure.reason}\n\n{failure.details}"
        line = f"simulated {cell.name} in {outcome.done[cell.id].record['seconds']:.3f} s"
        logger.info("%s", line)
        return line

    def _finish(self, cell: Cell, outcome: Outcome) -> None:
        """Note the end of an expected cell, and answer its request if it was the last."""
        line = self._log(cell, outcome)
        self.failed.pop(cell.id, None)
        if failure := outcome.failed.get(cell.id):
            self.failed[cell.id] = failure
            write_whole(self.layout.failure_log(cell.id), line)
        else:
            self.simulated += 1
        self._log_lines[cell.id] = f"{line}\n"
        del self._unfinished[cell.id]
        if request := self._requested.pop(cell.id, None):
            request.unfinished -= 1
            if not request.unfinished:
                self._answer(request)

    def _answer(self, request: Request) -> None:
        ids = [cell.id for cell in request.cells]
        text = "".join(self._log_lines.pop(each, "") for each in ids)
        self._unanswered.remove(request)
        request.answer(self.failed.keys().isdisjoint(ids), text)


@cache
@making_lasting_objects()
def _import_later_rules() -> None:
    for module in ("pipeline.stages", "report.figures"):
        importlib.import_module(f"stefan_sweep.{module}")


def _by_pack(ended: list[tuple[Task, Outcome]]) -> list[list[tuple[Task, Outcome]]]:
    """Divide tasks among files. More than there are writers share some, to spare a shared disk."""
    size = MOST_TASKS_IN_PACK if len(ended) > WRITERS else 1
    return [ended[start : start + size] for start in range(0, len(ended), size)]


def _prepare_folder(plan: Plan) -> None:
    """Clear what a killed run left, and all that this config makes outdated."""
    layout = plan.layout
    layout.check_format()
    studies = [layout.root / study for study in plan.outdated]
    kinds = [study / kind for study in studies for kind in ("tables", "figures")]
    for folder in [layout.cells, layout.logs, *studies, *kinds]:
        check_writable(folder)
    layout.mark_format()
    for path in [*plan.store.damaged, *_half_written(layout), *layout.logs.glob("tls-*.pem")]:
        path.unlink(missing_ok=True)
    if submission := Submission.of(layout):
        submission.yield_to_this_run(layout)
    if not plan.report_is_current:
        shutil.rmtree(layout.report_builds, ignore_errors=True)
        layout.report.unlink(missing_ok=True)
    for study in plan.outdated:
        recover_folder(layout.dataset(study))
    for study in plan.foreign:
        if layout.dataset(study).exists():
            write_whole(layout.outdated_notice(study), _OUTDATED)
        for name in every_file():
            (layout.root / study / name).unlink(missing_ok=True)
        shutil.rmtree(layout.builds / study, ignore_errors=True)
        plan.build_folder(study).mkdir(parents=True)


def _half_written(layout: Layout) -> list[Path]:
    places = (".", "*", "*/tables", "*/figures", ".work/checkpoints")
    return [path for place in places for path in layout.root.glob(f"{place}/.*{PARTIAL}")]
