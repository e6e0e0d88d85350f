"""What a line of `squeue` means for the worker in that job."""

import re
from collections.abc import Callable

from stefan_sweep.cluster.launcher import LEAVING, Phase, Report, phase_after

SQUEUE_FORMAT = "JobID:|,State:|,exit_code:|,Partition:|,Reason:|"
# Anything else is a site's notice, or the name of a cluster.
QUEUE_LINE = re.compile(r"\s*\d+\s*(\|[^|]*){4}")

_INTERRUPTED = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "REVOKED"}
_FAILED = {"COMPLETED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "SPECIAL_EXIT", "LAUNCH_FAILED"}
_NODE_LIMIT = "PartitionNodeLimit"

# squeue gives a sentence in place of the code wherever the controller has written one.
# Holds and closed partitions are absent, since someone may lift them. So is InvalidAccount, which
# a site without accounting can show for a job that then runs.
_LASTING_REASONS = {
    r"PartitionTimeLimit|\w+MaxWall\w*PerJob\w*": "Lower cluster.walltime",
    r"\w+Max\w+MinutesPerJob\w*": "Lower cluster.walltime or cluster.cores",
    r"PartitionConfig|MaxMemPerLimit|\w+Max\w+Per(Job|Node)(Limit)?": (
        "Lower cluster.cores or cluster.memory"
    ),
    r"QOSMin\w+": "Raise cluster.cores or cluster.memory",
    r"AccountNotAllowed|Job's account not (known|permitted).*": "Change cluster.account",
    r"InvalidQOS|QOSNotAllowed|Job's QOS not (known|permitted).*": (
        "Give a --qos in cluster.directives that it allows"
    ),
    r"uid \d+ not in group permitted.*": "Ask to join one of its groups",
    r"Reservation(Deleted|Invalid| .* (was deleted|is invalid))": (
        "Correct --reservation in cluster.directives"
    ),
    r"BadConstraints|DependencyNeverSatisfied": "Correct cluster.directives",
}


def read_queue_line(
    line: str, refuses_size: Callable[[str], bool] = lambda partition: False
) -> tuple[str, Report]:
    """The job's id, and how it stands. `refuses_size` says if a partition bars so many nodes."""
    job, state, exit_code, partition, reason = (part.strip() for part in line.split("|")[:5])
    if state == "PENDING":
        return job, _pending(job, partition, reason, refuses_size)
    if state in ("RUNNING", "SIGNALING", "RESIZING"):
        return job, Report(Phase.RUNNING)
    if state in ("COMPLETING", "STAGE_OUT"):
        return job, Report(Phase.RUNNING, LEAVING)
    if state == "FAILED":
        return job, Report(_phase_after(exit_code), f"job {job}, {state}")
    if state in _INTERRUPTED | _FAILED:
        phase = Phase.FAILED if state in _FAILED else Phase.INTERRUPTED
        return job, Report(phase, f"job {job}, {state}")
    return job, Report(Phase.QUEUED, state.capitalize())  # such as a node that is booting


def _phase_after(exit_code: str) -> Phase:
    """It is `status:signal` or empty from SLURM 23.02 on, and before that a wait status."""
    if both := re.fullmatch(r"(\d+):(\d+)", exit_code):
        return phase_after(*map(int, both.groups()))
    status, signal = divmod(int(exit_code), 256) if exit_code.isdecimal() else (1, 0)
    return phase_after(status, signal % 128)


def _pending(job: str, partition: str, reason: str, refuses_size: Callable[[str], bool]) -> Report:
    remedies = (remedy for form, remedy in _LASTING_REASONS.items() if re.fullmatch(form, reason))
    if "," in partition:  # the reason speaks for only one of them
        remedy = None
    elif reason == _NODE_LIMIT:  # which is also said of nodes that are down for now
        remedy = "Ask for a number of nodes that it allows" if refuses_size(partition) else None
    else:
        remedy = next(remedies, None)
    if remedy:
        complaint = (
            f"SLURM will never start job {job} in partition {partition}: {reason}. "
            f"{remedy}, or choose another cluster.queue."
        )
        return Report(Phase.BLOCKED, reason[:40], complaint)
    return Report(Phase.QUEUED, "" if reason == "None" else reason.split(",")[0][:40])
