"""A run of a plan: it holds the results folder, and feeds the cluster in the background."""

import importlib
import logging
import queue
import shutil
import threading
from collections import deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.process import rare_collections
from stefan_sweep.cluster.logs import logging_to
from stefan_sweep.dispatch.work import Failure, Outcome
from stefan_sweep.engines.nested_meshes import MOST_NESTED_MESHES
from stefan_sweep.pipeline.plan import Plan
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
from stefan_sweep.study.tasks import Task

logger = logging.getLogger("stefan_sweep")

# Hears whether all of a job's cells were stored, and gets the text for its log.
Ended = Callable[[bool, str], None]

# Compressing and syncing a file take longer than handing out a task.
WRITERS = 4
MOST_TASKS_IN_PACK = 32
MOST_UNWRITTEN = 512

_OUTDATED = (
    "A run has begun to rebuild this study, and has not finished.\n"
    "dataset.zarr is that of an earlier config. `stefan-sweep status` shows what is missing.\n"
)


class Run:
    """The cluster is up from the first task until the last of those `expected` is in.

    `error` is what stopped all work, if anything did. `failed` has single cells' failures.
    """

    def __init__(self, plan: Plan, expected: Collection[Task]) -> None:
        self.plan, self.layout = plan, plan.layout
        self.error: BaseException | None = None
        self.failed: dict[str, Failure] = {}
        self.simulated = 0
        self._expected = set(expected)
        self._open: dict[Task, Ended] = {}
        self._inbox: queue.SimpleQueue[Mapping[Task, Ended]] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="dispatch", daemon=True)
        with ExitStack() as resources:
            self.lock = resources.enter_context(ResultsLock(self.layout))
            with writing(self.layout.root):
                self._prepare_folder()
                resources.enter_context(logging_to(self.layout.logs / "run.log", [logger.name]))
            self._resources = resources.pop_all()
        self._thread.start()

    def submit(self, jobs: Mapping[tuple[Task, ...], Ended]) -> None:
        """Simulate their cells, stored or not. Each is answered once, from another thread."""
        answers = {job: _after_all(len(job), ended) for job, ended in jobs.items()}
        self._inbox.put({task: answer for job, answer in answers.items() for task in job})

    def stop(self, error: BaseException) -> None:
        self.error = self.error or error

    def close(self) -> None:
        self._closing = True
        if self._open:
            self.stop(StefanSweepError("The run ended before all cells were simulated."))
        self._inbox.put({})
        self._thread.join()
        with self._resources, suppress(OSError, StefanSweepError):  # the next run tries again
            self.lock.check()
            self.plan.store.prune()

    def _prepare_folder(self) -> None:
        """Clear what a killed run left, and all that this config makes outdated."""
        layout, plan = self.layout, self.plan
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
        wanted = {cell.id for task in self._expected for cell in task.cells}
        for log in layout.failure_log("").parent.glob("*.log"):
            if log.stem in wanted:
                log.unlink()

    def _serve(self) -> None:
        while not self._closing and (tasks := self._inbox.get()):
            self._open |= tasks
            try:
                if not self.error:
                    self._dispatch()
            except BaseException as error:
                if not isinstance(error, StefanSweepError):
                    logger.exception("The run stopped")
                self.stop(error)
            while self._open:
                self._open.popitem()[1](False, f"The run stopped: {self.error}\n")

    def _dispatch(self) -> None:
        from stefan_sweep.cluster.connection import open_cluster
        from stefan_sweep.dispatch.dispatcher import Dispatcher
        from stefan_sweep.pipeline.progress import Progress

        plan, checkpoints = self.plan, Checkpoints(self.layout)
        self._expected |= self._open.keys()
        with (
            open_cluster(plan.config.cluster, plan.cores, self.layout.logs) as cluster,
            closing(Progress(self._expected)) as progress,
            ThreadPoolExecutor(WRITERS, "writer") as writers,
            rare_collections(),
            closing(Dispatcher(cluster, plan.capacity, checkpoints)) as dispatcher,
        ):
            dispatcher.add(*self._open)
            unwritten: deque[tuple[Task, Outcome, Future[None]]] = deque()
            while (self._expected or self._open) and not (self.error or self._closing):
                while not self._inbox.empty():
                    self._open |= (tasks := self._inbox.get())
                    dispatcher.add(*tasks)
                for ended in _by_pack(dispatcher.step()):
                    written = writers.submit(self._store, [outcome for _, outcome in ended])
                    unwritten += [(task, outcome, written) for task, outcome in ended]
                most = MOST_UNWRITTEN if dispatcher.flights else 0
                while unwritten and (unwritten[0][2].done() or len(unwritten) > most):
                    task, outcome, written = unwritten.popleft()
                    written.result()
                    self._answer(task, outcome)
                    checkpoints.discard(task.id)
                    progress.advance(task)
                progress.show(cluster.status(), working=bool(dispatcher.workers))
                if not dispatcher.workers:  # a second's work that the later rules need not wait for
                    for module in ("pipeline.stages", "report.figures"):
                        importlib.import_module(f"stefan_sweep.{module}")

    def _store(self, outcomes: list[Outcome]) -> None:
        self.lock.check()
        if cells := {key: cell for outcome in outcomes for key, cell in outcome.done.items()}:
            self.plan.store.add(cells)

    def _answer(self, task: Task, outcome: Outcome) -> None:
        self.simulated += len(outcome.done)
        lines = []
        for cell in task.cells:
            if failure := outcome.failed.get(cell.id):
                self.failed[cell.id] = failure
                lines.append(f"failed {cell.name}\n{failure.reason}\n\n{failure.details}")
                write_whole(self.layout.failure_log(cell.id), lines[-1])
                logger.error("failed %s", cell.name)
            else:
                self.failed.pop(cell.id, None)
                seconds = outcome.done[cell.id].record["seconds"]
                lines.append(f"simulated {cell.name} in {seconds:.3f} s")
                logger.info("%s", lines[-1])
        self._expected.discard(task)
        self._open.pop(task)(not outcome.failed, "\n".join(lines) + "\n")


def _by_pack(ended: list[tuple[Task, Outcome]]) -> list[list[tuple[Task, Outcome]]]:
    """More tasks than writers share files, which spares a shared disk."""
    size = MOST_TASKS_IN_PACK if len(ended) > max(WRITERS, MOST_NESTED_MESHES) else 1
    return [ended[start : start + size] for start in range(0, len(ended), size)]


def _after_all(count: int, ended: Ended) -> Ended:
    """Hears of each of a job's tasks, and passes on their sum."""
    answers: list[tuple[bool, str]] = []

    def hear(succeeded: bool, text: str) -> None:
        answers.append((succeeded, text))
        if len(answers) == count:
            ended(all(each for each, _ in answers), "".join(text for _, text in answers))

    return hear


def _half_written(layout: Layout) -> list[Path]:
    places = (".", "*", "*/tables", "*/figures", ".work/checkpoints")
    return [path for place in places for path in layout.root.glob(f"{place}/.*{PARTIAL}")]
