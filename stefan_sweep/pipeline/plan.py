"""What a config still needs of a results folder. Making a plan writes nothing."""

from pathlib import Path

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.cluster.machine import usable_memory
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines.costs import expected_steps
from stefan_sweep.inputs.values import byte_size
from stefan_sweep.report import products
from stefan_sweep.store.checksums import is_sound
from stefan_sweep.store.packs import Store
from stefan_sweep.study.cell import Cell, digest
from stefan_sweep.study.config import Config
from stefan_sweep.study.study import Study
from stefan_sweep.study.tasks import Task, check_fits, make_tasks
from stefan_sweep.version import __version__


class Plan:
    """Which cells are `missing` from a results folder, and which studies must be built again.

    A study is `outdated` unless its dataset is of just this config, and none of its cells is
    missing. It is also `foreign` if its files are another config's, and no run has yet cleared
    them. Content decides both, through the study's fingerprint, whatever the clocks say.
    """

    def __init__(self, config: Config, cores: int) -> None:
        self.config, self.layout, self.cores = config, config.layout, cores
        self.capacity = config.cluster.capacity(cores)
        self.store = Store(self.layout)
        self._last_tasks: tuple[list[Cell], list[Task]] = [], []
        self.fingerprints = {name: self._fingerprint(s) for name, s in config.studies.items()}
        own = [name for name, study in config.studies.items() if self._has_own_files(study)]
        self.damaged = [name for name in own if not is_sound(self.layout.dataset(name))]
        self.outdated = [
            name
            for name, study in config.studies.items()
            if name not in own or name in self.damaged or self._is_unfinished(study)
        ]
        self.foreign = [
            name for name in self.outdated if not (name in own or self.build_folder(name).exists())
        ]
        page = digest([self.fingerprints, repr(config.given)])[:8]
        self.report_receipt = self.layout.report_builds / page
        self.report_is_current = not self.outdated and self.report_receipt.exists()
        self.missing = [cell for key, cell in config.cells.items() if key not in self.store.packs]
        if self.capacity:
            with located("The cell "):
                checked = set()
                for cell in self.missing:
                    if cell.original not in checked:
                        check_fits(cell, self.capacity)
                        checked.add(cell.original)
        for name in self.outdated:
            _check_dataset_fits(config.studies[name])

    def tasks(self, cells: list[Cell]) -> list[Task]:
        """The tasks for these cells. The last are kept, since estimates ask for them again."""
        if cells != self._last_tasks[0]:
            self._last_tasks = cells, make_tasks(cells, self.capacity)
        return self._last_tasks[1]

    def build_folder(self, study: str) -> Path:
        """Where a study's dataset is built. It exists from the run's start until that is done."""
        return self.layout.builds / study / self.fingerprints[study]

    def is_published(self, study: str) -> bool:
        """Whether the dataset in the study's folder is this config's."""
        fingerprint = self.layout.dataset_attributes(study).get("fingerprint")
        superseded = self.layout.outdated_notice(study).exists()
        return fingerprint == self.fingerprints[study] and not superseded

    def _fingerprint(self, study: Study) -> str:
        """A digest of all that decides a study's dataset, tables and figures."""
        shown = [study, *(self.config.studies[name] for name in study.beside)]
        offered = [__version__, *METRICS, *VARIABLES, *products.files(study)]
        return digest([offered, *([s.name, s.values, list(s.cells)] for s in shown)])

    def _has_own_files(self, study: Study) -> bool:
        """Whether the study's folder holds this config's dataset, and no file of another config.

        A results folder that was copied over an older copy may have both.
        """
        others = set(products.every_file()) - set(products.files(study))
        folder = self.layout.root / study.name
        return self.is_published(study.name) and not any((folder / f).exists() for f in others)

    def _is_unfinished(self, study: Study) -> bool:
        missing = not study.cells.keys() <= self.store.packs.keys()
        return missing or self.build_folder(study.name).exists()

    def note_damage(self) -> None:
        """Tell the user of each stored cell or dataset that fails its checksum."""
        self.store.note_damage()
        for name in self.damaged:
            notice(f"{self.layout.dataset(name)} is damaged. A run rebuilds it from its cells.")


def dataset_bytes(study: Study) -> int:
    """The memory that building its dataset takes: the cells, and a working copy of them.

    Repeats are read one outcome at a time, of which there are a few copies.
    """
    if study.repeats:
        curves = sum(expected_steps(cell.original.simulation) for cell in study.cells.values())
        return 8 * (6 * study.repeats + 4 * curves)
    return 2 * 8 * study.held_values


def _check_dataset_fits(study: Study) -> None:
    if (needed := dataset_bytes(study)) > usable_memory():
        raise InputError(
            f"studies.{study.name} needs about {byte_size(needed)} of memory to build its dataset, "
            f"and this machine has {byte_size(usable_memory())}. Split it into several studies."
        )
