"""Workers as child processes of the run."""

import os
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from pathlib import Path

from stefan_sweep.basics.process import with_our_path
from stefan_sweep.cluster.base import Room
from stefan_sweep.cluster.launcher import Contact, LaunchError, Phase, Report, phase_after


class ProcessLauncher(ABC):
    has_queue = False
    start_timeout = 600.0
    start_remedy: str

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._lock = threading.RLock()
        self._closed = False

    @abstractmethod
    def _command(self, name: str, log: Path) -> list[str]:
        """It ends with the worker's arguments."""

    def _end(self, processes: Collection[subprocess.Popen[bytes]]) -> None:
        for process in processes:
            process.kill()
        for process in processes:
            process.communicate()

    def start(self, name: str, log: Path) -> None:
        try:
            with self._lock, log.open("wb") as output:
                if not self._closed:
                    self._processes[name] = subprocess.Popen(
                        [*self._command(name, log), "--lifeline"],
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

    def stop(self, names: Collection[str]) -> None:
        with self._lock:
            self._end([self._processes.pop(name) for name in names if name in self._processes])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self.stop(list(self._processes))


class LocalLauncher(ProcessLauncher):
    start_remedy = "Check the installation, and that this machine has memory to spare."

    def __init__(self, contact: Contact, room: Room) -> None:
        super().__init__(with_our_path(os.environ))
        self._contact, self._room = contact, room

    def _command(self, name: str, log: Path) -> list[str]:
        return self._contact.worker_command([sys.executable], self._room, name)


def _report(status: int | None) -> Report:
    if status is None:
        return Report(Phase.RUNNING)
    if status < 0:
        return Report(phase_after(signal=-status), f"signal {-status}")
    return Report(phase_after(status), f"exit status {status}")
