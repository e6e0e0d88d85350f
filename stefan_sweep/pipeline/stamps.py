"""The files by which Snakemake sees the results folder.

It deletes a job's outputs before a rerun and after a failure, so cells and datasets are no rule's
output. Each has a stamp in Snakemake's own folder instead, which exists just if it does.
The config has stamps too. They are inputs, and are newer than just the files of another config.
"""

import fcntl
import math
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.inputs.values import label
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.report.products import every_file
from stefan_sweep.store.lock import ResultsLock, is_in_use, is_locked
from stefan_sweep.study.cell import Cell, digest
from stefan_sweep.study.tasks import Task

JOB = "alpha={alpha},a={a},n={n},seed={seed}{others}"
WHOLE_STUDY = JOB.format(alpha="all", a="all", n="all", seed="all", others="")
# Snakemake spends longer on a job than Dask on a task, so in a large run a job has several.
MOST_JOBS = 1000
_LONGEST_NAME = 200
_LONG_AGO = 10**9

Job = tuple[Task, ...]


class Stamps:
    """`jobs` has every task, stored or missing, under its job's name: `study/alpha=…`."""

    def __init__(self, plan: Plan, of_one_job: bool, may_bundle: bool) -> None:
        self.plan = plan
        self.root = Path(".snakemake", "stefan-sweep", digest(str(plan.layout.root))[:8])
        self.in_use = not of_one_job and (is_locked(self.root / ".run") or is_in_use(plan.layout))
        if self.in_use:  # that run's stamps are left alone
            self.root = self.root.with_suffix(".spare")
        self._hold: IO[str] | None = None
        self.page_config = self.root / ".config"
        self.jobs: dict[str, Job] = {}
        groups = plan.tasks, plan.batched(stored=True)
        for job in (job for tasks in groups for job in _as_jobs(tasks, may_bundle)):
            name, short = _names(_cells(job))
            self.jobs[short if name in self.jobs or len(name) > _LONGEST_NAME else name] = job
        self._job_of = {cell.id: name for name, job in self.jobs.items() for cell in _cells(job)}

    def of_study(self, study: str) -> list[str]:
        needed = {self._job_of[cell] for cell in self.plan.config.studies[study].cells}
        return [f"{self.root}/{name}" for name in self.jobs if name in needed]

    def job(self, wildcards: Mapping[str, str]) -> Job:
        return self.jobs[f"{wildcards['study']}/{JOB.format(**wildcards)}"]

    def hold(self) -> None:
        """Keep other processes off the stamps until this one ends, between its jobs too."""
        if self.in_use:  # then the plan is out of date, even if that run has ended
            ResultsLock(self.plan.layout).close()
            raise StefanSweepError(f"Another run is using {self.plan.layout.root}. Run after it.")
        self._hold = self._hold or (self.root / ".run").open("a", encoding="utf-8")
        with suppress(OSError):  # another module of this workflow has it, or the disk has no locks
            fcntl.flock(self._hold, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def mirror(self) -> None:
        """Make the stamps say what the results folder holds."""
        plan, missing = self.plan, set(self.plan.tasks)
        dates = {
            self.root / name: _LONG_AGO for name, j in self.jobs.items() if j[0] not in missing
        }
        for name, study in plan.config.studies.items():
            folder, results = self.root / name, plan.layout.root / name
            if all(cell in plan.store for cell in study.cells):
                dates[folder / WHOLE_STUDY] = _LONG_AGO
            if name not in plan.outdated:
                dates[folder / "published"] = _LONG_AGO
            for path in set(folder.glob("*")) - dates.keys():
                path.unlink(missing_ok=True)
            foreign = [results / file for file in every_file()] if name in plan.foreign else []
            dates[folder / "config"] = _after(foreign)
        self.page_config.unlink(missing_ok=True)
        dates[self.page_config] = _after([] if plan.report_is_current else [plan.layout.report])
        for path, date in dates.items():
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(uuid.uuid4().hex, "ascii")  # Snakemake overlooks what it has seen
            os.utime(path, ns=(date, date))

    def predate(self, inputs: Iterable[str]) -> None:
        """Snakemake fails a job whose input is dated after its output, whichever clock is wrong."""
        for file in map(Path, inputs):
            if file.is_relative_to(self.root):
                os.utime(file, ns=(_LONG_AGO, _LONG_AGO))
            elif _date(file) > time.time_ns():
                file.touch()

    def cells_wanted(self, wildcards: Mapping[str, str], stored: Container[str]) -> list[Cell]:
        """Those of one job. That of a whole study redoes stored cells only if it was forced."""
        if JOB.format(**wildcards) != WHOLE_STUDY:
            return _cells(self.job(wildcards))
        study = self.plan.config.studies[wildcards["study"]]
        forced = (self.root / study.name / "forced").exists()
        return [cell for cell in study.cells.values() if forced or cell.id not in stored]


def _as_jobs(tasks: Collection[Task], may_bundle: bool) -> Iterator[Job]:
    size, by_study = math.ceil(len(tasks) / MOST_JOBS) if may_bundle else 1, defaultdict(list)
    for task in tasks:
        by_study[task.cells[0].study].append(task)
    for own in by_study.values():
        yield from (tuple(own[start : start + size]) for start in range(0, len(own), size))


def _cells(job: Job) -> list[Cell]:
    return [cell for task in job for cell in task.cells]


def _names(cells: list[Cell]) -> tuple[str, str]:
    """A job is named by its first cell: in full, and by its id in case that will not do."""
    cell = cells[0]
    problem, point = cell.simulation.problem, cell.name.partition("/")[2].split(",")
    known = {"alpha": problem.alpha, "a": getattr(problem.density, "a", "-")}
    known |= {"n": cell.simulation.steps, "seed": cell.simulation.seed}
    main = {key: "-" if value is None else label(value) for key, value in known.items()}
    main |= dict(part.split("=") for part in point if part.partition("=")[0] in main)
    others = [part for part in point if part.partition("=")[0] not in main]
    others += [f"cells={len(cells)}"] if len(cells) > 1 else []
    name = f"{cell.study}/{JOB.format(**main, others='')}"
    return ",".join([name, *others]), f"{name},cell={cell.id}"


def _date(file: Path) -> int:
    return file.stat().st_mtime_ns


def _after(files: list[Path]) -> int:
    return max((_date(file) + 10**9 for file in files if file.exists()), default=_LONG_AGO)
