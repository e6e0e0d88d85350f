"""`stefan-sweep submit`: run the sweep itself as a SLURM job, by `pipeline.batch_job`."""

import argparse
import math
import shlex
import socket
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.cli.arguments import add_command, add_config, chosen_config
from stefan_sweep.cluster import dashboard
from stefan_sweep.cluster.commands import require_programs, submission_error
from stefan_sweep.cluster.directives import options_by_key, without_keys
from stefan_sweep.cluster.job_scripts import SHEBANG, write_script
from stefan_sweep.cluster.launcher import JobState, LaunchError
from stefan_sweep.cluster.managers import MANAGERS
from stefan_sweep.cluster.reading import CLUSTER_KEYS
from stefan_sweep.cluster.settings import (
    LOCAL_MEMORY_SHARE,
    QUEUE_KEYS,
    AllocationSettings,
    JobqueueSettings,
    LocalSettings,
    RemoteSettings,
)
from stefan_sweep.cluster.slurm import SlurmQueue, sbatch_header
from stefan_sweep.cluster.value_types import MEBIBYTE, sbatch_directive
from stefan_sweep.pipeline.plan import Plan, dataset_bytes
from stefan_sweep.pipeline.submission import Submission, script_path, with_flag_names
from stefan_sweep.store.disk import writing
from stefan_sweep.store.lock import ResultsLock
from stefan_sweep.study.config import Config, load_config

_FLAGS = {
    "walltime": "the job's time limit, as for sbatch",
    "queue": "its partition",
    "account": "the account to charge",
    "cores": "its cores, on each node",
    "memory": "its memory, on each node",
    "nodes": "its nodes, with cluster.kind = allocation",
}
# The reason that a new job is given at first may be vague, or may pass.
FIRST_REASON_SECONDS = 4
# The run's own memory: for Snakemake, Dask's scheduler and the figures, and for each cell.
_RUN_BYTES, _BYTES_PER_CELL = 2048 * MEBIBYTE, 10_000


@dataclass
class _Request:
    """What the sweep's job asks of SLURM. None leaves a value to the site."""

    memory: float | None  # bytes on each node
    cores: int | None = 1  # on each node. With None, the job takes whole nodes.
    nodes: int = 1
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "submit", submit, "my.yaml --walltime 4:00:00")
    add_config(parser)
    for name, meaning in _FLAGS.items():
        parser.add_argument(f"--{name}", help=meaning)
    parser.add_argument("-n", "--dry-run", action="store_true", help="print the job's script only")
    parser.add_argument(
        "--sbatch", nargs=argparse.REMAINDER, default=[], help="pass the rest on to sbatch"
    )


def submit(options: argparse.Namespace) -> None:
    """Run a config's studies as a SLURM job, so that nothing stays on the login node.

    The job takes what the flags leave open from the config's cluster block. At its walltime the
    sweep goes on in a new job, as long as it makes progress. `status` follows it.
    """
    path = chosen_config(options)
    config = load_config(path)
    if not path.is_file():
        raise InputError(f"The job must read {path} again, and it is no file. Save it as one.")
    if getattr(config.cluster, "dashboard", False):
        dashboard.require_bokeh()
    if not isinstance(config.cluster, LocalSettings):  # whose cells need not fit this machine
        Plan(config, 1)
    flags = {
        name: CLUSTER_KEYS[name].type.convert(f"--{name}", value)
        for name in _FLAGS
        if (value := getattr(options, name)) is not None
    }
    request = _request(config, flags)
    once = [word for word in options.sbatch if word in ("--hold", "-H")]  # not for successors
    directives = _header(request, [word for word in options.sbatch if word not in once])
    name = SlurmQueue().name
    script = [SHEBANG, *directives, *_commands(config, path, name, request.cores)]
    if options.dry_run:
        print("\n".join(script))
        return
    layout = config.layout
    log = (layout.logs / "submit.log").absolute()
    earlier = Submission.of(layout)
    require_programs(SlurmQueue.programs, "stefan-sweep submit")
    layout.check_format()
    if earlier and earlier.is_alive():
        raise StefanSweepError(
            f"Job {earlier.job} was submitted for {layout.root}, and has not ended. "
            f"Wait for it, or cancel it with: scancel --name={earlier.name}"
        )
    with ResultsLock(layout):  # until the job is on record, or a second could slip in
        if Submission.of(layout) != earlier:
            raise StefanSweepError(f"Another job has just been submitted for {layout.root}.")
        with writing(layout.logs):
            layout.logs.mkdir(exist_ok=True)
            write_script(script_path(layout), script)
            log.touch()
        try:
            job = Submission(name, directives, str(log), request.nodes).submit_next(layout, *once)
        except LaunchError as error:
            message = str(submission_error(error, script_path(layout)))
            raise StefanSweepError(with_flag_names(message)) from None
    print(f"Submitted job {job.job}. Log: {log}")
    follow = shlex.join(["stefan-sweep", "status", str(path)])
    print(f"Follow it with: {follow}\nCancel it with: scancel --name={name}", file=sys.stderr)
    with suppress(LaunchError):
        if (status := job.status()) and status.state is JobState.BLOCKED:
            time.sleep(FIRST_REASON_SECONDS)
            if (status := job.status()) and status.state is JobState.BLOCKED:
                notice(with_flag_names(status.advice))


