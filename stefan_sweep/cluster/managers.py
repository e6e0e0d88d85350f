"""The queue managers of `kind: jobqueue`, and what a site has set for them in jobqueue.yaml.

`MANAGERS` is the table of how they differ. `GenericQueue` runs the commands of all but SLURM, which
has a module of its own.
"""

import importlib
import math
import os
import re
import secrets
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.cluster import value_types
from stefan_sweep.cluster.commands import call
from stefan_sweep.cluster.directives import options_by_key
from stefan_sweep.cluster.launcher import COMPLETING, JobState, JobStatus, LaunchError
from stefan_sweep.inputs.values import shown, whole

_LIST_KEYS = (
    "job-extra-directives job-extra job-script-prologue env-extra job-directives-skip "
    "submit-command-extra cancel-command-extra"
)
# The type that each key of jobqueue.yaml must have, and how to write a value of it.
_SITE_TYPES: dict[str, tuple[type, str]] = {
    **dict.fromkeys(_LIST_KEYS.split(), (list, "as a list of texts")),
    "walltime": (str, 'in quotes, as in "1:00:00"'),
    "python": (str, "as one text"),
    "log-directory": (str, "as one path"),
    "scheduler-options": (dict, "as a set of name: value"),
}


def _jobqueue_library() -> ModuleType:
    """The module `dask_jobqueue`, whose import loads the defaults of jobqueue.yaml.

    The import also replaces the handler of Ctrl-C, which is undone here. Python allows such a
    change only in the main thread.
    """
    if "dask_jobqueue" not in sys.modules:
        if threading.current_thread() is not threading.main_thread():
            raise StefanSweepError("cluster.kind = jobqueue must be read in the main thread.")
        handler = signal.getsignal(signal.SIGINT)
        try:
            importlib.import_module("dask_jobqueue")
        except ValueError as error:  # Dask reads its files as it is imported
            raise InputError(f"kind = jobqueue needs Dask's settings. Mend them: {error}") from None
        finally:
            signal.signal(signal.SIGINT, handler)
    return sys.modules["dask_jobqueue"]


