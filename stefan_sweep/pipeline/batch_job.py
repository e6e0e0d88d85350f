"""The program of a job that `stefan-sweep submit` has submitted.

It runs the sweep as a child process. Shortly before its walltime ends, it stops the sweep and
submits a successor, provided that the sweep has made progress. Its arguments are the results
folder, the name of the chain of jobs, and then those of `stefan-sweep run`.
"""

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
from stefan_sweep.cluster.commands import SHORT_COMMAND_SECONDS, call
from stefan_sweep.cluster.launcher import LaunchError
from stefan_sweep.cluster.value_types import walltime_seconds
from stefan_sweep.pipeline.submission import Submission
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.config import load_config

# The run is stopped so long before the walltime ends, or a fifth of the walltime if that is less.
HANDOVER_SECONDS = 60
ASK_AGAIN_SECONDS = 30  # if squeue did not give the time left
RECORD_SECONDS = 120  # how long a job waits for the record to name it
# What SLURM usually allows between its SIGTERM and its SIGKILL.
KILL_SECONDS = 30
_FINISHED, _CANCELLED = "finished the sweep", "was cancelled"
_PR_SET_PDEATHSIG = 1


class BatchJob:
    """The SLURM job that this process runs in, as one link of the chain called `name`."""

    def __init__(self, layout: Layout, name: str) -> None:
        self.layout, self.id = layout, os.environ["SLURM_JOB_ID"]
        self.is_signalled, self._retry_deadline = False, math.inf
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note_signal)
        for number in (signal.SIGUSR1, signal.SIGUSR2):  # a --signal that is meant for workers
            signal.signal(number, signal.SIG_IGN)
        self.submission = self._await_own_record(name)

    def _note_signal(self, *signal_and_frame: object) -> None:
        self.is_signalled = True

    def _await_own_record(self, name: str) -> Submission:
        """Wait until the chain's record names this job, or exit if this job is a duplicate.

        A job can start before whoever submitted it has learned its id.
        """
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
        """Run the sweep until it ends or the walltime does, and return the job's exit status."""
        self._record("")
        print(f"Job {self.id} begins on {os.uname().nodename}, {time.ctime()}.", flush=True)
        self.submission.cancel_others(self.id)
        if not _config_names_folder(Path(config), self.layout):
            return self._end("found another results folder in the config. Submit it again")
        before = _progress_marks(self.layout)
        command = [sys.executable, "-P", "-m", "stefan_sweep", "run", config, *options]
        with subprocess.Popen(command, preexec_fn=_end_with_parent) as run:
            if is_out_of_time := self._wait_until_walltime(run):
                print("The walltime is nearly up, so the run is stopped.", flush=True)
            run.terminate()
            if is_out_of_time and run.returncode != 0:
                if _has_grown(before, _progress_marks(self.layout)):
                    return self._hand_over(run)
                outcome = (
                    "reached its walltime with no progress, so no other follows. Give it more "
                    "with --walltime, or see why its workers did not start"
                )
            elif run.wait() == 0:
                outcome = _FINISHED
            else:
                outcome = _CANCELLED if self.is_signalled else "failed"
        return self._end(outcome)

    def _wait_until_walltime(self, run: subprocess.Popen[bytes]) -> bool:
        """Wait for the run's end, a signal or the walltime, and say if it was the walltime.

        SLURM is asked for the time left again before the run is stopped, since it can be extended.
        """
        margin, due = None, 0.0
        while run.poll() is None and not self.is_signalled:
            if time.monotonic() >= due:
                left = _seconds_left(self._squeue_field("TimeLeft"))
                if left is not None:
                    margin = margin or min(HANDOVER_SECONDS, left / 5)
                    if left <= margin + 1:
                        self._retry_deadline = time.monotonic() + left * 2 / 3
                        return True
                pause = ASK_AGAIN_SECONDS if left is None else left - (margin or 0)
                due = time.monotonic() + pause
            time.sleep(0.2)
        if run.returncode:  # SLURM signals all of a job's processes, maybe the run first
            time.sleep(1)
        self._retry_deadline = time.monotonic() + KILL_SECONDS / 2
        return self.is_signalled and not self._is_cancelled()

    def _is_cancelled(self) -> bool:
        """Whether someone has cancelled this job.

        A signal may also come from the walltime, or from a --signal that announces it.
        """
        if not self.is_signalled:
            return False
        may_be_warned = any("--signal" in each for each in self.submission.directives)
        if may_be_warned and self._squeue_field("State") == "RUNNING":
            return False
        return self._squeue_field("Reason") != "TimeLimit"

    def _squeue_field(self, field: str) -> str:
        """One of squeue's fields for this job, or an empty text if squeue does not answer."""
        with suppress(LaunchError):
            for line in self.submission.queue.squeue(f"JobID:|,{field}:|", SHORT_COMMAND_SECONDS):
                job, _, rest = line.partition("|")
                if job.strip() == self.id:
                    return rest.partition("|")[0].strip()
        return ""

    def _hand_over(self, run: subprocess.Popen[bytes]) -> int:
        """Submit a successor while the run stops, and return this job's exit status.

        If that fails the job requeues itself, which a site may allow where it bars sbatch on a
        node.
        """
        options, successor = [f"--dependency=afterany:{self.id}", "--begin=now"], None
        try:
            successor = self.submission.submit_next(
                self.layout, *options, wait=self._may_retry_after
            )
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
        """Wait so long, and say whether to submit again. Time must be left to requeue the job."""
        if time.monotonic() + seconds > self._retry_deadline:
            return False
        time.sleep(seconds)
        return not self._is_cancelled()

    def _end(self, outcome: str) -> int:
        """End the chain with this outcome, and return the job's exit status."""
        self._record(outcome)
        self.submission.cancel_others(self.id)
        return int(outcome != _FINISHED)

    def _record(self, outcome: str) -> None:
        replace(self.submission, outcome=outcome).save(self.layout)
        if outcome:
            print(f"Job {self.id} {outcome}.", flush=True)


def _end_with_parent() -> None:
    """Have Linux send SIGTERM to this process when its parent dies, as not every site would."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _config_names_folder(config: Path, layout: Layout) -> bool:
    """Whether the config still names this results folder. The run reports its other faults."""
    with suppress(StefanSweepError), warnings.catch_warnings(action="ignore"):
        return load_config(config).layout.root.resolve() == layout.root.resolve()
    return True


def _seconds_left(time_left: str) -> float | None:
    """The seconds in squeue's field TimeLeft, or None if squeue did not say."""
    if time_left[:1].isdecimal():
        return walltime_seconds(time_left) or 0
    return {"UNLIMITED": float("inf"), "INVALID": 0}.get(time_left)


def _progress_marks(layout: Layout) -> dict[Path, int]:
    """For each file of results, a number that rises when work is added: its size or its time."""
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
    results, name, *command = sys.argv[1:]
    with as_program():
        sys.exit(BatchJob(Layout(Path(results)), name).run(*command))
