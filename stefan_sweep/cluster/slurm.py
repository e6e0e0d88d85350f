"""SLURM's commands for submitting, listing and cancelling jobs, and what their answers mean."""

import os
import re
import secrets
import shlex
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from stefan_sweep.cluster.commands import COMMAND_SECONDS, call
from stefan_sweep.cluster.directives import options_by_key
from stefan_sweep.cluster.launcher import (
    COMPLETING,
    JobState,
    JobStatus,
    LaunchError,
    state_after_exit,
)
from stefan_sweep.cluster.value_types import MEBIBYTE

_DIRECTIVE = "#SBATCH "
# sbatch's answer is matched as a whole line, since a site may print notices with numbers round it.
_JOB_ID_AND_CLUSTER = r"(?m)^\s*(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$"
_SQUEUE_FORMAT = "JobID:|,State:|,exit_code:|,Partition:|,Reason:|"
# Any other line of squeue's is a site's notice, or the name of a cluster.
_SQUEUE_LINE = re.compile(r"\s*\d+\s*(\|[^|]*){4}")

# These variables would hide a job from us, make it an array, or clash with what we ask for.
_UNWANTED_VARIABLES = re.compile(
    r"SQUEUE_|SCANCEL_|SINFO_|SBATCH_(MEM_PER_|ARRAY_INX|WAIT|CLUSTERS)"
)
# Inside a job these describe that job, and srun would take them as requests for a new step.
_JOB_VARIABLES = re.compile(
    r"(SLURM|SRUN)_(JOB|STEP|MEM_|CPU|N?TASK|NPROCS|N?NODE|TRES_|THREADS|DISTRIB|HINT|EXPORT_ENV"
    r"|GTIDS|PROCID|LOCALID|LABELIO|PTY_|STD(IN|OUT|ERR)MODE)"
)

