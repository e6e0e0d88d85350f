"""The program of a submitted job: it runs the sweep, and hands it on at the end of its walltime."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from stefan_sweep.basics.console import as_program
from stefan_sweep.cluster.commands import call
from stefan_sweep.cluster.forms import walltime_seconds
from stefan_sweep.cluster.launcher import LaunchError
from stefan_sweep.pipeline.submission import Submission
from stefan_sweep.store.layout import Layout

# The run is stopped so long before the walltime, or a fifth of it if that is less.
HANDOVER_SECONDS = 60
ASK_AGAIN_SECONDS = 30
RECORD_SECONDS = 120


class BatchJob:
    def __init__(self, layout: Layout, name: str) -> None:
        self.layout, self.id = layout, os.environ["SLURM_JOB_ID"]
        self.is_signalled = False
        signal.signal(signal.SIGTERM, self._hear)
        self.submission = self._own_record(name)

    def _hear(self, *signal_and_frame: object) -> None:
        self.is_signalled = True

    def _own_record(self, name: str) -> Submission:
        """A job can start before whoever submitted it has learned its id."""
        deadline = time.monotonic() + RECORD_SECONDS
        while not (self.is_signalled or time.monotonic() > deadline):
            found = Submission.of(self.layout)
            if found and (found.name, found.job) == (name, self.id):
                return found
            time.sleep(0.5)
        sys.exit(f"{self.layout.submission} does not name this job. Use `stefan-sweep submit`.")

    def run(self, arguments: list[str]) -> int:
        self._record("")
        print(f"Job {self.id} begins on {os.uname().nodename}, {time.ctime()}.", flush=True)
        before = _achievements(self.layout)
        with subprocess.Popen([sys.executable, "-P", "-m", "stefan_sweep", *arguments]) as run:
            is_out_of_time = self._wait(run)
            run.terminate()
            if is_out_of_time and run.returncode != 0:
                if _has_grown(before, _achievements(self.layout)):
                    return self._hand_on(run)
                outcome = (
                    "reached its walltime with no progress, so no other follows. Give it more "
                    "with --walltime, or see why its workers did not start"
                )
            elif run.wait() == 0:
                outcome = "finished the sweep"
            else:
                outcome = "was cancelled" if self.is_signalled else "failed"
        self._record(outcome)
        return int(run.returncode != 0)

    def _wait(self, run: subprocess.Popen[bytes]) -> bool:
        """Whether it is the walltime that ends the wait. That may be changed while the job runs."""
        margin, due = None, 0.0
        while run.poll() is None and not self.is_signalled:
            if time.monotonic() >= due:
                left = _seconds(self._ask("TimeLeft"))
                if left is not None:
                    margin = margin or min(HANDOVER_SECONDS, left / 5)
                    if left <= margin + 1:
                        return True
                pause = ASK_AGAIN_SECONDS if left is None else left - (margin or 0)
                due = time.monotonic() + pause
            time.sleep(0.2)
        if run.returncode:  # SLURM signals all of a job's processes, and the run may hear it first
            time.sleep(1)
        return self.is_signalled and self._ask("Reason") == "TimeLimit"

    def _ask(self, field: str) -> str:
        with suppress(LaunchError):
            for line in self.submission.queue.squeue(f"JobID:|,{field}:|", timeout=15):
                job, _, rest = line.partition("|")
                if job.strip() == self.id:
                    return rest.partition("|")[0].strip()
        return ""

    def _hand_on(self, run: subprocess.Popen[bytes]) -> int:
        """A site that allows no sbatch from a node may still let a job queue itself again."""
        try:
            successor = self.submission.next_job(self.layout, f"--dependency=afterany:{self.id}")
        except LaunchError as refusal:
            run.wait()
            print(f"No new job could be submitted, so this one is requeued. {refusal}", flush=True)
            replace(self.submission, number=self.submission.number + 1).save(self.layout)
            try:
                call(["scontrol", "requeue", self.id], self.submission.queue.environment)
            except LaunchError as error:
                print(error, flush=True)
                self._record("reached its walltime, and could submit no other. Submit it again")
                return 1
        else:
            run.wait()
            print(f"The walltime is up. The sweep goes on in job {successor.job}.", flush=True)
        return 0

    def _record(self, outcome: str) -> None:
        replace(self.submission, outcome=outcome).save(self.layout)
        if outcome:
            print(f"Job {self.id} {outcome}.", flush=True)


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
        sys.exit(BatchJob(Layout(Path(results)), chain).run(command))
