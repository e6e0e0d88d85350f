"""The program of a submitted job: it runs the sweep, and hands it on at the end of its walltime."""

import ctypes
import math
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from stefan_sweep.basics.console import as_program
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.cluster.commands import call
from stefan_sweep.cluster.forms import walltime_seconds
from stefan_sweep.cluster.launcher import LaunchError
from stefan_sweep.pipeline.submission import BRIEF_SECONDS, Submission
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.config import load_config

# The run is stopped so long before the walltime, or a fifth of it if that is less.
HANDOVER_SECONDS = 60
ASK_AGAIN_SECONDS = 30
RECORD_SECONDS = 120
# What SLURM usually allows between its SIGTERM and its SIGKILL.
KILL_SECONDS = 30
_FINISHED, _CANCELLED = "finished the sweep", "was cancelled"
_PR_SET_PDEATHSIG = 1


class BatchJob:
    def __init__(self, layout: Layout, name: str) -> None:
        self.layout, self.id = layout, os.environ["SLURM_JOB_ID"]
        self.is_signalled, self._last_try = False, math.inf
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._hear)
        for number in (signal.SIGUSR1, signal.SIGUSR2):  # a --signal that is meant for workers
            signal.signal(number, signal.SIG_IGN)
        self.submission = self._own_record(name)

    def _hear(self, *signal_and_frame: object) -> None:
        self.is_signalled = True

    def _own_record(self, name: str) -> Submission:
        """A job can start before whoever submitted it has learned its id."""
        deadline, is_checked = time.monotonic() + RECORD_SECONDS, False
        while not (self.is_signalled or time.monotonic() > deadline):
            if (found := Submission.of(self.layout)) and found.name == name:
                if found.job == self.id:
                    return found
                with suppress(LaunchError):
                    if found.outcome or (not is_checked and found.is_alive()):
                        sys.exit(f"Job {self.id} is a copy of job {found.job}, and ends.")
                is_checked = True
            time.sleep(0.5)
        sys.exit(f"{self.layout.submission} does not name this job. Use `stefan-sweep submit`.")

    def run(self, config: str, *options: str) -> int:
        self._record("")
        print(f"Job {self.id} begins on {os.uname().nodename}, {time.ctime()}.", flush=True)
        self.submission.cancel_others(self.id)
        if not _names_folder(Path(config), self.layout):
            return self._end("found another results folder in the config. Submit it again")
        before = _achievements(self.layout)
        command = [sys.executable, "-P", "-m", "stefan_sweep", "run", config, *options]
        with subprocess.Popen(command, preexec_fn=_end_with_parent) as run:
            if is_out_of_time := self._wait(run):
                print("The walltime is nearly up, so the run is stopped.", flush=True)
            run.terminate()
            if is_out_of_time and run.returncode != 0:
                if _has_grown(before, _achievements(self.layout)):
                    return self._hand_on(run)
                outcome = (
                    "reached its walltime with no progress, so no other follows. Give it more "
                    "with --walltime, or see why its workers did not start"
                )
            elif run.wait() == 0:
                outcome = _FINISHED
            else:
                outcome = _CANCELLED if self.is_signalled else "failed"
        return self._end(outcome)

    def _wait(self, run: subprocess.Popen[bytes]) -> bool:
        """Whether it is the walltime that ends the wait. That may be changed while the job runs."""
        margin, due = None, 0.0
        while run.poll() is None and not self.is_signalled:
            if time.monotonic() >= due:
                left = _seconds(self._ask("TimeLeft"))
                if left is not None:
                    margin = margin or min(HANDOVER_SECONDS, left / 5)
                    if left <= margin + 1:
                        self._last_try = time.monotonic() + left * 2 / 3
                        return True
                pause = ASK_AGAIN_SECONDS if left is None else left - (margin or 0)
                due = time.monotonic() + pause
            time.sleep(0.2)
        if run.returncode:  # SLURM signals all of a job's processes, and the run may hear it first
            time.sleep(1)
        self._last_try = time.monotonic() + KILL_SECONDS / 2
        return self.is_signalled and not self._is_cancelled()

    def _is_cancelled(self) -> bool:
        """A signal may also come from the walltime, or from a --signal that announces it."""
        if not self.is_signalled:
            return False
        may_be_warned = any("--signal" in each for each in self.submission.directives)
        if may_be_warned and self._ask("State") == "RUNNING":
            return False
        return self._ask("Reason") != "TimeLimit"

    def _ask(self, field: str) -> str:
        with suppress(LaunchError):
            for line in self.submission.queue.squeue(f"JobID:|,{field}:|", BRIEF_SECONDS):
                job, _, rest = line.partition("|")
                if job.strip() == self.id:
                    return rest.partition("|")[0].strip()
        return ""

    def _hand_on(self, run: subprocess.Popen[bytes]) -> int:
        """A site that allows no sbatch from a node may still let a job queue itself again."""
        options, successor = [f"--dependency=afterany:{self.id}", "--begin=now"], None
        try:
            successor = self.submission.next_job(self.layout, *options, wait=self._may_retry_after)
        except LaunchError as refusal:
            print(f"No new job could be submitted. {refusal}", flush=True)
        run.wait()
        if self._is_cancelled():
            return self._end(_CANCELLED)
        if successor:
            print(f"The sweep goes on in job {successor.job}.", flush=True)
            return 0
        print("This job is requeued instead.", flush=True)
        replace(self.submission, number=self.submission.number + 1).save(self.layout)
        try:
            call(["scontrol", "requeue", self.id], self.submission.queue.environment)
        except LaunchError as error:
            print(error, flush=True)
            return self._end("reached its walltime, and could submit no other. Submit it again")
        return 0

    def _may_retry_after(self, seconds: float) -> bool:
        """Some time must be left to requeue the job."""
        if time.monotonic() + seconds > self._last_try:
            return False
        time.sleep(seconds)
        return not self._is_cancelled()

    def _end(self, outcome: str) -> int:
        self._record(outcome)
        self.submission.cancel_others(self.id)
        return int(outcome != _FINISHED)

    def _record(self, outcome: str) -> None:
        replace(self.submission, outcome=outcome).save(self.layout)
        if outcome:
            print(f"Job {self.id} {outcome}.", flush=True)