_INTERRUPTED = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "REVOKED"}
# A worker never ends by itself while it is needed, so even COMPLETED is a failure.
_FAILED = {"COMPLETED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "SPECIAL_EXIT", "LAUNCH_FAILED"}

# The reasons for pending that never clear, each with its remedy. squeue gives a sentence in place
# of the code wherever the controller has written one. Holds and closed partitions are absent,
# since someone may lift them. So is InvalidAccount, which a site without accounting can show for a
# job that then runs. The first form that matches holds.
_LASTING_REASONS = {
    r"PartitionTimeLimit|\w+MaxWall\w*PerJob\w*": "Lower cluster.walltime",
    r"\w+MaxCpuMinutesPerJobLimit": "Lower cluster.walltime or cluster.cores",
    r"\w+Max\w+MinutesPerJob": "Lower cluster.walltime",
    r"\w+MaxCpuPer(Job|Node)(Limit)?": "Lower cluster.cores",
    r"\w+MaxMem(ory)?Per(Job|Node)|MaxMemPerLimit": "Lower cluster.memory",
    r"\w+MaxNodePerJobLimit": "Lower cluster.nodes",
    r"\w+MaxBillingPer(Job|Node)|PartitionConfig": "Lower cluster.cores or cluster.memory",
    r"\w+MaxGRESPer(Job|Node)": "Lower --gres or --gpus in cluster.directives",
    r"\w+Max\w+Per(Job|Node)": "Ask for less of that resource in cluster.directives",
    r"QOSMinCpu\w*": "Raise cluster.cores",
    r"QOSMinMemory": "Raise cluster.memory",
    r"QOSMinNode": "Raise cluster.nodes, with cluster.kind = allocation",
    r"QOSMinBilling": "Raise cluster.cores or cluster.memory",
    r"QOSMinGRES": "Ask for a GPU or the like, by --gres in cluster.directives",
    r"QOSMin\w+": "Ask for that resource in cluster.directives",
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


def slurm_environment() -> dict[str, str]:
    """This process's environment, less the variables that would change SLURM's commands."""
    is_in_job = "SLURM_JOB_ID" in os.environ
    kept = {
        name: value
        for name, value in os.environ.items()
        if not _UNWANTED_VARIABLES.match(name) and not (is_in_job and _JOB_VARIABLES.match(name))
    }
    # All the commands follow this to one cluster, but scancel cannot follow it to several.
    if re.search(r",|^all$", kept.get("SLURM_CLUSTERS", "")):
        del kept["SLURM_CLUSTERS"]
    return kept


def sbatch_header(directives: Sequence[str], memory: int | None, **options: object) -> list[str]:
    """The #SBATCH lines of a script: `options` and `memory` in bytes, and then `directives`.

    An option that is None is left out. The others go unquoted, so must be checked names or numbers.
    """
    # sbatch refuses --mem beside --mem-per-cpu, which some sites demand.
    if memory is not None and "memory" not in options_by_key(directives):
        options["mem"] = f"{memory // MEBIBYTE}M"
    own = [f"--{key.replace('_', '-')}={v}" for key, v in options.items() if v is not None]
    return [_DIRECTIVE + each for each in (*own, *directives)]


def _log_options(log: Path) -> list[str]:
    """sbatch's options for appending a job's output to `log`.

    sbatch expands % in the path, unless the path has a backslash, which it drops.
    """
    text = str(log)
    pattern = text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")
    return [f"--output={pattern}", f"--error={pattern}", "--open-mode=append"]


class SlurmQueue:
    """This user's SLURM jobs that bear one `name`, by default a new one, each of so many `nodes`.

    It is a `jobs.Queue`, which describes the methods that have no docstring here.
    """

    programs: Collection[str] = ("sbatch", "squeue", "scancel")
    selects_by_name = True

    def __init__(self, name: str | None = None, nodes: int = 1) -> None:
        self.name = name or f"stefan-sweep-{secrets.token_hex(4)}"
        self.environment = slurm_environment()
        self._nodes = nodes
        self._selection = [f"--user={os.getuid()}", f"--name={self.name}"]
        self._reported_cluster: str | None = None  # the one that sbatch's last answer named
        self._refuses_size: dict[str, bool] = {}  # by partition

    def submit(self, script: Path, log: Path | None) -> str | None:
        lines = os.fsdecode(script.read_bytes()).splitlines()
        header = takewhile(lambda line: line.startswith("#") or not line, lines)
        return self.sbatch(script, header, log, "--no-requeue")  # a lost job gets a new worker

    def sbatch(
        self, script: Path, header: Iterable[str], log: Path | None, *options: str
    ) -> str | None:
        """Submit a script, and return the job's id unless sbatch printed none, or several.

        SBATCH_ variables overrule a script, so its `header` is repeated on the command line.
        """
        lines = (line.removeprefix(_DIRECTIVE) for line in header if line.startswith(_DIRECTIVE))
        words = [word for line in lines for word in shlex.split(line, comments=True)]
        words += ["--parsable", f"--job-name={self.name}", *(_log_options(log) if log else ())]
        answer = call(["sbatch", *words, *options, str(script)], self.environment)
        if len(found := set(re.findall(_JOB_ID_AND_CLUSTER, answer))) != 1:
            return None
        job, self._reported_cluster = found.pop()
        return str(job)

    def squeue(self, fields: str, timeout: float = COMMAND_SECONDS) -> list[str]:
        """squeue's lines for the jobs, ended ones too, with `fields` as its --Format."""
        options = ["--noheader", "--all", "--states=all", *self._selection, f"--Format={fields}"]
        return call(["squeue", *options], self.environment, timeout).splitlines()

    def listing(self, timeout: float, expects_jobs: bool = False) -> dict[str, JobStatus]:
        """The status of each job by its id, the oldest first.

        A site's sbatch may send jobs to another cluster. So if jobs are expected and none is
        found, the cluster that sbatch named is asked, and used from then on.
        """
        found = self._statuses(timeout)
        if expects_jobs and not found and self._reported_cluster:
            self._selection.append(f"--clusters={self._reported_cluster}")
            self._reported_cluster = None
            try:
                found = self._statuses(timeout)
            except LaunchError:
                self._selection.pop()
        return found

    def _statuses(self, timeout: float) -> dict[str, JobStatus]:
        lines = filter(_SQUEUE_LINE.match, self.squeue(_SQUEUE_FORMAT, timeout))
        found = dict(read_squeue_line(line, self._size_is_refused) for line in lines)
        return {job: found[job] for job in sorted(found, key=int)}

    def _size_is_refused(self, partition: str) -> bool:
        """Whether sinfo shows that a partition takes no job with our number of nodes."""
        if partition not in self._refuses_size:
            self._refuses_size[partition] = False
            with suppress(LaunchError):
                command = ["sinfo", "--noheader", f"--partition={partition}", "--format=%s"]
                if sizes := re.fullmatch(r"(\d+)(?:-(\w+))?", call(command, self.environment)):
                    least, most = sizes[1], sizes[2] or sizes[1]
                    is_too_many = most.isdecimal() and self._nodes > int(most)
                    self._refuses_size[partition] = self._nodes < int(least) or is_too_many
        return self._refuses_size[partition]

    def cancel_command(self, jobs: Collection[str]) -> list[str]:
        # With the name, even a misread id can cancel no job but ours.
        return ["scancel", *self._selection, *jobs]


def read_squeue_line(
    line: str, refuses_size: Callable[[str], bool] = lambda partition: False
) -> tuple[str, JobStatus]:
    """The id and status of the job in a line of squeue's.

    `refuses_size` says whether a partition bars jobs with this one's number of nodes.
    """
    job, state, exit_code, partition, reason = (part.strip() for part in line.split("|")[:5])
    if state == "PENDING":
        return job, _pending_status(job, partition, reason, refuses_size)
    if state in ("RUNNING", "SIGNALING", "RESIZING"):
        return job, JobStatus(JobState.RUNNING)
    if state in ("COMPLETING", "STAGE_OUT"):
        return job, COMPLETING
    if state == "FAILED":
        return job, JobStatus(_state_of_exit_code(exit_code), f"job {job}, {state}")
    if state in _INTERRUPTED | _FAILED:
        ending = JobState.FAILED if state in _FAILED else JobState.INTERRUPTED
        return job, JobStatus(ending, f"job {job}, {state}")
    return job, JobStatus(JobState.QUEUED, state.capitalize())  # such as a node that is booting


def _state_of_exit_code(exit_code: str) -> JobState:
    """Read an exit code: `status:signal` or empty since SLURM 23.02, and before a wait status."""
    if both := re.fullmatch(r"(\d+):(\d+)", exit_code):
        return state_after_exit(*map(int, both.groups()))
    status, signal = divmod(int(exit_code), 256) if exit_code.isdecimal() else (1, 0)
    return state_after_exit(status, signal % 128)


def _pending_status(
    job: str, partition: str, reason: str, refuses_size: Callable[[str], bool]
) -> JobStatus:
    """The status of a pending job: blocked if its reason never clears, and otherwise queued."""
    remedies = (remedy for form, remedy in _LASTING_REASONS.items() if re.fullmatch(form, reason))
    if "," in partition:  # the reason holds for only one of these partitions
        remedy = None
    elif reason == "PartitionNodeLimit":  # which is also given while nodes are down
        remedy = "Ask for a number of nodes that it allows" if refuses_size(partition) else None
    else:
        remedy = next(remedies, None)
    if remedy:
        advice = (
            f"SLURM will never start job {job} in partition {partition}: {reason}. "
            f"{remedy}, or choose another cluster.queue."
        )
        return JobStatus(JobState.BLOCKED, reason[:40], advice)
    return JobStatus(JobState.QUEUED, "" if reason == "None" else reason.split(",")[0][:40])
