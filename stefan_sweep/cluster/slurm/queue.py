"""SLURM's view of the jobs that bear one name, and the submission of one more."""

import os
import re
import secrets
import shlex
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from stefan_sweep.cluster.commands import COMMAND_SECONDS, call
from stefan_sweep.cluster.forms import MEBIBYTE
from stefan_sweep.cluster.launcher import LaunchError, Report
from stefan_sweep.cluster.slurm.states import QUEUE_LINE, SQUEUE_FORMAT, read_queue_line

PROGRAMS = ("sbatch", "squeue", "scancel")
DIRECTIVE = "#SBATCH "
# A whole line, since a site may print notices with numbers before and after it.
JOB_ID = (
    r"(?m)^\s*(?:Submitted batch job )?(?P<job_id>\d+)(?:(?:;| on cluster )(?P<cluster>\S+))?\s*$"
)

# These would hide a job from us, make it many, or clash with what we ask for.
_UNWANTED = re.compile(r"SQUEUE_|SCANCEL_|SINFO_|SBATCH_(MEM_PER_|ARRAY_INX|WAIT|CLUSTERS)")
# Inside a job these describe it, and srun would take them as wishes for what is started from it.
_OF_THIS_JOB = re.compile(
    r"(SLURM|SRUN)_(JOB|STEP|MEM_|CPU|N?TASK|NPROCS|N?NODE|TRES_|THREADS|DISTRIB|HINT|EXPORT_ENV"
    r"|GTIDS|PROCID|LOCALID|LABELIO|PTY_|STD(IN|OUT|ERR)MODE)"
)


def slurm_environment() -> dict[str, str]:
    is_in_job = "SLURM_JOB_ID" in os.environ
    kept = {
        name: value
        for name, value in os.environ.items()
        if not _UNWANTED.match(name) and not (is_in_job and _OF_THIS_JOB.match(name))
    }
    # All the commands follow this to one cluster, but scancel cannot follow it to several.
    if re.search(r",|^all$", kept.get("SLURM_CLUSTERS", "")):
        del kept["SLURM_CLUSTERS"]
    return kept


def header(directives: Sequence[str], memory: int | None, **options: object) -> list[str]:
    """The #SBATCH lines of a script. The values of `options` are checked names and numbers."""
    # sbatch refuses --mem beside --mem-per-cpu, which some sites demand.
    if memory is not None and not any("--mem-per-" in each for each in directives):
        options["mem"] = f"{memory // MEBIBYTE}M"
    own = [f"--{key.replace('_', '-')}={v}" for key, v in options.items() if v is not None]
    return [DIRECTIVE + each for each in (*own, *directives)]


def log_options(log: Path) -> list[str]:
    """sbatch expands % in a log's path, unless the path has a backslash, which it drops."""
    text = str(log)
    pattern = text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")
    return [f"--output={pattern}", f"--error={pattern}", "--open-mode=append"]


class SlurmQueue:
    lists_ended_jobs = True

    def __init__(self, name: str | None = None, nodes: int = 1) -> None:
        self.name = name or f"stefan-sweep-{secrets.token_hex(4)}"
        self.environment = slurm_environment()
        self._nodes = nodes
        self._ours = [f"--user={os.getuid()}", f"--name={self.name}"]
        self._named_cluster: str | None = None
        self._refuses_size: dict[str, bool] = {}

    def submit_command(self, script: Iterable[str], *options: str) -> list[str]:
        """SBATCH_ variables overrule a script, so its directives are said again as arguments."""
        directives = (line.removeprefix(DIRECTIVE) for line in script if line.startswith(DIRECTIVE))
        words = [word for each in directives for word in shlex.split(each, comments=True)]
        return ["sbatch", *words, "--parsable", f"--job-name={self.name}", *options]

    def submit(self, script: Path, directives: Iterable[str], *options: str) -> str | None:
        """The job's id. None if sbatch was quiet, or gave more than one number."""
        command = [*self.submit_command(directives, *options), str(script)]
        answers = set(re.findall(JOB_ID, call(command, self.environment)))
        if len(answers) != 1:
            return None
        job, self._named_cluster = answers.pop()
        return str(job)

    def squeue(self, form: str, timeout: float = COMMAND_SECONDS) -> list[str]:
        options = ["--noheader", "--all", "--states=all", *self._ours, f"--Format={form}"]
        return call(["squeue", *options], self.environment, timeout).splitlines()

    def listing(self, timeout: float, expected: Collection[str] = ()) -> dict[str, Report]:
        found = self._read(timeout)
        if expected and not found and self._named_cluster:  # a site's sbatch has sent them there
            self._ours.append(f"--clusters={self._named_cluster}")
            self._named_cluster = None
            try:
                found = self._read(timeout)
            except LaunchError:
                self._ours.pop()
        return found

    def _read(self, timeout: float) -> dict[str, Report]:
        lines = filter(QUEUE_LINE.match, self.squeue(SQUEUE_FORMAT, timeout))
        reports = (read_queue_line(line, self._size_is_refused) for line in lines)
        return dict(sorted(reports, key=lambda pair: int(pair[0])))

    def _size_is_refused(self, partition: str) -> bool:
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
        """With the name, even a misread id can cancel no job but ours."""
        return ["scancel", *self._ours, *jobs]

    def cancel_all_command(self, known: Collection[str]) -> list[str]:
        return self.cancel_command(())