def _clock(seconds: int) -> str:
    """A duration as hours:minutes:seconds."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _hours_and_minutes(seconds: int) -> str:
    """A duration as hours:minutes, rounded up."""
    return _clock(60 * math.ceil(seconds / 60))[:-3]


@dataclass(frozen=True)
class Manager:
    """A queue manager: how its scripts are written, and its commands' answers are read.

    The fields from `listing` on serve `GenericQueue`, so SLURM has none of them.
    """

    name: str
    cluster_class: str  # dask-jobqueue's
    prefix: str  # of a directive's line in a script
    account_option: str
    format_walltime: Callable[[int], str] = _clock  # from seconds
    listing: tuple[str, ...] = ()  # prints each job's id, and its {name} unless it selects by that
    discard_output: tuple[str, ...] = ()  # options to keep no second copy of a job's output
    id_pattern: str = ""  # finds the job's number in the answer to a submission
    # These match what follows a job's name in a listing, if it is stuck or is being removed.
    stuck_pattern: str = ""
    completing_pattern: str = ""

    def job_class(self) -> Any:
        """dask-jobqueue's class of this manager's jobs."""
        return getattr(_jobqueue_library(), self.cluster_class).job_cls

    def site(self, key: str) -> Any:
        """The value of one of this manager's keys in jobqueue.yaml, or the library's default."""
        _jobqueue_library()
        return sys.modules["dask"].config.get(f"jobqueue.{self.name}.{key}", None)

    def site_directives(self) -> Any:
        """The site's directives, under the key's new name or its old. HTCondor's are a dict."""
        return self.site("job-extra-directives") or self.site("job-extra") or ()

    def site_prologue(self) -> list[str]:
        """The shell lines that the site has each job run, under the key's new name or its old."""
        return self.site("job-script-prologue") or self.site("env-extra") or []

    def _check_site(self, values: dict[str, Any]) -> None:
        """Refuse values of the wrong type in jobqueue.yaml, unless `values` replace them.

        The library would take a text for a list of its letters, and YAML reads 1:00:00 as 3600.
        """
        for key, (kind, remedy) in _SITE_TYPES.items():
            value = self.site(key)
            if self.name == "htcondor" and key.startswith("job-extra"):
                kind, remedy = dict, "as a set of name: value"
            is_text = type(value) is not list or all(isinstance(each, str) for each in value)
            if value and key not in values and not (isinstance(value, kind) and is_text):
                raise InputError(
                    f"{key} = {shown(value)} in jobqueue.yaml cannot be used. Write it {remedy}."
                )
        if self.name == "slurm":
            for directive in self.site_directives():
                value_types.check_quotes("job-extra-directives of jobqueue.yaml", directive)
            if "walltime" not in values and (walltime := self.site("walltime")):
                value_types.WALLTIME.convert("walltime of jobqueue.yaml", walltime)

    def complete_keys(self, values: dict[str, Any]) -> dict[str, Any]:
        """Check a `cluster` block's `values` for this manager, and add to them from jobqueue.yaml.

        Only the keys that the run itself must know are added. The library fills in the others as it
        writes a job's script.
        """
        self._check_site(values)
        scheduler = self.site("scheduler-options") or {}
        from_site = {
            "cores": (self.site("cores"), whole(1, 4096).convert),
            "memory": (self.site("memory"), _dask_memory),
            "interface": (
                scheduler.get("interface") or self.site("interface"),
                value_types.NAME.convert,
            ),
            "port": (scheduler.get("port"), whole(1, 65_535).convert),
        }
        for key, (value, convert) in from_site.items():
            if value and key not in values:
                values[key] = convert(f"{key} of jobqueue.yaml", value)
        for key in ("cores", "memory"):
            if key not in values:
                raise InputError(
                    f"{key} is missing. Add it here, or under jobqueue: {self.name}: in Dask's "
                    "jobqueue.yaml."
                )
        values["directives"] = tuple(map(self._read_directive, values.get("directives", ())))
        self._check_keys(values)
        return values

    def _read_directive(self, text: str) -> str:
        """A directive without its prefix, checked to have the form that this manager takes."""
        if self.name == "slurm":
            return value_types.sbatch_directive("directives", text)
        text = text.removeprefix(self.prefix).strip()
        if not re.match(r"-" if self.prefix else r"\+?[\w.]+\s*=", text):
            form = f"as it follows {self.prefix}" if self.prefix else "as name = value"
            raise InputError(
                f"directives = {shown(text)} is not an option of {self.name}. Write it {form}. "
                "Shell lines go under setup."
            )
        return text

    def _check_keys(self, values: dict[str, Any]) -> None:
        """Refuse the keys that this manager would misread, and warn of too few slots."""
        walltime = values.get("walltime")
        if walltime and self.name != "slurm" and not value_types.walltime_seconds(walltime):
            raise InputError(f"walltime = {walltime} is only for SLURM. Write one such as 8:00:00.")
        if self.name == "lsf" and re.fullmatch(r"\d+:\d+", walltime or ""):
            raise InputError(
                f"walltime = {walltime} would be minutes:seconds here, and hours:minutes to LSF. "
                "Write hours:minutes:seconds."
            )
        if self.name == "htcondor" and "queue" in values:
            raise InputError("queue does not apply to htcondor, which has none. Leave it out.")
        asked = [*values["directives"], *self.site_directives()]
        has_slots = self.site("resource-spec") or any("-pe " in each for each in asked)
        if self.name == "sge" and values["cores"] > 1 and not has_slots:
            warnings.warn(
                f"Grid Engine gives a job one slot, and a worker runs {values['cores']} threads. "
                f"Ask for as many in cluster.directives, as in -pe smp {values['cores']}.",
                StefanSweepWarning,
                stacklevel=2,
            )


def _dask_memory(key: str, value: Any) -> int:
    """A size of jobqueue.yaml in bytes. To Dask, 1GB is 10^9 bytes and a bare number is bytes."""
    try:
        size = sys.modules["dask"].utils.parse_bytes(value)
    except (ValueError, AttributeError):
        raise InputError(f"{key} = {shown(value)} is not a size. Write one such as 32GB.") from None
    return int(value_types.MEMORY.convert(key, f"{size // value_types.MEBIBYTE}M"))


