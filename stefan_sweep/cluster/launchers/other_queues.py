"""Which of a run's jobs are in the queue of PBS, LSF, Grid Engine or HTCondor."""

import os
import re
import secrets
from collections.abc import Collection, Sequence

from stefan_sweep.cluster.commands import call
from stefan_sweep.cluster.launcher import LEAVING, LaunchError, Phase, Report
from stefan_sweep.cluster.managers import Manager

# What follows a job's name in its line, if the job is stuck or is on its way out.
_STUCK = {"sge": r"\s+\S+\s+(E\w*)", "htcondor": r" 5 (.*)"}
_LEAVING = {"sge": r"\s+\S+\s+d", "htcondor": r" [34] "}


class OtherQueue:
    lists_ended_jobs = False

    def __init__(self, manager: Manager, cancel: Sequence[str]) -> None:
        self.name = f"sweep{secrets.token_hex(3)}"[:10]  # listings cut a longer one short
        self.environment = dict(os.environ)
        self._manager, self._cancel = manager, cancel

    def listing(self, timeout: float, expected: Collection[str] = ()) -> dict[str, Report]:
        command = [word.format(name=self.name) for word in self._manager.listing]
        try:
            lines = call(command, self.environment, timeout).splitlines()
        except LaunchError as error:
            if "No unfinished job" not in str(error):  # which some LSFs count as a failure
                raise
            lines = []
        ours = (line for line in lines if self.name in line or self.name in command)
        found = {job[1]: line for line in ours if (job := re.match(r"\s*(\d+)", line))}
        return {job: self._report(job, found[job]) for job in sorted(found, key=int)}

    def _report(self, job: str, line: str) -> Report:
        manager, rest = self._manager.name, line.partition(self.name)[2]
        if manager in _LEAVING and re.match(_LEAVING[manager], rest):
            return Report(Phase.RUNNING, LEAVING)
        if manager in _STUCK and (stuck := re.match(_STUCK[manager], rest)):
            complaint = (
                f"Job {job} is stuck in the queue: {stuck[1]}. Check cluster.directives and "
                "jobqueue.yaml, and that the nodes share the working folder."
            )
            return Report(Phase.BLOCKED, "stuck", complaint)
        return Report(Phase.QUEUED)

    def cancel_command(self, jobs: Collection[str]) -> list[str]:
        return [*self._cancel, *jobs] if jobs else ["true"]

    def cancel_all_command(self, known: Collection[str]) -> list[str]:
        return self.cancel_command(known)
