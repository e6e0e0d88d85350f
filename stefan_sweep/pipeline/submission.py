"""A sweep that is itself a SLURM job, or a chain of them, and the note by which it is followed."""

import json
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from stefan_sweep.basics.console import notice
from stefan_sweep.cluster.commands import COMMAND_SECONDS, call
from stefan_sweep.cluster.launcher import LEAVING, LaunchError, Phase, Report, UnansweredError
from stefan_sweep.cluster.slurm.queue import SlurmQueue, log_options
from stefan_sweep.store.disk import write_whole
from stefan_sweep.store.layout import Layout

RETRY_PAUSES = (6, 10, 20, 40, 60, 60, 60)
BRIEF_SECONDS = 15


def _sleep(seconds: float) -> bool:
    time.sleep(seconds)
    return True


def in_flags(message: str) -> str:
    """The flags of `submit` overrule the keys, which not every kind of cluster has."""
    return re.sub(r"cluster\.(walltime|queue|account|cores|memory)\b", r"--\1", message)


def script_of(layout: Layout) -> Path:
    return (layout.logs / "submit.sh").absolute()


@dataclass(frozen=True)
class Submission:
    """All jobs of a chain have one `name` and one log. `outcome` completes "Job 7 ..."."""

    name: str
    directives: list[str]
    log: str
    nodes: int = 1
    job: str = ""
    number: int = 0
    outcome: str = ""

    @classmethod
    def of(cls, layout: Layout) -> "Submission | None":
        try:
            return cls(**json.loads(layout.submission.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def save(self, layout: Layout) -> None:
        write_whole(layout.submission, json.dumps(asdict(self), indent=1) + "\n")

    @property
    def queue(self) -> SlurmQueue:
        return SlurmQueue(self.name, self.nodes)

    def next_job(
        self, layout: Layout, *options: str, wait: Callable[[float], bool] = _sleep
    ) -> "Submission":
        """A busy controller is asked again only once it shows that it has not taken the job.

        `wait` lets so many seconds pass, and says whether to go on trying.
        """
        queue, silence, is_settled = self.queue, None, True
        for pause in RETRY_PAUSES:
            job = None
            try:
                if is_settled:
                    where, silence = log_options(Path(self.log)), None
                    job = queue.submit(script_of(layout), self.directives, *where, *options)
            except UnansweredError as error:
                notice(f"{error}\nLooking for the job in {pause} s.")
                silence, is_settled = error, False
            if not is_settled and not wait(pause):
                break
            try:
                listed = () if job else queue.listing(COMMAND_SECONDS, expected=["?"])
            except UnansweredError as error:
                silence, is_settled = error, False
                continue
            newer = (each for each in listed if int(each) > int(self.job or 0))
            if job := job or next(newer, None):
                submitted = replace(self, job=job, number=self.number + 1, outcome="")
                submitted.save(layout)
                return submitted
            if silence is None:
                raise LaunchError("sbatch ended well, but made no job. Check its options.")
            is_settled = True
        raise UnansweredError(
            f"{silence}\nA job may have been taken all the same. "
            f"This removes it: scancel --name={self.name}"
        )

    def cancel_others(self, own: str) -> None:
        """A controller may take a job long after its client has given up."""
        with suppress(LaunchError):
            listed = (queue := self.queue).listing(BRIEF_SECONDS)
            if others := [j for j, each in listed.items() if j != own and not each.phase.has_ended]:
                call(queue.cancel_command(others), queue.environment, BRIEF_SECONDS)

    def report(self) -> Report | None:
        """None if SLURM no longer knows the job."""
        return self.queue.listing(COMMAND_SECONDS, [self.job]).get(self.job)

    def is_alive(self) -> bool:
        return (report := self.report()) is not None and not report.phase.has_ended

    def describe(self) -> str:
        try:
            state = self._state(self.report())
        except LaunchError:
            state = f"{self.outcome}." if self.outcome else "was submitted. squeue gives no answer."
        place = f", the sweep's job {self.number}," if self.number > 1 else ""
        return f"Job {self.job}{place} {state} Log: {self.log}"

    def _state(self, report: Report | None) -> str:
        if report and report.phase is Phase.BLOCKED:
            return f"is stuck. {in_flags(report.complaint)} First run: scancel {self.job}."
        if report and report.phase is Phase.QUEUED:
            return f"is queued ({report.detail})." if report.detail else "is queued."
        if self.outcome:
            return f"{self.outcome}."
        if report and report.phase is Phase.RUNNING:
            return "is ending." if report.detail == LEAVING else "is running."
        how = f" ({report.detail.partition(', ')[2]})" if report else ""
        return f"has ended{how}, and the sweep with it. Submit it again to resume."

    def yield_to_this_run(self, layout: Layout) -> None:
        """Once another run has the folder, a chain that has ended is no longer news."""
        if self.job == os.environ.get("SLURM_JOB_ID"):
            return
        with suppress(LaunchError):
            if self.outcome or not self.is_alive():
                layout.submission.unlink(missing_ok=True)
            else:
                notice(
                    f"Job {self.job} was submitted for {layout.root}, and will fail if it starts "
                    f"during this run. To cancel it: scancel --name={self.name}"
                )
