"""What lies where in a results folder, and the version of that format."""

import json
import os
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.store.disk import write_whole
from stefan_sweep.version import __version__

FORMAT_VERSION = 1
# A study's folder lies beside these, so no study may have such a name.
RESERVED_NAMES = ("cells", "logs", "report.html", "format.json")


def check_format(version: object, what: Path) -> None:
    """Refuse a file or folder whose format version is newer than this release's."""
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise StefanSweepError(
            f"{what} has format version {version}, and stefan-sweep {__version__} knows versions "
            f"up to {FORMAT_VERSION}. It is left untouched. Upgrade stefan-sweep to use it."
        )


def results_path(text: str | os.PathLike[str]) -> Path:
    """The results folder that a user named, with ~ and variables expanded.

    A path with a $ in it is taken literally only if results are already there.
    """
    return expanded_path("results", text, is_there=_holds_results)


def _holds_results(root: Path) -> bool:
    return os.path.lexists(Layout(root).format_file) or os.path.lexists(Layout(root).cells)


class Layout:
    """The paths within the results folder `root`. All that is under .work can be made again."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.format_file, self.lock = root / "format.json", root / ".lock"
        self.cells, self.logs, self.report = root / "cells", root / "logs", root / "report.html"
        self.submission = self.logs / "submission.json"
        self.builds, self.report_builds = root / ".work" / "builds", root / ".work" / "report"

    def dataset(self, study: str) -> Path:
        return self.root / study / "dataset.zarr"

    def outdated_notice(self, study: str) -> Path:
        """The file that marks a dataset as that of an earlier config, until it is rebuilt."""
        return self.root / study / "OUTDATED.txt"

    def failure_log(self, cell_id: str) -> Path:
        return self.logs / "failed" / f"{cell_id}.log"

    def checkpoint(self, cell_id: str) -> Path:
        return self.root / ".work" / "checkpoints" / f"{cell_id}.npz"

    def studies(self) -> list[str]:
        """The studies that have a dataset."""
        return sorted(path.parent.name for path in self.root.glob("*/dataset.zarr"))

    def dataset_attributes(self, study: str) -> dict[str, object]:
        """A dataset's attributes, or none if they cannot be read. It spares importing Zarr."""
        try:
            attributes = dict(json.loads((self.dataset(study) / ".zattrs").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
        check_format(attributes.get("format_version", FORMAT_VERSION), self.dataset(study))
        return attributes

    def mark_format(self) -> None:
        """Write the format's version into a folder that does not state it yet."""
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
