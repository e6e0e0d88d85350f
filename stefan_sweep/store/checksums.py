"""The checksums of a dataset's files, in the form that `sha256sum --check` reads.

Zarr takes a lost chunk for one of fill values, and has no checksum of its own in format 2.
Files that the list does not name are ignored: copying a dataset over an older one leaves some.
"""

import hashlib
import math
import re
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.store.disk import write_whole

CHECKSUMS = "SHA256SUMS"
_LINE = re.compile(r"([0-9a-f]{64})  (.+)")
# The list ends in a comment with its own checksum, so that it cannot lose a line unseen.
_SEAL = "# "


class DamagedDataset(StefanSweepError):
    """A dataset has lost a file, or one was altered. `fault` says which, as a clause."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(path, fault)

    def __str__(self) -> str:
        return (
            "{} cannot be read: {}. If a run was replacing it, ask again. If not, run the sweep, "
            "which rebuilds it from the stored cells."
        ).format(*self.args)


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write_checksums(path: Path) -> None:
    """List the checksum of every file of the dataset at `path`."""
    files = sorted(file for file in path.rglob("*") if file.is_file() and file.name != CHECKSUMS)
    lines = "".join(f"{checksum(file.read_bytes())}  {file.relative_to(path)}\n" for file in files)
    write_whole(path / CHECKSUMS, f"{lines}{_SEAL}{checksum(lines.encode())}\n")


def read_checksums(path: Path) -> dict[str, str]:
    """The checksum of each file, by its path within the dataset."""
    lines, _, seal = read_member(path, CHECKSUMS).rpartition(_SEAL.encode())
    if seal != f"{checksum(lines)}\n".encode():
        raise DamagedDataset(path, f"its file {CHECKSUMS} was altered")
    return {name: expected for expected, name in _LINE.findall(lines.decode())}


def read_member(path: Path, name: str, expected: str | None = None) -> bytes:
    """The content of one file of a dataset, which must match its checksum if that is `expected`."""
    try:
        content = (path / name).read_bytes()
    except FileNotFoundError:
        raise DamagedDataset(path, f"its file {name} is missing") from None
    except OSError as error:
        raise DamagedDataset(path, f"its file {name}: {error.strerror}") from None
    if expected and checksum(content) != expected:
        raise DamagedDataset(path, f"its file {name} was altered")
    return content


def verify(path: Path, most_bytes: float = math.inf) -> dict[str, str]:
    """Check that no file is missing, and that the smallest are unaltered, up to so many bytes.

    It returns the checksums, so that a reader can check the larger files when it needs them.
    """
    checksums = read_checksums(path)
    sizes = {name: _size(path / name) for name in checksums}
    for name in sorted(checksums, key=sizes.__getitem__):
        most_bytes -= sizes[name]
        if most_bytes >= 0 or not sizes[name]:
            read_member(path, name, checksums[name])
    return checksums


def is_sound(path: Path) -> bool:
    """Whether every file of a dataset is there and matches its checksum."""
    try:
        return bool(verify(path))
    except DamagedDataset:
        return False


def _size(file: Path) -> int:
    try:
        return file.stat().st_size
    except OSError:
        return 0
