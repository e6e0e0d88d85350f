"""Snakemake's view of a sweep: its `simulate` jobs, and the stamp files that stand for results.

Snakemake deletes a job's outputs before a rerun and after a failure, so cells and datasets are no
rule's output. Each job and dataset has a *stamp* in Snakemake's own folder instead, which exists
just if its results do. A study's config has a stamp too. That one is an input, and is dated after
just those files which another config has made.
"""

import fcntl
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.inputs.values import label
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.report.products import every_file
from stefan_sweep.store.lock import ResultsLock, is_in_use, is_locked
from stefan_sweep.study.cell import Cell, digest

WILDCARDS = ("alpha", "a", "n", "seed")
JOB = ",".join(f"{name}={{{name}}}" for name in WILDCARDS) + "{others}"
WHOLE_STUDY = ",".join(f"{name}=all" for name in WILDCARDS)
# Snakemake spends about 20 ms on a job, so in a large sweep one job stands for many cells.
MOST_JOBS, MOST_JOBS_IN_STUDY = 1000, 400
_LONGEST_NAME = 200
_LONG_AGO = 10**9


class Stamps:
    """The jobs of a plan, and their stamps under `root`.

    `jobs` has the cells of each job, under its name `study/alpha=…`. A job's cells are all stored,
    or all missing. With `of_one_job`, this process is one that Snakemake started for a job.
    """

    def __init__(self, plan: Plan, of_one_job: bool) -> None:
        self.plan = plan
        self.root = Path(".snakemake", "stefan-sweep", digest(str(plan.layout.root))[:8])
        self.in_use = not of_one_job and (is_locked(self.root / ".run") or is_in_use(plan.layout))
        if self.in_use:  # that run's stamps are left alone
            self.root = self.root.with_suffix(".beside")
        self._hold: IO[str] | None = None
        self.page_config = self.root / ".config"
        self.jobs = _jobs(plan)
        self._job_of = {cell.id: name for name, cells in self.jobs.items() for cell in cells}

    def of_study(self, study: str) -> list[str]:
        """The stamps of all jobs that have one of the study's cells."""
        needed = {self._job_of[cell] for cell in self.plan.config.studies[study].cells}
        return [f"{self.root}/{name}" for name in self.jobs if name in needed]

    def job(self, wildcards: Mapping[str, str]) -> list[Cell]:
        """The cells of the job that these wildcards name."""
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
        plan = self.plan
        stored = (name for name, cells in self.jobs.items() if cells[0].id in plan.store)
        dates = {self.root / name: _LONG_AGO for name in stored}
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
                # Snakemake ignores the date of an input whose content it has seen before.
                path.write_text(uuid.uuid4().hex, "ascii")
            os.utime(path, ns=(date, date))

    def predate(self, inputs: Iterable[str]) -> None:
        """Date a job's inputs in the past. Snakemake fails a job whose output is older."""
        for file in map(Path, inputs):
            if file.is_relative_to(self.root):
                os.utime(file, ns=(_LONG_AGO, _LONG_AGO))
            elif _date(file) > time.time_ns():
                file.touch()

    def cells_wanted(self, wildcards: Mapping[str, str], stored: Container[str]) -> list[Cell]:
        """The cells that a job simulates. A whole study's job redoes stored ones only if forced."""
        if JOB.format(**wildcards) != WHOLE_STUDY:
            return self.job(wildcards)
        study = self.plan.config.studies[wildcards["study"]]
        forced = (self.root / study.name / "forced").exists()
        return [cell for cell in study.cells.values() if forced or cell.id not in stored]


def _jobs(plan: Plan) -> dict[str, list[Cell]]:
    """Put every cell of the plan in a job. That has no bearing on the workers' tasks.

    A job's cells are needed by the same studies, so none waits for a cell that it has no use for.
    """
    cells, jobs = plan.config.cells, {}
    users: defaultdict[str, list[str]] = defaultdict(list)
    for study in plan.config.studies.values():
        for cell_id in study.cells:
            users[cell_id].append(study.name)
    parts: defaultdict[tuple[bool, tuple[str, ...]], list[Cell]] = defaultdict(list)
    for cell in cells.values():
        parts[cell.id in plan.store, tuple(users[cell.id])].append(cell)
    for (_, (owner, *_)), own in sorted(parts.items(), key=lambda part: part[0][0]):
        most = min(MOST_JOBS_IN_STUDY, max(MOST_JOBS * len(own) // len(cells), 1))
        for wildcards, others, members in _by_wildcards(own, most):
            name = ",".join([f"{owner}/{wildcards}", *others])
            if name in jobs or len(name) > _LONGEST_NAME:
                name = f"{owner}/{wildcards},cell={members[0].id}"
            jobs[name] = members
    return jobs


def _by_wildcards(cells: list[Cell], most: int) -> list[tuple[str, Sequence[str], list[Cell]]]:
    """The jobs of one study, each as its four wildcards, the rest of its name, and its cells.

    Each cell is a job, if that makes at most `most`. Otherwise the last wildcards, as few as will
    do, become `all`.
    """
    points = [(*_settings(cell), cell) for cell in cells]
    if len(cells) <= most:
        return [(",".join(main), others, [cell]) for main, others, cell in points]
    for kept in reversed(range(len(WILDCARDS) + 1)):
        groups, rest = defaultdict(list), WHOLE_STUDY.split(",")[kept:]
        for main, _, cell in points:
            groups[",".join(main[:kept] + rest)].append(cell)
        if len(groups) <= most:
            break
    return [(name, [f"cells={len(members)}"], members) for name, members in groups.items()]


def _settings(cell: Cell) -> tuple[list[str], list[str]]:
    """A cell's `key=value` for each of WILDCARDS, and for its study's other axes."""
    simulation = cell.original.simulation  # any other seed is in the cell's name
    problem = simulation.problem
    values = problem.alpha, getattr(problem.density, "a", None), simulation.steps, simulation.seed
    main = {k: "-" if v is None else label(v) for k, v in zip(WILDCARDS, values, strict=True)}
    point = cell.name.partition("/")[2].split(",")
    main |= dict(part.split("=") for part in point if part.partition("=")[0] in main)
    others = [part for part in point if part.partition("=")[0] not in main]
    return [f"{key}={value}" for key, value in main.items()], others


def _date(file: Path) -> int:
    return file.stat().st_mtime_ns


def _after(files: list[Path]) -> int:
    """A date one second after the newest of these files, in nanoseconds."""
    return max((_date(file) + 10**9 for file in files if file.exists()), default=_LONG_AGO)
