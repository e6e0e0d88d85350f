"""The tests' own view of the queue."""

import os
import re
import subprocess
import time
from pathlib import Path

import psutil

NODES, NODE_CORES = ("n1", "n2", "n3"), 8
SMALL_JOB = {"kind": "slurm", "cores": "1", "memory": "1GB", "interface": "lo"}
ONE_NODE = SMALL_JOB | {"directives": "--constraint=on-n1"}
JOBQUEUE = {"kind": "jobqueue", "manager": "slurm"}
# A job's last line of set-up, if it only has to run: a worker would cost seconds of imports.
NO_WORKER = "sleep 600"
TIMED_OUT = "{ echo 'error: Socket timed out on send/recv operation' >&2; exit 1; }"
REAL_PATH = os.environ["PATH"]  # before any test has put a site's wrappers on it
POLL_SECONDS = 0.3
_last_listed: dict[str | None, float] = {}


def slurm_command(*command: str, **variables: str) -> str:
    environment = os.environ | {"PATH": REAL_PATH} | variables
    done = subprocess.run(command, check=True, capture_output=True, text=True, env=environment)
    return done.stdout.strip()


def jobs(state: str | None = None) -> list[str]:
    """The ids of the jobs that have not ended, or of those in one state.

    A repeated question is put off, since a wait that polls squeue freely takes much of a core.
    """
    time.sleep(max(0, _last_listed.get(state, 0) + POLL_SECONDS - time.monotonic()))
    _last_listed[state] = time.monotonic()
    states = [f"--states={state}"] if state else []
    return slurm_command("squeue", "--noheader", "--format=%i", *states).split()


def job_field(job: str, field: str) -> str:
    return slurm_command("squeue", "-h", "--states=all", f"--jobs={job}", f"--Format={field}:")


def set_closed_partition(state: str) -> None:
    """UP runs jobs, DOWN only queues them, and DRAIN refuses new ones."""
    slurm_command("scontrol", "update", "PartitionName=closed", f"State={state}")


def processes_of(job: str, node: str | None = None) -> list[psutil.Process]:
    node = node or job_field(job, "BatchHost")
    # scontrol looks at the first node on this host, so it is shown a cluster with no other.
    whole = Path(os.environ["SLURM_CONF"])
    elsewhere = re.sub(rf"(NodeName=(?!{node})(\S+) NodeHostname=)\S+", r"\1\2", whole.read_text())
    (view := whole.with_name("one-node.conf")).write_text(elsewhere)
    lines = slurm_command("scontrol", "listpids", job, SLURM_CONF=str(view)).splitlines()[1:]
    return [psutil.Process(int(line.split()[0])) for line in lines]
