"""Workers as SLURM jobs, one in each."""

import shlex
from pathlib import Path

from stefan_sweep.cluster.commands import require
from stefan_sweep.cluster.job_log import LEAVE_WORD, SHEBANG, write_script
from stefan_sweep.cluster.launcher import Contact, LaunchError
from stefan_sweep.cluster.launchers.queued import QueueLauncher, rejection
from stefan_sweep.cluster.settings import SlurmSettings
from stefan_sweep.cluster.slurm.queue import PROGRAMS, SlurmQueue, header, log_options


class SlurmLauncher(QueueLauncher):
    def __init__(self, settings: SlurmSettings, contact: Contact) -> None:
        self._settings, self._contact, self._slurm = settings, contact, SlurmQueue()
        super().__init__(self._slurm, contact.key_file, settings.start_timeout)

    def _submit(self, name: str, log: Path) -> str | None:
        require(PROGRAMS, "cluster.kind = slurm")
        settings, script = self._settings, log.with_name("job.sh")
        directives = header(
            settings.directives,
            settings.memory,
            partition=settings.queue,
            account=settings.account,
            ntasks=1,
            cpus_per_task=settings.cores,
            time=settings.walltime,
        )
        worker = self._contact.worker_command(settings.interpreter, settings.capacity(0).room, name)
        try:
            lines = [SHEBANG, *directives, *LEAVE_WORD, *settings.setup, shlex.join(worker)]
            write_script(script, lines)
            return self._slurm.submit(script, directives, "--no-requeue", *log_options(log))
        except (LaunchError, OSError) as error:
            raise rejection(error, script) from None
