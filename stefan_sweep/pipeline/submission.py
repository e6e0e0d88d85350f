"""The record of a sweep that `stefan-sweep submit` has made a SLURM job.

A job that reaches its walltime submits a successor, so a sweep is a chain of jobs. The record is a
file among the logs, by which `status`, later runs and the jobs themselves follow the chain.
"""

import json
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from stefan_sweep.basics.console import notice
from stefan_sweep.cluster.commands import COMMAND_SECONDS, SHORT_COMMAND_SECONDS, call
from stefan_sweep.cluster.launcher import (
    COMPLETING,
    JobState,
    JobStatus,
    LaunchError,
    NoAnswerError,
)
from stefan_sweep.cluster.slurm import SlurmQueue
from stefan_sweep.store.disk import write_whole
from stefan_sweep.store.layout import Layout

# The seconds between attempts to submit to a controller that does not answer.
RETRY_PAUSES = (6, 10, 20, 40, 60, 60, 60)


def _sleep(seconds: float) -> bool:
    time.sleep(seconds)
    return True


def with_flag_names(message: str) -> str:
    """A message about keys such as cluster.queue, reworded for the flags such as --queue.

    The flags of `submit` overrule the keys, which not every kind of cluster has.
    """
    return re.sub(r"cluster\.(walltime|queue|account|cores|memory|nodes)\b", r"--\1", message)


def script_path(layout: Layout) -> Path:
    """The file with the script that every job of the chain runs."""
    return (layout.logs / "submit.sh").absolute()


@dataclass(frozen=True)
class Submission:
    """A chain of jobs, and its newest job. The fields are those of the stored record."""

    name: str  # of every job in the chain
    directives: list[str]  # the #SBATCH lines of their script
    log: str  # the path of the log that they all append to
    nodes: int = 1
    job: str = ""  # the newest job's id
    number: int = 0  # its place in the chain, from 1
    outcome: str = ""  # once it has ended the chain, the rest of the sentence "Job 7 ..."

    @classmethod
    def of(cls, layout: Layout) -> "Submission | None":
        """The record in a results folder, or None if it has no readable one."""
        try:
            return cls(**json.loads(layout.submission.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def save(self, layout: Layout) -> None:
        write_whole(layout.submission, json.dumps(asdict(self), indent=1) + "\n")

    @property
    def queue(self) -> SlurmQueue:
        return SlurmQueue(self.name, self.nodes)

    def submit_next(
        self, layout: Layout, *options: str, wait: Callable[[float], bool] = _sleep
    ) -> "Submission":
        """Submit the chain's next job with these sbatch `options`, and save and return its record.

        After a timeout, sbatch is called again only once a listing shows that the job was not
        taken. `wait` lets so many seconds pass, and says whether to go on trying.
        """
        queue, script = self.queue, script_path(layout)
        no_answer, may_submit = None, True
        for pause in RETRY_PAUSES:
            job = None
            try:
                if may_submit:
                    no_answer = None
                    job = queue.sbatch(script, self.directives, Path(self.log), *options)
            except NoAnswerError as error:
                notice(f"{error}\nLooking for the job in {pause} s.")
                no_answer, may_submit = error, False
            if not may_submit and not wait(pause):
                break
            try:
                listed = () if job else queue.listing(COMMAND_SECONDS, expects_jobs=True)
            except NoAnswerError as error:
                no_answer, may_submit = error, False
                continue
            newer = (each for each in listed if int(each) > int(self.job or 0))
            if job := job or next(newer, None):
                submitted = replace(self, job=job, number=self.number + 1, outcome="")
                submitted.save(layout)
                return submitted
            if no_answer is None:
                raise LaunchError("sbatch ended well, but made no job. Check its options.")
            may_submit = True
        raise NoAnswerError(
            f"{no_answer}\nA job may have been taken all the same. "
            f"This removes it: scancel --name={self.name}"
        )

    def cancel_others(self, own: str) -> None:
        """Cancel every job of the chain but `own`.

        A controller may take a job long after its client has given up, and has submitted another.
        """
        with suppress(LaunchError):
            listed = (queue := self.queue).listing(SHORT_COMMAND_SECONDS)
            alive = [job for job, each in listed.items() if not each.state.has_ended]
            if others := [job for job in alive if job != own]:
                call(queue.cancel_command(others), queue.environment, SHORT_COMMAND_SECONDS)

    def status(self) -> JobStatus | None:
        """The newest job's status, or None if SLURM no longer knows the job."""
        return self.queue.listing(COMMAND_SECONDS, expects_jobs=True).get(self.job)

    def is_alive(self) -> bool:
        return (status := self.status()) is not None and not status.state.has_ended

    def describe(self) -> str:
        """A line about the newest job, for the command `status`."""
        try:
            state = self._describe_status(self.status())
        except LaunchError:
            state = f"{self.outcome}." if self.outcome else "was submitted. squeue gives no answer."
        place = f", the sweep's job {self.number}," if self.number > 1 else ""
        return f"Job {self.job}{place} {state} Log: {self.log}"

    def _describe_status(self, status: JobStatus | None) -> str:
        if status and status.state is JobState.BLOCKED:
            return f"is stuck. {with_flag_names(status.advice)} First run: scancel {self.job}."
        if status and status.state is JobState.QUEUED:
            return f"is queued ({status.detail})." if status.detail else "is queued."
        if self.outcome:
            return f"{self.outcome}."
        if status and status.state is JobState.RUNNING:
            return "is ending." if status == COMPLETING else "is running."
        how = f" ({status.detail.partition(', ')[2]})" if status else ""
        return f"has ended{how}, and the sweep with it. Submit it again to resume."

    def yield_to_this_run(self, layout: Layout) -> None:
        """Deal with the record, once a run has taken the results folder.

        Unless that run is the chain's own, the record of a chain that has ended is removed, and the
        user is warned of one that has not.
        """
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
