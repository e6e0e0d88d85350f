"""Workers as processes of this machine."""

import os
import subprocess
import sys
import threading
from collections.abc import Collection
from functools import partial
from pathlib import Path

from stefan_sweep.cluster.launcher import (
    OUTSIDE_SIGNALS,
    LaunchError,
    Phase,
    Report,
    worker_command,
)
from stefan_sweep.cluster.settings import Capacity


class LocalLauncher:
    has_queue = False
    start_timeout = 600.0
    start_remedy = "Check the installation, and that this machine has memory to spare."

    def __init__(self, scheduler: str, capacity: Capacity) -> None:
        self._command = partial(worker_command, sys.executable, scheduler, capacity)
        # A worker imports what we do, however that came to be on our path.
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._environment = os.environ | {"PYTHONPATH": path}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._lock = threading.RLock()
        self._closed = False

    def start(self, name: str, log: Path) -> None:
        try:
            with self._lock, log.open("wb") as output:
                if not self._closed:
                    self._processes[name] = subprocess.Popen(
                        [*self._command(name), "--lifeline"],
                        stdin=subprocess.PIPE,  # the kernel closes it, however the run ends
                        stdout=output,
                        stderr=output,
                        env=self._environment,
                        start_new_session=True,  # out of reach of the terminal's Ctrl-C
                    )
        except OSError as error:
            raise LaunchError(f"A worker cannot be started: {error}. {self.start_remedy}") from None

    def reports(self, names: Collection[str]) -> dict[str, Report]:
        with self._lock:
            return {name: _report(self._processes[name].poll()) for name in names}

    def withdraw(self, names: Collection[str]) -> None:
        """A process never waits to begin."""

    def stop(self, names: Collection[str]) -> None:
        with self._lock:
            processes = [self._processes.pop(name) for name in names if name in self._processes]
            for process in processes:
                process.kill()
            for process in processes:
                process.communicate()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self.stop(list(self._processes))


def _report(status: int | None) -> Report:
    if status is None:
        return Report(Phase.RUNNING)
    phase = Phase.INTERRUPTED if -status in OUTSIDE_SIGNALS else Phase.FAILED
    return Report(phase, f"signal {-status}" if status < 0 else f"exit status {status}")
