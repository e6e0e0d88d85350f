"""Workers as SLURM jobs, one in each."""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from textwrap import indent

from stefan_sweep.basics.folders import started_in
from stefan_sweep.cluster.base import logger
from stefan_sweep.cluster.forms import MEBIBYTE
from stefan_sweep.cluster.launcher import LaunchError, Phase, Report, worker_command
from stefan_sweep.cluster.settings import SlurmSettings
from stefan_sweep.cluster.slurm_states import SQUEUE_FORMAT, read_queue_line

COMMAND_SECONDS = 120
CLOSE_SECONDS = 10

# Its input ends when the run does, so it tidies up even after SIGKILL.
_JANITOR = 'read -r _; key=$1; shift; rm -f -- "$key"; exec scancel "$@"'


class SlurmLauncher:
    has_queue = True
    start_remedy = (
        "Check that cluster.setup and cluster.python give the compute nodes this version of "
        "stefan-sweep, and that they share the results folder and can reach this machine."
    )

    def __init__(self, settings: SlurmSettings, scheduler: str, key_file: Path | None) -> None:
        self.start_timeout: float = settings.start_timeout
        self._settings, self._scheduler, self._key_file = settings, scheduler, key_file
        self._environment = _environment_for(settings)
        # By its name, a job is found even if sbatch never told us its id.
        self._job_name = f"stefan-sweep-{secrets.token_hex(4)}"
        self._ours = [f"--user={os.getuid()}", f"--name={self._job_name}"]
        self._jobs: dict[str, str] = {}
        self._submitting = threading.Lock()
        self._closed = False
        self._janitor = subprocess.Popen(
            ["/bin/sh", "-c", _JANITOR, "stefan-sweep-janitor", key_file or "", *self._ours],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=self._environment,
            start_new_session=True,
        )

    def start(self, name: str, log: Path) -> None:
        for program in ("sbatch", "squeue", "scancel"):
            if not shutil.which(program):
                raise LaunchError(
                    f"{program} was not found, and cluster.kind = slurm needs it. Run on a login "
                    "node with SLURM's commands on the PATH, or set cluster.kind to local."
                )
        script = log.with_name("job.sh")
        options = ["--parsable", "--no-requeue", f"--job-name={self._job_name}"]
        options += [f"--{stream}={_literal_pattern(log)}" for stream in ("output", "error")]
        with self._submitting:
            if self._closed:
                return
            try:
                script.write_bytes(_encoded(self._script(name)))
                answer = self._call("sbatch", *options, str(script))
            except (LaunchError, OSError) as error:
                raise LaunchError(
                    f"A job could not be submitted. {error}\nCheck cluster.queue, account, cores, "
                    f"memory, walltime and directives against your site's rules. See {script}."
                ) from None
        # Some sites print a notice before the id.
        self._jobs[name] = answer.split()[-1].split(";")[0]
        logger.info("Submitted %s as job %s", name, self._jobs[name])

    def reports(self, names: Collection[str]) -> dict[str, Report]:
        lines = self._queue("--states=all", f"--Format={SQUEUE_FORMAT}").splitlines()
        queue = dict(read_queue_line(line) for line in lines if "|" in line)
        jobs = {name: self._jobs[name] for name in names}
        return {
            name: queue.get(job, Report(Phase.FAILED, f"job {job}, no longer known to SLURM"))
            for name, job in jobs.items()
        }

    def withdraw(self, names: Collection[str]) -> None:
        self._cancel("--state=PENDING", *(self._jobs[name] for name in names))

    def stop(self, names: Collection[str]) -> None:
        self._cancel(*(self._jobs.pop(name) for name in names))

    def close(self) -> None:
        self._closed = True
        self._submitting.acquire(timeout=CLOSE_SECONDS)  # a job on its way must be cancelled too
        deadline = time.monotonic() + CLOSE_SECONDS
        with suppress(LaunchError):  # then the jobs end by themselves, as their scheduler is gone
            self._call("scancel", *self._ours, timeout=CLOSE_SECONDS)
            while self._queue(timeout=CLOSE_SECONDS) and time.monotonic() < deadline:
                time.sleep(0.1)
        self._janitor.kill()
        self._janitor.communicate()

    def _script(self, name: str) -> str:
        """sbatch alone reads the directives, and their values are checked names."""
        settings = self._settings
        # sbatch refuses --mem beside --mem-per-cpu, which some sites demand.
        memory_is_given = any("--mem-per-" in directive for directive in settings.directives)
        options = {
            "partition": settings.queue,
            "account": settings.account,
            "ntasks": 1,
            "cpus-per-task": settings.cores,
            "mem": None if memory_is_given else f"{settings.memory // MEBIBYTE}M",
            "time": settings.walltime,
        }
        directives = [f"--{key}={value}" for key, value in options.items() if value is not None]
        python, capacity = settings.python or sys.executable, settings.capacity(0)
        worker = worker_command(python, self._scheduler, capacity, name)
        worker += ["--key-file", str(self._key_file)] if self._key_file else []
        header = [f"#SBATCH {directive}" for directive in (*directives, *settings.directives)]
        start = f"exec -- {shlex.join(worker)}"
        return "\n".join(["#!/usr/bin/env bash", *header, *settings.setup, start, ""])

    def _cancel(self, *arguments: str) -> None:
        with suppress(LaunchError):  # the job may have ended already
            self._call("scancel", *arguments)

    def _queue(self, *options: str, timeout: float = COMMAND_SECONDS) -> str:
        return self._call("squeue", "--noheader", "--all", *self._ours, *options, timeout=timeout)

    def _call(self, *command: str, timeout: float = COMMAND_SECONDS) -> str:
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                cwd=started_in(),  # a job starts there, and so do the commands of cluster.setup
                env=self._environment,
                timeout=timeout,
                start_new_session=True,  # Ctrl-C must not cut short a submission or a cancellation
            )
        except subprocess.TimeoutExpired:
            raise LaunchError(f"{command[0]} did not answer in {timeout:g} s.") from None
        except OSError as error:
            raise LaunchError(f"{command[0]} could not be run: {error}.") from None
        if done.returncode:
            message = (done.stderr or done.stdout).strip() or f"exit status {done.returncode}"
            raise LaunchError(f"{command[0]} says:\n{indent(message, '    ')}")
        return done.stdout.strip()


def _environment_for(settings: SlurmSettings) -> dict[str, str]:
    """Without the variables that would overrule the job script, or hide its job from us."""
    given = {
        "SBATCH_PARTITION": settings.queue,
        "SBATCH_ACCOUNT": settings.account,
        "SBATCH_TIMELIMIT": settings.walltime,
    }
    unwanted = ("SQUEUE_", "SCANCEL_", "SBATCH_MEM_PER_", "SBATCH_ARRAY_INX", "SBATCH_WAIT")
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(unwanted) and not given.get(name)
    }


def _encoded(script: str) -> bytes:
    """Paths must keep their bytes, and cluster.setup may hold what the locale lacks."""
    try:
        return os.fsencode(script)
    except UnicodeEncodeError:
        return script.encode("utf-8", "surrogateescape")


def _literal_pattern(path: Path) -> str:
    """sbatch expands % in a log's path, unless the path has a backslash, which it drops."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")
