"""How the queue managers that dask-jobqueue knows differ, and what a site has set for them."""

import importlib
import math
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.cluster import forms
from stefan_sweep.inputs.values import shown, whole

_LISTS = "job-extra-directives job-extra job-script-prologue env-extra job-directives-skip"
_SITE_FORMS: dict[str, tuple[type, str]] = {
    **dict.fromkeys([*_LISTS.split(), "cancel-command-extra"], (list, "as a list of texts")),
    "walltime": (str, 'in quotes, as in "1:00:00"'),
    "python": (str, "as one text"),
    "log-directory": (str, "as one path"),
    "scheduler-options": (dict, "as a set of name: value"),
}


def jobqueue_library() -> ModuleType:
    """Importing it replaces the handler of Ctrl-C, which Python allows only in the main thread."""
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
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _hours_and_minutes(seconds: int) -> str:
    return _clock(60 * math.ceil(seconds / 60))[:-3]


@dataclass(frozen=True)
class Manager:
    """`listing` prints a line for each job, with `{name}` in it unless it selects by that.

    `silence` are the options that keep the manager's own copy of the output out of the user's way.
    """

    name: str
    cluster_class: str
    prefix: str
    account_option: str | None
    walltime: Callable[[int], str]
    listing: tuple[str, ...] = ()
    silence: tuple[str, ...] = ()
    job_id: str = r"(?P<job_id>\d+)"

    def site(self, key: str) -> Any:
        """From jobqueue.yaml, or else the library's default."""
        jobqueue_library()
        return sys.modules["dask"].config.get(f"jobqueue.{self.name}.{key}", None)

    def site_directives(self) -> Any:
        return self.site("job-extra-directives") or self.site("job-extra") or ()

    def site_prologue(self) -> list[str]:
        return self.site("job-script-prologue") or self.site("env-extra") or []

    def _check_site(self, values: dict[str, Any]) -> None:
        """The library would take a text for a list of its letters, and YAML's 1:00:00 for 3600."""
        for key, (kind, remedy) in _SITE_FORMS.items():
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
                forms.check_quotes("job-extra-directives of jobqueue.yaml", directive)
            if "walltime" not in values and (walltime := self.site("walltime")):
                forms.WALLTIME.convert("walltime of jobqueue.yaml", walltime)

    def completed(self, values: dict[str, Any]) -> dict[str, Any]:
        """A block's checked keys, with those that the run needs to know from jobqueue.yaml."""
        self._check_site(values)
        scheduler = self.site("scheduler-options") or {}
        from_site = {
            "cores": (self.site("cores"), whole(1, 4096).convert),
            "memory": (self.site("memory"), _dask_memory),
            "interface": (scheduler.get("interface") or self.site("interface"), forms.NAME.convert),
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
        values["directives"] = tuple(map(self._directive, values.get("directives", ())))
        self._check(values)
        return values

    def _directive(self, text: str) -> str:
        if self.name == "slurm":
            return forms.sbatch_directive("directives", text)
        text = text.removeprefix(self.prefix).strip()
        if not re.match(r"-" if self.prefix else r"\+?[\w.]+\s*=", text):
            form = f"as it follows {self.prefix}" if self.prefix else "as name = value"
            raise InputError(
                f"directives = {shown(text)} is not an option of {self.name}. Write it {form}. "
                "Shell lines go under setup."
            )
        return text

    def _check(self, values: dict[str, Any]) -> None:
        walltime = values.get("walltime")
        if walltime and self.name != "slurm" and not forms.walltime_seconds(walltime):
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
    """To Dask, 1GB is 10^9 bytes and a bare number is bytes."""
    try:
        size = sys.modules["dask"].utils.parse_bytes(value)
    except (ValueError, AttributeError):
        raise InputError(f"{key} = {shown(value)} is not a size. Write one such as 32GB.") from None
    return int(forms.MEMORY.convert(key, f"{size // forms.MEBIBYTE}M"))


MANAGERS = {
    manager.name: manager
    for manager in (
        Manager(
            "pbs",
            "PBSCluster",
            "#PBS",
            "account",
            _clock,
            listing=("qselect", "-N", "{name}"),
            silence=("-j", "oe", "-o", "/dev/null"),
            job_id=r"(?m)^\s*(?P<job_id>\d+)(\.\S+)?\s*$",
        ),
        Manager(
            "lsf",
            "LSFCluster",
            "#BSUB",
            "project",
            _hours_and_minutes,
            listing=("bjobs", "-w"),
            silence=("-o", "/dev/null"),
            job_id=r"Job <(?P<job_id>\d+)>",
        ),
        Manager(
            "sge",
            "SGECluster",
            "#$",
            "project",
            _clock,
            listing=("qstat",),
            silence=("-o", "/dev/null"),
            job_id=r"(?m)^(Your job )?(?P<job_id>\d+)( \(.*)?$",
        ),
        Manager(
            "htcondor",
            "HTCondorCluster",
            "",
            None,
            str,
            listing=("condor_q", "-af", "ClusterId", "JobBatchName", "JobStatus", "HoldReason"),
        ),
        Manager("slurm", "SLURMCluster", "#SBATCH", "account", _clock),
    )
}
