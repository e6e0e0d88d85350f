"""`stefan-sweep submit`: the sweep itself as a SLURM job."""

import argparse
import math
import shlex
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.cli.arguments import add_command, add_config, chosen_config
from stefan_sweep.cluster import dashboard
from stefan_sweep.cluster.commands import require
from stefan_sweep.cluster.forms import MEBIBYTE, sbatch_directive
from stefan_sweep.cluster.job_log import SHEBANG, write_script
from stefan_sweep.cluster.launcher import LaunchError, Phase
from stefan_sweep.cluster.launchers.queued import rejection
from stefan_sweep.cluster.managers import MANAGERS
from stefan_sweep.cluster.reading import CLUSTER_KEYS
from stefan_sweep.cluster.settings import (
    LOCAL_MEMORY_SHARE,
    AllocationSettings,
    JobqueueSettings,
    LocalSettings,
    RemoteSettings,
)
from stefan_sweep.cluster.slurm.queue import PROGRAMS, SlurmQueue, header
from stefan_sweep.pipeline.plan import Plan, dataset_bytes
from stefan_sweep.pipeline.submission import Submission, in_flags, script_of
from stefan_sweep.store.disk import writing
from stefan_sweep.store.layout import Layout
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
# Snakemake, Dask's scheduler and the figures, and what the run keeps of each cell.
_RUN_BYTES, _BYTES_PER_CELL = 2048 * MEBIBYTE, 10_000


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
    wishes = _wishes(config, flags)
    once = [word for word in options.sbatch if word in ("--hold", "-H")]  # not for successors
    directives = _directives(wishes, [word for word in options.sbatch if word not in once])
    name = SlurmQueue().name
    script = [SHEBANG, *directives, *_commands(config, path, name, wishes["cores"])]
    if options.dry_run:
        print("\n".join(script))
        return
    layout = config.layout
    log = (layout.logs / "submit.log").absolute()
    earlier = Submission.of(layout)
    try:
        require(PROGRAMS, "stefan-sweep submit")
        layout.check_format()
        _refuse_a_second(earlier, layout)
    except LaunchError as error:
        raise StefanSweepError(str(error)) from None
    with ResultsLock(layout):  # until the job is on record, or a second could slip in
        if Submission.of(layout) != earlier:
            raise StefanSweepError(f"Another job has just been submitted for {layout.root}.")
        with writing(layout.logs):
            layout.logs.mkdir(exist_ok=True)
            write_script(script_of(layout), script)
            log.touch()
        try:
            job = Submission(name, directives, str(log), wishes["nodes"]).next_job(layout, *once)
        except LaunchError as error:
            raise StefanSweepError(in_flags(str(rejection(error, script_of(layout))))) from None
    print(f"Submitted job {job.job}. Log: {log}")
    follow = shlex.join(["stefan-sweep", "status", str(path)])
    print(f"Follow it with: {follow}\nCancel it with: scancel --name={name}", file=sys.stderr)
    with suppress(LaunchError):
        if (report := job.report()) and report.phase is Phase.BLOCKED:
            time.sleep(FIRST_REASON_SECONDS)
            if (report := job.report()) and report.phase is Phase.BLOCKED:
                notice(in_flags(report.complaint))


def _refuse_a_second(earlier: Submission | None, layout: Layout) -> None:
    if earlier and earlier.is_alive():
        raise StefanSweepError(
            f"Job {earlier.job} was submitted for {layout.root}, and has not ended. "
            f"Wait for it, or cancel it with: scancel --name={earlier.name}"
        )


def _wishes(config: Config, flags: dict[str, Any]) -> dict[str, Any]:
    """What the job asks for. With no cores, it takes whole nodes."""
    cluster = config.cluster
    memory = _RUN_BYTES + _BYTES_PER_CELL * len(config.cells)
    building = max(map(dataset_bytes, config.studies.values()))
    wishes: dict[str, Any] = {"nodes": 1, "cores": 1, "memory": memory + building}
    if isinstance(cluster, JobqueueSettings):
        if cluster.manager != "slurm":
            raise InputError(
                f"submit needs SLURM, and cluster.manager = {cluster.manager}. Put the command "
                "`stefan-sweep run` in a job script of your own."
            )
        site = MANAGERS["slurm"].site
        wishes |= {key: site(key) for key in ("walltime", "queue", "account")}
        wishes["directives"] = MANAGERS["slurm"].site_directives()
    if isinstance(cluster, RemoteSettings):
        wishes |= {k: v for k in ("walltime", "queue", "account") if (v := getattr(cluster, k))}
        wishes["directives"] = [*(wishes.get("directives") or ()), *cluster.directives]
    if isinstance(cluster, AllocationSettings):
        wishes |= {"nodes": cluster.nodes or 1, "cores": cluster.cores, "memory": cluster.memory}
        for key in flags.keys() & {"nodes", "cores"}:
            if flags[key] > (getattr(cluster, key) or math.inf):
                raise InputError(f"--{key} is more than cluster.{key} would use. Raise that too.")
    elif "nodes" in flags:
        raise InputError("--nodes applies only to cluster.kind = allocation. Leave it out.")
    if isinstance(cluster, LocalSettings):
        wishes["cores"] = flags.get("cores", cluster.workers * (cluster.cores or 1))
        largest = sorted((cell.memory for cell in config.cells.values()), reverse=True)
        at_once = sum(largest[: wishes["cores"]])
        cells = cluster.workers * cluster.memory if cluster.memory else at_once
        wishes["memory"] = memory + max(building, cells / LOCAL_MEMORY_SHARE)
    return wishes | flags


def _directives(wishes: dict[str, Any], words: list[str]) -> list[str]:
    own = [sbatch_directive("--sbatch", shlex.join(words))] if words else []
    cores, memory = wishes["cores"], wishes["memory"]
    whole = [] if cores else ["--exclusive"]
    return header(
        ["--requeue", *whole, *wishes.get("directives", ()), *own],
        MEBIBYTE * math.ceil(memory / MEBIBYTE) if memory else None if cores else 0,
        partition=wishes.get("queue"),
        account=wishes.get("account"),
        nodes=wishes["nodes"],
        ntasks_per_node=1,
        cpus_per_task=cores,
        time=wishes.get("walltime"),
    )


def _commands(config: Config, path: Path, name: str, cores: int | None) -> list[str]:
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
        f"export SLURM_SUBMIT_HOST={shlex.quote(socket.gethostname())}",  # for later jobs too
        *setup,
        f"cd {shlex.quote(str(Path.cwd()))} || exit",
        f"exec {shlex.join([*program, str(config.layout.root.absolute()), name, *run])}",
    ]
