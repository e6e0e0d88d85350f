"""A run of a plan: it holds the results folder, and feeds the cluster in the background."""

import json
import logging
import shutil
import threading
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.dispatch.work import Failure, Outcome
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.report.products import every_file
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.store.disk import PARTIAL, lock_results, recover_folder, write_whole, writing
from stefan_sweep.store.layout import FORMAT_VERSION, Layout
from stefan_sweep.store.packs import pack
from stefan_sweep.study.tasks import Task

logger = logging.getLogger("stefan_sweep")

_OUTDATED = (
    "A run has begun to rebuild this study, and has not finished.\n"
    "dataset.zarr is that of an earlier config. `stefan-sweep status` shows what is missing.\n"
)


class Run:
    """`error` is what stopped all work, if anything did. `failed` has single cells' failures."""

    def __init__(self, plan: Plan, tasks: Collection[Task]) -> None:
        self.plan, self.layout, self.tasks = plan, plan.layout, tasks
        self.error: BaseException | None = None
        self.failed: dict[str, Failure] = {}
        self.simulated = 0
        self._ended = {task.id: threading.Event() for task in tasks}
        self._thread = threading.Thread(target=self._simulate, name="dispatch", daemon=True)
        with ExitStack() as resources:
            resources.enter_context(lock_results(self.layout))
            with writing(self.layout.root):
                self._prepare_folder()
                self._open_log(resources)
            self._resources = resources.pop_all()
        self._thread.start()

    def wait(self, task: Task) -> None:
        """Return when the task's cells are stored, and raise if they will not be."""
        self._ended[task.id].wait()
        if not all(cell.id in self.plan.store for cell in task.cells):
            raise StefanSweepError(f"{task.cells[0].name} was not simulated.")

    def stop(self, error: BaseException) -> None:
        self.error = self.error or error

    def close(self) -> None:
        if not all(ended.is_set() for ended in self._ended.values()):
            self.stop(StefanSweepError("The run ended before all cells were simulated."))
        self._thread.join()
        shutil.rmtree(self.layout.receipts, ignore_errors=True)
        self._resources.close()

    def _prepare_folder(self) -> None:
        """Clear what a killed run left, and all that this config makes outdated."""
        layout, plan = self.layout, self.plan
        layout.check_format()
        if not layout.format_file.exists():
            write_whole(layout.format_file, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
        for path in [*plan.store.damaged, *_half_written(layout)]:
            path.unlink(missing_ok=True)
        _keep_only(layout.receipts, plan.token)
        _keep_only(layout.report_builds, plan.report_build)
        if not (layout.report_builds / plan.report_build).exists():
            layout.report.unlink(missing_ok=True)
        for study in plan.outdated:
            recover_folder(layout.dataset(study))
            if layout.dataset(study).exists():
                write_whole(layout.outdated_notice(study), _OUTDATED)
            _keep_only(layout.builds / study, plan.builds[study])
            for name in every_file():
                (layout.root / study / name).unlink(missing_ok=True)
        for log in layout.failure_log("").parent.glob("*.log"):
            if log.stem in plan.task_of:
                log.unlink()

    def _open_log(self, resources: ExitStack) -> None:
        self.layout.logs.mkdir(exist_ok=True)
        handler = _QuietFileHandler(self.layout.logs / "run.log")
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        logger.propagate = False
        resources.callback(handler.close)
        resources.callback(logger.removeHandler, handler)

    def _simulate(self) -> None:
        try:
            if self.tasks:
                self._dispatch()
        except BaseException as error:
            if not isinstance(error, StefanSweepError):
                logger.exception("The run stopped")
            self.stop(error)
        finally:
            for ended in self._ended.values():
                ended.set()

    def _dispatch(self) -> None:
        from stefan_sweep.cluster.connection import open_cluster
        from stefan_sweep.dispatch.dispatcher import Dispatcher
        from stefan_sweep.pipeline.progress import Progress

        def tick() -> None:
            if self.error:
                raise self.error
            progress.show(cluster.status(), working=bool(dispatcher.placements))

        def finished(task: Task, outcome: Outcome) -> None:
            self._keep(task, outcome)
            progress.advance(task)
            self._ended[task.id].set()

        plan = self.plan
        # The cluster is given back as soon as the last cell is in, before the figures are drawn.
        with open_cluster(plan.config.cluster, plan.cores, self.layout.logs) as cluster:
            dispatcher = Dispatcher(cluster, plan.capacity, Checkpoints(self.layout), finished)
            progress = Progress(self.tasks)
            try:
                dispatcher.run(self.tasks, tick)
            finally:
                progress.close()

    def _keep(self, task: Task, outcome: Outcome) -> None:
        if outcome.done:
            self.plan.store.add(pack(outcome.done), outcome.done)
            self.simulated += len(outcome.done)
        for cell in task.cells:
            if failure := outcome.failed.get(cell.id):
                self.failed[cell.id] = failure
                text = f"{cell.name}\n{failure.reason}\n\n{failure.details}"
                write_whole(self.layout.failure_log(cell.id), text)
                logger.error("failed %s", cell.name)
            else:
                seconds = outcome.done[cell.id].record["seconds"]
                logger.info("simulated %s in %.3f s", cell.name, seconds)


class _QuietFileHandler(logging.FileHandler):
    """A full disk is reported once, where it matters, not for every line of the log."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


def _half_written(layout: Layout) -> list[Path]:
    places = (".", "*", "*/tables", "*/figures", ".work/checkpoints")
    return [path for place in places for path in layout.root.glob(f"{place}/.*{PARTIAL}")]


def _keep_only(folder: Path, name: str) -> None:
    for path in folder.glob("*"):
        if path.name != name:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
