"""The script of a worker's job, and what its log then tells about the job.

For `kind: slurm` the script is a few lines of ours. For `kind: jobqueue` dask-jobqueue writes it,
and takes what the config leaves open from the site's jobqueue.yaml. That is all that the library
is used for: its clusters can neither replace a lost job nor tell one that failed before it
connected, so `jobs` submits, follows and cancels the jobs of both kinds.
"""

import os
import re
import shlex
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.base import ClusterError
from stefan_sweep.cluster.directives import options_by_key
from stefan_sweep.cluster.launcher import (
    SIGNAL_OFFSET,
    WORKER_MODULE,
    JobState,
    JobStatus,
    SchedulerAccess,
)
from stefan_sweep.cluster.logs import tail
from stefan_sweep.cluster.managers import MANAGERS, Manager
from stefan_sweep.cluster.settings import JobqueueSettings, SlurmSettings
from stefan_sweep.cluster.slurm import sbatch_header
from stefan_sweep.cluster.value_types import MEBIBYTE, walltime_seconds

SHEBANG = "#!/usr/bin/env bash"
# A script logs its own exit status, which spares calls to the queue. Without the second trap, a
# cancelled job would log the status of its last command.
_EXIT_MESSAGE = "The job ends with status"
_LOG_EXIT_STATUS = (f"trap 'echo \"{_EXIT_MESSAGE} $?\"' EXIT", "trap 'exit 143' TERM")


def status_in_log(log: Path) -> JobStatus | None:
    """A job's status as far as its log shows it, or None if the job has not begun.

    A job that a signal ended still counts as running, since only the queue knows the cause.
    """
    if not log.exists():
        return None
    ending = re.search(rf"{_EXIT_MESSAGE} (\d+)$", tail(log), re.MULTILINE)
    if ending and int(ending[1]) <= SIGNAL_OFFSET:
        return JobStatus(JobState.FAILED, f"exit status {ending[1]}")
    return JobStatus(JobState.RUNNING)


def write_script(file: Path, lines: Iterable[str]) -> None:
    """Write a script in the file system's encoding, so that its paths keep their bytes.

    UTF-8 is used if cluster.setup holds a character that this encoding lacks.
    """
    text = "".join(f"{line}\n" for line in lines)
    try:
        content = os.fsencode(text)
    except UnicodeEncodeError:
        content = text.encode("utf-8", "surrogateescape")
    file.write_bytes(content)


def worker_script(
    settings: SlurmSettings, access: SchedulerAccess, job_name: str, name: str, log: Path
) -> list[str]:
    """The script of a job called `job_name` that runs the worker `name`, and writes to `log`."""
    if isinstance(settings, JobqueueSettings):
        return [_jobqueue_script(settings, access, job_name, name, log)]
    header = sbatch_header(
        settings.directives,
        settings.memory,
        partition=settings.queue,
        account=settings.account,
        ntasks=1,
        cpus_per_task=settings.cores,
        time=settings.walltime,
    )
    worker = access.worker_command(settings.interpreter, settings.capacity(0).per_worker, name)
    return [SHEBANG, *header, *_LOG_EXIT_STATUS, *settings.setup, shlex.join(worker)]


def _jobqueue_script(
    settings: JobqueueSettings, access: SchedulerAccess, job_name: str, name: str, log: Path
) -> str:
    """The script as dask-jobqueue writes it. An option that is None comes from jobqueue.yaml."""
    manager = MANAGERS[settings.manager]
    prologue = [
        f"exec >>{shlex.quote(str(log))} 2>&1",
        *_LOG_EXIT_STATUS,
        f"cd {shlex.quote(str(started_in().absolute()))}",
        *manager.site_prologue(),
        *settings.setup,
    ]
    worker = [*map(shlex.quote, access.worker_options(settings.capacity(0).per_worker))]
    if manager.name == "htcondor":
        # HTCondor signals only the shell, which would put off its trap until a command in the
        # foreground had ended. A `wait` is cut short.
        prologue.append("trap 'kill $(jobs -p) || true; exit 143' TERM")
        worker += ["&", "wait", "$!"]
        # HTCondor would join the lines into one, and expand $(...) as a macro of its own.
        write_script(setup := log.with_name("setup.sh"), prologue[1:])
        prologue[1:] = [f". {shlex.quote(str(setup))}"]
        options = _condor_options(settings, manager, job_name)
    else:
        options = _header_options(settings, manager)
    if (site_logs := manager.site("log-directory")) and started_in() != Path():
        # The library makes that folder in our working folder, and the job starts in another.
        options["log_directory"] = str(Path(site_logs).absolute())
    python = (not settings.python and manager.site("python")) or shlex.join(settings.interpreter)
    # A site's file may have the older names of keys, which is not the user's to mend.
    warnings.filterwarnings("ignore", category=FutureWarning, module="dask_jobqueue")
    try:
        job = manager.job_class()(
            access.address,
            name=name,
            job_name=job_name,
            cores=settings.cores,
            memory=f"{settings.memory // MEBIBYTE}MiB",
            processes=1,
            python=f"{python} -P",
            worker_command=WORKER_MODULE,
            worker_extra_args=worker,
            interface="",  # else the site's would follow those words
            job_script_prologue=prologue,
            **options,
        )
    except (ValueError, TypeError, LookupError, OSError) as error:
        raise ClusterError(
            f"dask-jobqueue cannot make a job for {manager.name}: {error!r}. "
            "Check that part of jobqueue.yaml."
        ) from None
    job.executable = shutil.which("bash")  # HTCondor's jobs would run under /bin/sh
    return job.job_script()


def _header_options(settings: JobqueueSettings, manager: Manager) -> dict[str, Any]:
    """dask-jobqueue's options for the header of a script, under any manager but HTCondor."""
    seconds = walltime_seconds(settings.walltime) if settings.walltime else None
    directives = list(settings.all_directives)
    if manager.name == "sge" and not any("-S " in each for each in directives):
        directives.insert(0, f"-S {shutil.which('bash')}")  # else the queue's shell runs it
    options = {
        "queue": settings.queue,
        manager.account_option: settings.account,
        "walltime": manager.format_walltime(seconds) if seconds else settings.walltime,
        "job_extra_directives": directives,
    }
    if "memory" in options_by_key(directives, manager.name):  # sbatch takes only one such option
        options["job_directives_skip"] = [*(manager.site("job-directives-skip") or ()), "--mem="]
    return options


def _condor_options(settings: JobqueueSettings, manager: Manager, job_name: str) -> dict[str, Any]:
    """dask-jobqueue's options for an HTCondor job, whose directives are `name = value` pairs."""
    seconds = walltime_seconds(settings.walltime) if settings.walltime else None
    own = {manager.account_option: settings.account, "allowed_execute_duration": seconds}
    directives = dict(manager.site_directives())
    directives |= {key: value for key, value in own.items() if value}
    pairs = (each.partition("=") for each in settings.directives)
    directives |= {key.strip(): value.strip() for key, _, value in pairs}
    directives["batch_name"] = job_name
    return {"disk": manager.site("disk") or "100MB", "job_extra_directives": directives}
