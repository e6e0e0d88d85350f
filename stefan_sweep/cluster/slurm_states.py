"""What a line of `squeue` means for the worker in that job."""

import re

from stefan_sweep.cluster.launcher import OUTSIDE_SIGNALS, Phase, Report

SQUEUE_FORMAT = "JobID:|,State:|,exit_code:|,Partition:|,Reason:|"

_INTERRUPTED = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "REVOKED"}
_FAILED = {"COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "SPECIAL_EXIT"}

# Holds and closed partitions are absent, since someone may lift them. So is InvalidAccount, which
# a site without accounting can show for a job that then runs.
_LASTING_REASONS = {
    r"PartitionTimeLimit|\w+MaxWall\w*PerJob\w*": "Lower cluster.walltime",
    r"Partition(Config|NodeLimit)|MaxMemPerLimit|\w+Max\w+Per(Job|Node)\w*": (
        "Lower cluster.cores or cluster.memory"
    ),
    r"QOSMin\w+": "Raise cluster.cores or cluster.memory",
    r"AccountNotAllowed": "Change cluster.account",
    r"BadConstraints|DependencyNeverSatisfied|InvalidQOS|QOSNotAllowed": (
        "Correct cluster.directives"
    ),
}


def read_queue_line(line: str) -> tuple[str, Report]:
    """The job's id, and how it stands."""
    job, state, wait_status, partition, reason = (part.strip() for part in line.split("|")[:5])
    if state == "PENDING":
        return job, _pending(job, partition, reason)
    if state in ("RUNNING", "COMPLETING"):
        return job, Report(Phase.RUNNING)
    if state in _INTERRUPTED or (state == "FAILED" and int(wait_status) in OUTSIDE_SIGNALS):
        return job, Report(Phase.INTERRUPTED, f"job {job}, {state}")
    if state in _FAILED:
        return job, Report(Phase.FAILED, f"job {job}, {state}")
    return job, Report(Phase.QUEUED, state.capitalize())  # such as a node that is booting


def _pending(job: str, partition: str, reason: str) -> Report:
    # Of several partitions, the reason speaks for only one.
    for pattern, remedy in _LASTING_REASONS.items() if "," not in partition else ():
        if re.fullmatch(pattern, reason):
            complaint = (
                f"SLURM will never start job {job} in partition {partition}: {reason}. "
                f"{remedy}, or choose another cluster.queue."
            )
            return Report(Phase.BLOCKED, reason, complaint)
    return Report(Phase.QUEUED, "" if reason == "None" else reason.split(",")[0][:40])
