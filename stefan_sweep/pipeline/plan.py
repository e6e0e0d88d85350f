"""What a config still needs of a results folder. Making a plan writes nothing."""

import math
import uuid
from collections import defaultdict
from pathlib import Path

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.cluster.machine import usable_memory
from stefan_sweep.engines.costs import expected_steps
from stefan_sweep.inputs.values import byte_size
from stefan_sweep.report import products
from stefan_sweep.store.packs import Store
from stefan_sweep.study.cell import digest
from stefan_sweep.study.config import Config
from stefan_sweep.study.study import Study
from stefan_sweep.study.tasks import Task, check_fits, make_tasks
from stefan_sweep.version import __version__


class Plan:
    """A study is current if its dataset was built from just this config, and nothing is missing.

    Any other gets a new build id. That is part of the paths of its intermediate files, so
    Snakemake makes them anew whatever an earlier run left, and whatever the clocks say.
    """

    def __init__(self, config: Config, cores: int) -> None:
        self.config, self.layout, self.cores = config, config.layout, cores
        self.capacity = config.cluster.capacity(cores)
        self.store = Store(self.layout)
        self.token = uuid.uuid4().hex[:8]
        self.fingerprints = {name: self._fingerprint(s) for name, s in config.studies.items()}
        current = {name: self._current_build(study) for name, study in config.studies.items()}
        self.outdated = [name for name, build in current.items() if build is None]
        self.builds = {name: build or self.token for name, build in current.items()}
        self.report_build = digest([self.builds, repr(config.given)])[:8]
        self.tasks = self._tasks()
        self.task_of = {cell.id: task for task in self.tasks.values() for cell in task.cells}
        for name in self.outdated:
            _check_dataset_fits(config.studies[name])

    def tasks_for(self, study: str) -> list[Task]:
        cells = self.config.studies[study].cells
        return list(dict.fromkeys(self.task_of[cell] for cell in cells if cell in self.task_of))

    def build_folder(self, study: str) -> Path:
        return self.layout.builds / study / self.builds[study]

    def _fingerprint(self, study: Study) -> str:
        shown = [study, *(self.config.studies[name] for name in study.beside)]
        return digest([__version__, *([s.name, s.values, list(s.cells)] for s in shown)])

    def _current_build(self, study: Study) -> str | None:
        attributes = self.layout.dataset_attributes(study.name)
        build = str(attributes.get("build"))
        folder = self.layout.builds / study.name / build
        needed = [self.layout.root / study.name / name for name in products.csv_files(study)]
        current = (
            attributes.get("fingerprint") == self.fingerprints[study.name]
            and (folder / "published").exists()
            and not (folder / "gathered").exists()  # it outlives only a build that was cut short
            and not self.layout.outdated_notice(study.name).exists()
            and all(path.exists() for path in needed)
            and all(cell in self.store for cell in study.cells)
        )
        return build if current else None

    def _tasks(self) -> dict[str, Task]:
        missing = defaultdict(list)
        for cell in self.config.cells.values():
            if cell.id not in self.store:
                missing[cell.study].append(cell)
                if self.capacity:
                    with located("The cell "):
                        check_fits(cell, self.capacity)
        batches = (make_tasks(cells, self.capacity) for cells in missing.values())
        return {task.id: task for tasks in batches for task in tasks}


def dataset_values(study: Study) -> int:
    """About how many numbers the curves take, once all runs are on one coordinate t."""
    size = 0
    for block in study.blocks.values():
        meshes = {(c.simulation.mesh, c.simulation.problem.horizon): c for c in block.cells}
        steps = {expected_steps(cell.simulation) for cell in meshes.values()}
        families = math.ceil(len(meshes) / len(steps))
        size += len(block.cells) * min(math.lcm(*steps), sum(steps)) * families
        if field := block.cells[0].simulation.field:
            size += len(block.cells) * len(field.times) * field.bins
    return size


def _check_dataset_fits(study: Study) -> None:
    # Building holds the cells, the dataset and a working copy.
    needed = 3 * 8 * dataset_values(study)
    if needed > usable_memory():
        raise InputError(
            f"studies.{study.name} needs about {byte_size(needed)} of memory to build its dataset, "
            f"and this machine has {byte_size(usable_memory())}. Split it into several studies, "
            "or use values of n that divide one another, since the runs share one coordinate t."
        )
