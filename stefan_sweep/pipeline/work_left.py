"""Roughly what the rest of a plan costs in time, memory and disk."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from stefan_sweep.pipeline.plan import Plan, dataset_bytes
from stefan_sweep.report import products
from stefan_sweep.study.study import Study

# The first is for starting Snakemake and the cluster, and for the report.
_OVERHEAD_SECONDS, _SECONDS_PER_STUDY, _SECONDS_PER_FIGURE = 6.0, 1.0, 0.8
# Storing a cell, and gathering it.
_SECONDS_PER_CELL = 6e-4
# After compression. A dataset holds fronts where cells hold times, and held values pack well.
_BYTES_PER_STORED_VALUE = 5
_BYTES_PER_DATASET_VALUE = 7
_BYTES_PER_FIGURE = 150_000
_BYTES_OF_REPORT = 5_000_000
_BYTES_PER_FILE = 4096
_FILES_PER_DATASET = 100


@dataclass(frozen=True)
class WorkLeft:
    """What is left to do for some studies.

    `seconds` are on one core. `memory` is the bytes of the largest task or dataset, and `disk` is
    the bytes that are yet to be written.
    """

    cells: int
    missing: int
    seconds: float
    memory: float
    disk: float


def of_studies(plan: Plan, studies: Collection[Study]) -> WorkLeft:
    """Estimate the rest of these studies. Cells that they share count once."""
    cells = {key: cell for study in studies for key, cell in study.cells.items()}
    missing = [cell for key, cell in cells.items() if key not in plan.store.packs]
    rebuilt = [study for study in studies if study.name in plan.outdated]
    tasks = plan.tasks(missing)
    memories = [*(task.memory for task in tasks), *map(dataset_bytes, rebuilt)]
    values = sum(cell.original.held_values for cell in missing)
    disk = len(tasks) * _BYTES_PER_FILE + _BYTES_PER_STORED_VALUE * values
    disk += sum(map(_study_bytes, rebuilt))
    seconds = sum(task.seconds for task in tasks)
    return WorkLeft(len(cells), len(missing), seconds, max(memories, default=0), disk)


def total(plan: Plan) -> WorkLeft:
    """Estimate the rest of all studies, with the report."""
    studies = of_studies(plan, plan.config.studies.values())
    report = 0 if plan.layout.report.exists() else _BYTES_OF_REPORT
    return replace(studies, disk=studies.disk + report)


def wall_seconds(plan: Plan) -> float:
    """How long a run will take. The cores share the work, but the longest task bounds it."""
    assert plan.capacity is not None
    threads, tasks = plan.capacity.threads, plan.tasks(plan.missing)
    shared = sum(task.seconds for task in tasks) / (plan.capacity.workers * threads)
    alone = (
        task.seconds / (threads * task.workers(plan.capacity.memory) if task.divisible else 1)
        for task in tasks
        if not task.cells[0].original.simulation.goal  # all cores share an estimate's blocks
    )
    building = sum(
        _SECONDS_PER_STUDY
        + _SECONDS_PER_FIGURE * len(products.figures(study))
        + _SECONDS_PER_CELL * len(study.cells)
        for study in map(plan.config.studies.__getitem__, plan.outdated)
    )
    return _OVERHEAD_SECONDS + building + max([shared, *alone])


def _study_bytes(study: Study) -> int:
    return (
        study.held_values * _BYTES_PER_DATASET_VALUE
        + len(products.figures(study)) * _BYTES_PER_FIGURE
        + _FILES_PER_DATASET * _BYTES_PER_FILE
    )