MANAGERS = {
    manager.name: manager
    for manager in (
        Manager(
            "pbs",
            "PBSCluster",
            "#PBS",
            "account",
            listing=("qselect", "-N", "{name}"),
            discard_output=("-j", "oe", "-o", "/dev/null"),
            id_pattern=r"(?m)^\s*(\d+)(\.\S+)?\s*$",
        ),
        Manager(
            "lsf",
            "LSFCluster",
            "#BSUB",
            "project",
            _hours_and_minutes,
            listing=("bjobs", "-w"),
            discard_output=("-o", "/dev/null"),
            id_pattern=r"Job <(\d+)>",
        ),
        Manager(
            "sge",
            "SGECluster",
            "#$",
            "project",
            listing=("qstat",),
            discard_output=("-o", "/dev/null"),
            id_pattern=r"(?m)^(?:Your job )?(\d+)(?: \(.*)?$",
            stuck_pattern=r"\s+\S+\s+(E\w*)",
            completing_pattern=r"\s+\S+\s+d",
        ),
        Manager(
            "htcondor",
            "HTCondorCluster",
            "",
            "accounting_group",
            listing=("condor_q", "-af", "ClusterId", "JobBatchName", "JobStatus", "HoldReason"),
            id_pattern=r"submitted to cluster (\d+)",
            stuck_pattern=r" 5 (.*)",
            completing_pattern=r" [34] ",
        ),
        Manager("slurm", "SLURMCluster", "#SBATCH", "account"),
    )
}


class GenericQueue:
    """A run's jobs in the queue of PBS, LSF, Grid Engine or HTCondor.

    It is a `jobs.Queue`, which describes the methods. A listing does not tell running jobs from
    queued ones, since a job's log shows that it has begun.
    """

    selects_by_name = False

    def __init__(self, manager: Manager) -> None:
        self.name = f"sweep{secrets.token_hex(3)}"[:10]  # listings cut a longer one short
        self.environment = dict(os.environ)
        self._manager, job = manager, manager.job_class()
        self._submit = [job.submit_command, *(manager.site("submit-command-extra") or ())]
        self._cancel = [job.cancel_command, *(manager.site("cancel-command-extra") or ())]
        self.programs: Collection[str] = (self._submit[0], self._cancel[0], manager.listing[0])
        self._list = [word.format(name=self.name) for word in manager.listing]
        for option, value in pairwise(self._cancel):
            if option in ("-name", "-pool"):  # the HTCondor schedd that holds our jobs
                self._list += [option, value]
        self._server = ""  # "@server", if PBS's queue is at another than the default one
        self._suffixes: dict[str, str] = {}  # what follows the number in each PBS job's id

    def submit(self, script: Path, log: Path | None) -> str | None:
        if self._manager.name == "pbs":
            self._server = _pbs_server(script)
        command = [*self._submit, *(self._manager.discard_output if log else ())]
        if self._manager.site("use-stdin"):  # a key of LSF's, for `bsub < script`
            with script.open("rb") as file:
                answer = call(command, self.environment, stdin=file)
        else:
            answer = call([*command, str(script)], self.environment)
        found = re.search(self._manager.id_pattern, answer)
        if found and self._server:
            self._suffixes[found[1]] = found[2] or ""
        return found[1] if found else None

    def listing(self, timeout: float, expects_jobs: bool = False) -> dict[str, JobStatus]:
        command = [*self._list, *(("-q", self._server) if self._server else ())]
        try:
            lines = call(command, self.environment, timeout).splitlines()
        except LaunchError as error:
            if "No unfinished job" not in str(error):  # which some LSFs count as a failure
                raise
            lines = []
        ours = (line for line in lines if self.name in line or self.name in command)
        found = {job[1]: job for line in ours if (job := re.match(r"\s*(\d+)(\S*)", line))}
        if self._server:
            self._suffixes |= {number: job[2] for number, job in found.items()}
        return {job: self._status(job, found[job].string) for job in sorted(found, key=int)}

    def _status(self, job: str, line: str) -> JobStatus:
        manager, rest = self._manager, line.partition(self.name)[2]
        if manager.completing_pattern and re.match(manager.completing_pattern, rest):
            return COMPLETING
        if manager.stuck_pattern and (stuck := re.match(manager.stuck_pattern, rest)):
            advice = (
                f"Job {job} is stuck in the queue: {stuck[1]}. Check cluster.directives and "
                "jobqueue.yaml, and that the nodes share the working folder."
            )
            return JobStatus(JobState.BLOCKED, "stuck", advice)
        return JobStatus(JobState.QUEUED)

    def cancel_command(self, jobs: Collection[str]) -> list[str]:
        # qdel would complete a bare number with the default server's name, even before an @.
        ids = [job + self._suffixes.get(job, "") + self._server for job in jobs]
        return [*self._cancel, *ids] if jobs else ["true"]


def _pbs_server(script: Path) -> str:
    """The "@server" in the queue that a PBS script asks for, or an empty text if it has none."""
    header = re.findall(r"(?m)^#PBS (.*)", os.fsdecode(script.read_bytes()))
    found = re.search(r"@[\w.:-]+", options_by_key(header, "pbs").get("queue", ""))
    return found[0] if found else ""
