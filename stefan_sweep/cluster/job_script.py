"""The batch script of one worker, written by dask-jobqueue.

That happens in a process of its own. Importing dask-jobqueue replaces the handler of Ctrl-C with
one that exits with status 0, and fails outside the main thread.
"""

import os
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

from stefan_sweep.cluster.forms import MEBIBYTE
from stefan_sweep.cluster.identity import identity
from stefan_sweep.cluster.launcher import WORKER_MODULE, LaunchError, own_import_path
from stefan_sweep.cluster.settings import SlurmSettings

# For each of these that we leave open, dask-jobqueue would take its own default (a walltime of 30
# minutes) or the user's jobqueue.yaml. The config alone must decide.
_LEFT_OPEN = (
    *("account", "queue", "walltime", "project", "name", "interface", "death-timeout"),
    *("local-directory", "log-directory", "extra", "env-extra", "job-extra", "header-skip"),
)


def job_script(settings: SlurmSettings, name: str, scheduler: str, key_file: Path | None) -> str:
    arguments = ["--expect", identity()] + (["--key-file", str(key_file)] if key_file else [])
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((settings, name, scheduler, arguments)),
        capture_output=True,
        env=os.environ | own_import_path(),
        start_new_session=True,
    )
    if done.returncode:
        raise LaunchError(f"dask-jobqueue failed: {done.stderr.decode(errors='replace')[-500:]}")
    return os.fsdecode(done.stdout)


def _compose(settings: SlurmSettings, name: str, scheduler: str, arguments: list[str]) -> str:
    """dask-jobqueue quotes nothing, so each value here is a checked name or is quoted."""
    import dask
    from dask_jobqueue.slurm import SLURMJob

    # sbatch refuses --mem beside --mem-per-cpu, which some sites demand.
    memory_is_given = any("--mem-per-" in directive for directive in settings.directives)
    with dask.config.set({f"jobqueue.slurm.{key}": None for key in _LEFT_OPEN}):
        job = SLURMJob(
            scheduler=shlex.quote(scheduler),
            name=name,
            queue=settings.queue,
            account=settings.account,
            walltime=settings.walltime,
            processes=1,
            cores=settings.cores,
            job_cpu=settings.cores,
            memory=settings.memory,
            job_mem=f"{settings.memory // MEBIBYTE}M",
            job_extra_directives=list(settings.directives),
            job_directives_skip=["--mem="] if memory_is_given else [],
            shebang="#!/usr/bin/env bash",
            job_script_prologue=list(settings.setup),
            # -P keeps the working folder off the import path.
            python=f"exec -- {shlex.quote(settings.python or sys.executable)} -P",
            worker_command=WORKER_MODULE,
            worker_extra_args=[shlex.quote(argument) for argument in arguments],
        )
    return job.job_script()


if __name__ == "__main__":
    sys.stdout.buffer.write(os.fsencode(_compose(*pickle.load(sys.stdin.buffer))))
