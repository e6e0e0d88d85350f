"""What lies where in a results folder, and the version of that format."""

import json
import os
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.store.disk import write_whole
from stefan_sweep.version import __version__

FORMAT_VERSION = 1
RESERVED_NAMES = ("cells", "logs", "report.html", "format.json")


def check_format(version: object, what: Path) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise StefanSweepError(
            f"{what} has format version {version}, and stefan-sweep {__version__} knows versions "
            f"up to {FORMAT_VERSION}. It is left untouched. Upgrade stefan-sweep to use it."
        )


def results_path(text: str | os.PathLike[str]) -> Path:
    """A folder whose very name has a $ counts only if it holds results."""
    return expanded_path("results", text, is_there=_holds_results)


def _holds_results(root: Path) -> bool:
    return os.path.lexists(Layout(root).format_file) or os.path.lexists(Layout(root).cells)


class Layout:
    """All that is under .work can be made again."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.format_file, self.lock = root / "format.json", root / ".lock"
        self.cells, self.logs, self.report = root / "cells", root / "logs", root / "report.html"
        self.submission = self.logs / "submission.json"
        self.builds, self.report_builds = root / ".work" / "builds", root / ".work" / "report"

    def dataset(self, study: str) -> Path:
        return self.root / study / "dataset.zarr"

    def outdated_notice(self, study: str) -> Path:
        return self.root / study / "OUTDATED.txt"

    def failure_log(self, cell_id: str) -> Path:
        return self.logs / "failed" / f"{cell_id}.log"

    def checkpoint(self, cell_id: str) -> Path:
        return self.root / ".work" / "checkpoints" / f"{cell_id}.npz"

    def studies(self) -> list[str]:
        """The studies that have a dataset."""
        return sorted(path.parent.name for path in self.root.glob("*/dataset.zarr"))

    def dataset_attributes(self, study: str) -> dict[str, object]:
        """Read without Zarr, which is slow to import. Empty if there is no sound dataset."""
        try:
            attributes = dict(json.loads((self.dataset(study) / ".zattrs").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
        check_format(attributes.get("format_version", FORMAT_VERSION), self.dataset(study))
        return attributes

    def mark_format(self) -> None:
        if not self.format_file.exists():
            write_whole(self.format_file, json.dumps({"format_version": FORMAT_VERSION}) + "\n")

    def check_format(self) -> None:
        """Refuse a folder that a later release wrote."""
        try:
            version = json.loads(self.format_file.read_bytes())["format_version"]
        except FileNotFoundError:
            return
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StefanSweepError(
                f"{self.format_file} cannot be read ({error}). Restore it, or delete it if this "
                "release wrote the folder."
            ) from None
        check_format(version, self.root)
