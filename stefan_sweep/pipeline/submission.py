"""A sweep that is itself a SLURM job, or a chain of them, and the note by which it is followed."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from stefan_sweep.cluster.commands import COMMAND_SECONDS
from stefan_sweep.cluster.launcher import LEAVING, LaunchError, Phase, Report, UnansweredError
from stefan_sweep.cluster.slurm.queue import SlurmQueue, log_options
from stefan_sweep.store.disk import write_whole
from stefan_sweep.store.layout import Layout

RETRY_PAUSES = (6, 10, 20, 40, 60, 60, 60)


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

    def next_job(self, layout: Layout, *options: str) -> "Submission":
        """A busy controller is asked again only once it shows that it has not taken the job."""
        queue, silence = self.queue, None
        for pause in RETRY_PAUSES:
            job = None
            try:
                if silence is None:
                    where = log_options(Path(self.log))
                    job = queue.submit(script_of(layout), self.directives, *where, *options)
            except UnansweredError as error:
                silence = error
            time.sleep(pause if silence else 0)
            try:
                listed = () if job else queue.listing(COMMAND_SECONDS, expected=["?"])
            except UnansweredError as error:
                silence = error
                continue
            newer = (each for each in listed if int(each) > int(self.job or 0))
            if job := job or next(newer, None):
                submitted = replace(self, job=job, number=self.number + 1, outcome="")
                submitted.save(layout)
                return submitted
            silence = None
        raise UnansweredError(
            f"{silence or 'sbatch has not answered.'}\nA job may have been taken all the same. "
            f"This removes it: scancel --name={self.name}"
        )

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
            return f"is stuck. {report.complaint} First run: scancel {self.job}."
        if report and report.phase is Phase.QUEUED:
            return f"is queued ({report.detail})." if report.detail else "is queued."
        if self.outcome:
            return f"{self.outcome}."
        if report and report.phase is Phase.RUNNING:
            return "is ending." if report.detail == LEAVING else "is running."
        how = f" ({report.detail.partition(', ')[2]})" if report else ""
        return f"has ended{how}, and the sweep with it. Submit it again to resume."

    def is_superseded(self, layout: Layout) -> bool:
        """Whether a run has used the folder since this chain ended."""
        with suppress(OSError):
            later = (layout.logs / "run.log").stat().st_mtime > layout.submission.stat().st_mtime
            return bool(self.outcome) and later
        return False