def _end_with_parent() -> None:
    """Not every site kills what a job leaves behind."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _names_folder(config: Path, layout: Layout) -> bool:
    """What else is amiss with the config, the run says."""
    with suppress(StefanSweepError), warnings.catch_warnings(action="ignore"):
        return load_config(config).layout.root.resolve() == layout.root.resolve()
    return True


def _seconds(time_left: str) -> float | None:
    """None if squeue did not say."""
    if time_left[:1].isdecimal():
        return walltime_seconds(time_left) or 0
    return {"UNLIMITED": float("inf"), "INVALID": 0}.get(time_left)


def _achievements(layout: Layout) -> dict[Path, int]:
    """A number for each file that rises when work is added to it."""
    found = {}
    for file in layout.checkpoint("").parent.glob("*.npz"):
        with suppress(OSError):
            found[file] = file.stat().st_size  # a replay writes the same counts again
    for pattern in ("cells/*.npz", "*/dataset.zarr", "*/*.csv", "*/tables/*", "*/figures/*"):
        for file in layout.root.glob(pattern):
            with suppress(OSError):
                if not file.name.startswith("."):
                    found[file] = file.stat().st_mtime_ns
    return found


def _has_grown(before: dict[Path, int], after: dict[Path, int]) -> bool:
    return any(value > before.get(file, -1) for file, value in after.items())


if __name__ == "__main__":
    results, chain, *command = sys.argv[1:]
    with as_program():
        sys.exit(BatchJob(Layout(Path(results)), chain).run(*command))
