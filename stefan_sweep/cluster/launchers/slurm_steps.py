"""Workers as steps of the SLURM job that the run is in, one on each node."""

import os
import subprocess
import time
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.commands import Janitor
from stefan_sweep.cluster.job_log import SHEBANG, write_script
from stefan_sweep.cluster.launcher import REMOTE_REMEDY, Contact
from stefan_sweep.cluster.launchers.local import ProcessLauncher
from stefan_sweep.cluster.settings import AllocationSettings
from stefan_sweep.cluster.slurm.queue import slurm_environment

END_SECONDS = 5


class StepLauncher(ProcessLauncher):
    """An srun for each node, so that the loss of one leaves the others alone."""

    start_remedy = REMOTE_REMEDY

    def __init__(self, settings: AllocationSettings, contact: Contact, folder: Path) -> None:
        super().__init__(slurm_environment() | {"SLURM_JOB_ID": os.environ["SLURM_JOB_ID"]})
        self.start_timeout = settings.start_timeout
        self._settings, self._contact, self._rooms = settings, contact, settings.rooms()
        self._free, self._node_of = deque(self._rooms), dict[str, str]()
        self._script = folder / "step.sh"
        # The arguments are put aside, since a file that cluster.setup sources would see them.
        lines = [SHEBANG, 'stefan_sweep_worker=("$@"); set --', *settings.setup]
        write_script(self._script, [*lines, 'exec "${stefan_sweep_worker[@]}"'])
        self._janitor = Janitor(contact.key_file, self._environment)

    def _command(self, name: str, log: Path) -> list[str]:
        node = self._node_of[name] = self._free.popleft()
        place = [
            f"--nodelist={node}",
            "--nodes=1",
            "--ntasks=1",
            f"--chdir={started_in().absolute()}",
        ]
        # With no count of cores, a step has all that the job has on its node.
        options = ["--overlap", "--cpu-bind=none", "--mpi=none", "--export=ALL", "--unbuffered"]
        worker = self._contact.worker_command(self._settings.interpreter, self._rooms[node], name)
        return ["srun", *place, *options, f"--job-name={name}", "bash", str(self._script), *worker]

    def start(self, name: str, log: Path) -> None:
        try:
            super().start(name, log)
        except BaseException:
            self.stop([name])
            raise

    def stop(self, names: Collection[str]) -> None:
        super().stop(names)
        self._free.extend(self._node_of.pop(name) for name in names if name in self._node_of)

    def _end(self, processes: Collection[subprocess.Popen[bytes]]) -> None:
        """On SIGTERM, srun takes its step with it."""
        deadline = time.monotonic() + END_SECONDS
        for process in processes:
            process.terminate()
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
        super()._end(processes)

    def close(self) -> None:
        super().close()
        self._janitor.dismiss()