def _request(config: Config, flags: dict[str, Any]) -> _Request:
    """The job's request: from the flags, else from the `cluster` block, else from jobqueue.yaml."""
    cluster = config.cluster
    run_bytes = _RUN_BYTES + _BYTES_PER_CELL * len(config.cells)
    largest_dataset = max(map(dataset_bytes, config.studies.values()))
    request = _Request(memory=run_bytes + largest_dataset)
    if isinstance(cluster, JobqueueSettings):
        if cluster.manager != "slurm":
            raise InputError(
                f"submit needs SLURM, and cluster.manager = {cluster.manager}. Put the command "
                "`stefan-sweep run` in a job script of your own."
            )
        request = replace(request, **{key: MANAGERS["slurm"].site(key) for key in QUEUE_KEYS})
    if isinstance(cluster, RemoteSettings):
        given = {key: value for key in QUEUE_KEYS if (value := getattr(cluster, key))}
        request = replace(request, directives=without_keys(cluster.all_directives, flags), **given)
    if isinstance(cluster, AllocationSettings):
        request.nodes = cluster.nodes or 1
        request.cores, request.memory = cluster.cores, cluster.memory
        for key in flags.keys() & {"nodes", "cores"}:
            if flags[key] > (getattr(cluster, key) or math.inf):
                raise InputError(f"--{key} is more than cluster.{key} would use. Raise that too.")
    elif "nodes" in flags:
        raise InputError("--nodes applies only to cluster.kind = allocation. Leave it out.")
    if isinstance(cluster, LocalSettings):  # the cells run in this job, the largest maybe at once
        request.cores = flags.get("cores", cluster.workers * (cluster.cores or 1))
        sizes = sorted((cell.memory for cell in config.cells.values()), reverse=True)
        cells = cluster.workers * cluster.memory if cluster.memory else sum(sizes[: request.cores])
        request.memory = run_bytes + max(largest_dataset, cells / LOCAL_MEMORY_SHARE)
    return replace(request, **flags)


def _header(request: _Request, sbatch_words: list[str]) -> list[str]:
    """The #SBATCH lines of the job's script. The words after --sbatch come last, and so win."""
    last = [sbatch_directive("--sbatch", shlex.join(sbatch_words))] if sbatch_words else []
    # Two ways to ask for memory are refused, whatever their order.
    directives = without_keys(request.directives, options_by_key(last).keys() & {"memory"})
    memory = None if request.cores else 0  # to sbatch, --mem=0 is all of a node's memory
    if request.memory:
        memory = MEBIBYTE * math.ceil(request.memory / MEBIBYTE)
    return sbatch_header(
        ["--requeue", *(() if request.cores else ["--exclusive"]), *directives, *last],
        memory,
        partition=request.queue,
        account=request.account,
        nodes=request.nodes,
        ntasks_per_node=1,
        cpus_per_task=request.cores,
        time=request.walltime,
    )


def _commands(config: Config, path: Path, name: str, cores: int | None) -> list[str]:
    """The lines of the job's script that follow its header."""
    cluster, python, setup = config.cluster, sys.executable, []
    if isinstance(cluster, RemoteSettings):
        # A container's Python, given as several words, would not find SLURM's commands.
        python = cluster.python if isinstance(cluster.python, str) else python
        setup = list(cluster.setup)
    if isinstance(cluster, JobqueueSettings):
        setup = [*MANAGERS[cluster.manager].site_prologue(), *setup]
    program = [python, "-P", "-m", "stefan_sweep.pipeline.batch_job"]
    run = [str(path.absolute()), "--cores", str(cores or 1)]
    return [
        f"export SLURM_SUBMIT_HOST={shlex.quote(socket.gethostname())}",  # successors keep it
        *setup,
        f"cd {shlex.quote(str(Path.cwd()))} || exit",
        f"exec {shlex.join([*program, str(config.layout.root.absolute()), name, *run])}",
    ]
