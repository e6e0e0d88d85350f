"""A site's own commands, which come first on the PATH."""

import os
import shlex
import shutil
from pathlib import Path

import pytest


class Site:
    def __init__(self, folder: Path, monkeypatch: pytest.MonkeyPatch) -> None:
        self.folder, self._path = folder, os.environ["PATH"]
        monkeypatch.setenv("PATH", f"{folder}:{self._path}")

    def command(self, program: str, script: str) -> None:
        """In `script`, `real` is the installed program, and `$call` counts from 1."""
        real = shutil.which(program, path=self._path) or "false"
        lines = [
            "#!/bin/bash",
            f"site={shlex.quote(str(self.folder))}",
            f'real() {{ {shlex.quote(real)} "$@"; }}',
            f'echo "$*" >> "$site/{program}.calls"',
            f'call=$(wc -l < "$site/{program}.calls")',
            script,
        ]
        (self.folder / program).write_text("\n".join(lines) + "\n")
        (self.folder / program).chmod(0o755)

    def calls(self, program: str) -> list[str]:
        """The arguments of each."""
        record = self.folder / f"{program}.calls"
        return record.read_text().splitlines() if record.exists() else []
