"""The tests' own view of the queue."""

import subprocess

NODES, NODE_CORES = ("n1", "n2", "n3"), 8
SMALL_JOB = {"kind": "slurm", "cores": "1", "memory": "1GB", "interface": "lo"}


def slurm_command(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def jobs(state: str | None = None) -> list[str]:
    """The ids of the jobs that have not ended, or of those in one state."""
    states = [f"--states={state}"] if state else []
    return slurm_command("squeue", "--noheader", "--format=%i", *states).split()


def job_field(job: str, field: str) -> str:
    return slurm_command("squeue", "-h", "--states=all", f"--jobs={job}", f"--Format={field}:")


def set_closed_partition(state: str) -> None:
    """UP runs jobs, DOWN only queues them, and DRAIN refuses new ones."""
    slurm_command("scontrol", "update", "PartitionName=closed", f"State={state}")
