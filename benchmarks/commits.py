"""The commit to compare with, which the variable AGAINST names."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stefan_sweep.basics.resources import ROOT

LAST_RELEASE = "2bf806a"
AGAINST = os.environ.get("AGAINST") or LAST_RELEASE


@contextmanager
def checkout(commit: str | None) -> Iterator[Path]:
    """A commit's files in a folder of their own. None stands for this checkout's, as they are."""
    with tempfile.TemporaryDirectory() as name:
        if commit:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", name], input=archive, check=True)
        else:
            listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
            for file in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
                if (ROOT / file).is_file():
                    Path(name, file).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(ROOT / file, Path(name, file))
        yield Path(name).resolve()
