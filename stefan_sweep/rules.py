"""The one object that the rules use: their paths, and a method for each."""

import json
import sys
import threading
import time
import traceback
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from stefan_sweep.basics.console import messages_not_tracebacks, notice
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.inputs.values import label
from stefan_sweep.pipeline.host import Host, on_interrupt
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.run import Run
from stefan_sweep.report import products
from stefan_sweep.store.disk import writing
from stefan_sweep.study.config import STUDY_NAME
from stefan_sweep.study.tasks import Task

_MOST_FAILURES_SHOWN = 10


class Sweep:
    study_pattern = STUDY_NAME

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        with messages_not_tracebacks():
            self.host = Host(workflow)
            self.plan = Plan(self.host.read_config(config), self.host.cores)
        self.layout, self.studies = self.plan.layout, self.plan.config.studies
        self.results = str(self.layout.root)
        self.receipt = (
            f"{self.layout.receipts / self.plan.token}/"
            "{study}/alpha={alpha},a={a},n={n},seed={seed}.{stefan_task}"
        )
        self.build = f"{self.layout.builds}/{{study}}/{{build}}"
        self.report_receipt = str(self.layout.report_builds / self.plan.report_build)
        self._run: Run | None = None
        self._problems: list[str] = []
        self._starting, self._one_stage = threading.Lock(), threading.Lock()
        for path in self.plan.store.damaged:
            notice(f"{path} is damaged: it fails its checksum. Its cells will be simulated again.")
        stale = {self._gathered(name) for name in self.plan.outdated}
        self.host.force(
            stale if Path(self.report_receipt).exists() else stale | {self.report_receipt}
        )
        self.host.around_execution(self.start, self.finish)

    def receipts(self, wildcards: Any) -> list[str]:
        return [self._receipt_of(task) for task in self.plan.tasks_for(wildcards.study)]

    def gathered(self, wildcards: Any) -> str:
        return self._gathered(wildcards.study)

    def fitted(self, wildcards: Any) -> list[str]:
        has_rates = self.studies[wildcards.study].references
        return [f"{self.results}/{wildcards.study}/rates.csv"] if has_rates else []

    def published(self, wildcards: Any) -> list[str]:
        """The study's dataset, and those shown beside it."""
        names = (wildcards.study, *self.studies[wildcards.study].beside)
        return [self._published(name) for name in names]

    def datasets(self) -> list[str]:
        return [self._published(name) for name in self.studies]

    def products(self) -> list[str]:
        return [
            f"{self.results}/{name}/{file}"
            for name, study in self.studies.items()
            for file in products.files(study)
        ]

    def start(self) -> None:
        if self.host.is_main:
            with messages_not_tracebacks():
                self._started()
            self.host.hush()
        self.host.follow(lambda task: self.plan.tasks[task].seconds)
        on_interrupt(self._interrupted)

    def simulate(self, task: str) -> None:
        self._started().wait(self.plan.tasks[task])

    def stage(self, name: str, log: Any, *arguments: str) -> None:
        """Run a method of Stages. One runs at a time, as Matplotlib and memory require."""
        run = self._started()
        with self._one_stage:
            if run.error:
                raise StefanSweepError("The run was stopped.")
            try:
                with writing(self.layout.root):
                    began = time.perf_counter()
                    getattr(self._stages, name)(*arguments)
                    Path(log[0]).write_text(f"Done in {time.perf_counter() - began:.2f} s\n")
            except StefanSweepError as error:
                run.stop(error)
                raise
            except Exception as error:
                self._problems.append(f"{name} {' '.join(arguments)}: {error!r}. See {log[0]}")
                with suppress(OSError):
                    Path(log[0]).write_text(traceback.format_exc())
                raise

    def finish(self, succeeded: bool) -> None:
        if (run := self._run) is None:
            return
        self._run = None
        run.close()
        self.host.forget_receipts()
        if succeeded or not (self.host.is_main or run.error or run.failed or self._problems):
            self._announce(run)
        else:
            self._explain(run)

    @cached_property
    def _stages(self) -> Any:
        # A run with nothing to do should not pay for importing xarray.
        from stefan_sweep.pipeline.stages import Stages

        return Stages(self.plan)

    def _started(self) -> Run:
        """As a module, we hold the results folder only once one of our jobs runs."""
        with self._starting:
            if self._run is None:
                wanted = self.host.wanted_tasks()
                self._run = Run(self.plan, [t for t in self.plan.tasks.values() if t.id in wanted])
            return self._run

    def _interrupted(self, signal: str) -> None:
        if self._run:
            message = f"Stopped by {signal}. Finished cells are kept: run again to resume."
            self._run.stop(StefanSweepError(message))

    def _gathered(self, study: str) -> str:
        return str(self.plan.build_folder(study) / "gathered")

    def _published(self, study: str) -> str:
        return str(self.plan.build_folder(study) / "published")

    def _receipt_of(self, task: Task) -> str:
        cell = task.cells[0]
        simulation = cell.simulation
        values = {
            "alpha": simulation.problem.alpha,
            "a": getattr(simulation.problem.density, "a", None),
            "n": getattr(simulation.mesh, "n", None),
            "seed": simulation.seed,
        }
        labels = {key: "-" if value is None else label(value) for key, value in values.items()}
        return self.receipt.format(study=cell.study, stefan_task=task.id, **labels)

    def _announce(self, run: Run) -> None:
        for name in self.studies:
            for warning in json.loads(
                str(self.layout.dataset_attributes(name).get("warnings", []))
            ):
                notice(warning)
        where = self.layout.report if self.layout.report.exists() else self.layout.root
        print(f"Simulated {run.simulated:,} cells. See {where}", file=sys.stderr)

    def _explain(self, run: Run) -> None:
        lines = list(self._problems)
        if run.failed:
            cells = self.plan.config.cells
            lines.append(f"{len(run.failed):,} of the cells failed:")
            for cell, failure in list(run.failed.items())[:_MOST_FAILURES_SHOWN]:
                log = self.layout.failure_log(cell)
                lines += [f"  {cells[cell].name}: {failure.reason}", f"    Log: {log}"]
            holed = [name for name, s in self.studies.items() if s.cells.keys() & run.failed]
            lines.append(f"Finished cells are kept. No tables were made for: {', '.join(holed)}.")
        if isinstance(run.error, StefanSweepError):
            lines.append(str(run.error))
        elif run.error:
            lines.append(f"The run stopped: {run.error!r}. See {self.layout.logs / 'run.log'}")
        print("Error:", "\n".join(lines or self.host.errors), file=sys.stderr)
