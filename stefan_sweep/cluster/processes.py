"""Launchers whose workers are child processes of the run: directly, or as steps of a SLURM job."""

import os
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.commands import Watchdog
from stefan_sweep.cluster.job_scripts import SHEBANG, write_script
from stefan_sweep.cluster.launcher import (
    REMOTE_ADVICE,
    JobState,
    JobStatus,
    LaunchError,
    SchedulerAccess,
    state_after_exit,
)
from stefan_sweep.cluster.settings import AllocationSettings
from stefan_sweep.cluster.slurm import slurm_environment
from stefan_sweep.cluster.standby import Standby

# How long srun may take to end its step, before it is killed.
TERMINATE_SECONDS = 5
Child: TypeAlias = subprocess.Popen[bytes] | Standby


class ProcessLauncher:
    """A `Launcher` with one child process for each worker, as for `kind: local`.

    `command` gives the command for a worker's name. It must end with the worker's arguments, since
    one is appended: the worker exits when its standard input closes, however the run has ended.
    """

    has_queue = False
    start_timeout = 600.0
    advice = "Check the installation, and that this machine has memory to spare."

    def __init__(self, command: Callable[[str], list[str]], environment: Mapping[str, str]) -> None:
        self._command, self._environment = command, environment
        self._processes: dict[str, Child] = {}
        self._lock = threading.RLock()
        self._closed = False

    def _end(self, processes: Collection[Child]) -> None:
        for process in processes:
            process.kill()
        for process in processes:
            process.communicate()

    def start(self, name: str, log: Path) -> None:
        try:
            with self._lock, log.open("wb") as output:
                if not self._closed:
                    command = [*self._command(name), "--exit-with-parent"]
                    standby = Standby.take(command, self._environment, log)
                    self._processes[name] = standby or subprocess.Popen(
                        command,
                        stdin=subprocess.PIPE,
                        stdout=output,
                        stderr=output,
                        env=self._environment,
                        start_new_session=True,  # out of reach of the terminal's Ctrl-C
                    )
        except OSError as error:
            self.stop([name])
            raise LaunchError(f"A worker cannot be started: {error}. {self.advice}") from None

    def statuses(self, names: Collection[str]) -> dict[str, JobStatus]:
        with self._lock:
            return {name: _status(self._processes[name].poll()) for name in names}

    def stop(self, names: Collection[str]) -> None:
        with self._lock:
            self._end([self._processes.pop(name) for name in names if name in self._processes])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self.stop(list(self._processes))


def _status(returncode: int | None) -> JobStatus:
    if returncode is None:
        return JobStatus(JobState.RUNNING)
    if returncode < 0:
        return JobStatus(state_after_exit(signal=-returncode), f"signal {-returncode}")
    return JobStatus(state_after_exit(returncode), f"exit status {returncode}")


class StepLauncher(ProcessLauncher):
    """The launcher of `kind: allocation`: one worker on each node of the run's own SLURM job.

    Each has an `srun` of its own, so that the loss of one node leaves the others alone.
    """

    advice = REMOTE_ADVICE

    def __init__(self, settings: AllocationSettings, access: SchedulerAccess, folder: Path) -> None:
        environment = slurm_environment() | {"SLURM_JOB_ID": os.environ["SLURM_JOB_ID"]}
        super().__init__(self._srun_command, environment)
        self.start_timeout = settings.start_timeout
        self._python, self._access = settings.interpreter, access
        self._resources = settings.resources_by_node()
        self._free_nodes, self._node_of = deque(self._resources), dict[str, str]()
        self._script = folder / "step.sh"
        # The arguments are put aside, since a file that cluster.setup sources would see them.
        lines = [SHEBANG, 'stefan_sweep_worker=("$@"); set --', *settings.setup]
        write_script(self._script, [*lines, 'exec "${stefan_sweep_worker[@]}"'])
        self._watchdog = Watchdog(access.key_file, environment)

    def _srun_command(self, name: str) -> list[str]:
        """Give the worker a free node, and return the command that starts it there."""
        node = self._node_of[name] = self._free_nodes.popleft()
        # With no count of cores, a step has all that the job has on its node.
        srun = ["srun", f"--nodelist={node}", "--nodes=1", "--ntasks=1", f"--job-name={name}"]
        srun += ["--overlap", "--cpu-bind=none", "--mpi=none", "--export=ALL", "--unbuffered"]
        worker = self._access.worker_command(self._python, self._resources[node], name)
        return [*srun, f"--chdir={started_in().absolute()}", "bash", str(self._script), *worker]

    def stop(self, names: Collection[str]) -> None:
        super().stop(names)
        self._free_nodes.extend(self._node_of.pop(name) for name in names if name in self._node_of)

    def _end(self, processes: Collection[Child]) -> None:
        """Send SIGTERM first, on which `srun` ends its step too."""
        deadline = time.monotonic() + TERMINATE_SECONDS
        for process in processes:
            process.terminate()
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
        super()._end(processes)

    def close(self) -> None:
        super().close()
        self._watchdog.close()
