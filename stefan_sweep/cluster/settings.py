"""The keys of each kind of cluster, and what it can hold. Nothing here imports Dask."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stefan_sweep.cluster import forms
from stefan_sweep.cluster.base import Room
from stefan_sweep.cluster.forms import MEBIBYTE
from stefan_sweep.cluster.machine import usable_cores, usable_memory
from stefan_sweep.cluster.managers import MANAGERS
from stefan_sweep.cluster.slurm.allocation import allocated_nodes
from stefan_sweep.inputs.values import FLAG, choice, whole
from stefan_sweep.model.parameters import parameter

Lines = tuple[str, ...]

# Python, Dask and Numba take this much of a job's memory before any cell does.
WORKER_OVERHEAD = 400 * MEBIBYTE
# The rest of a machine is left to the workers' overhead, the run itself and its user.
LOCAL_MEMORY_SHARE = 0.8
# What the run keeps for itself on the node that it shares with a worker.
RUN_OVERHEAD = 1024 * MEBIBYTE


def memory_for_cells(limit: int) -> int:
    """What is left for cells in a worker that is stopped at `limit` bytes."""
    return limit - min(WORKER_OVERHEAD, limit // 2)


@dataclass(frozen=True)
class Capacity:
    """The most workers there will be, and the threads and bytes that each has for cells."""

    workers: int
    threads: int
    memory: int

    @property
    def room(self) -> Room:
        return Room(self.threads, self.memory)


_CORES = whole(1, 4096), "Threads of each worker, such as 16."
_MEMORY = forms.MEMORY, "Memory of each worker, such as 32GB."
_SECONDS = whole(1, 10**7)
_DASHBOARD = FLAG, "Serve Dask's dashboard on loopback.", False


@dataclass(frozen=True)
class LocalSettings:
    workers: int = parameter(whole(1, 1024), "Worker processes on this machine.", 1)
    cores: int | None = parameter(*_CORES, None)
    memory: int | None = parameter(*_MEMORY, None)
    dashboard: bool = parameter(*_DASHBOARD)

    def capacity(self, cores: int) -> Capacity:
        threads = self.cores or max(1, min(cores, usable_cores()) // self.workers)
        memory = self.memory or int(LOCAL_MEMORY_SHARE * usable_memory() / self.workers)
        return Capacity(self.workers, threads, memory)


@dataclass(frozen=True)
class RemoteSettings:
    """What the kinds share whose workers the run starts on other machines."""

    walltime: str | None = parameter(forms.WALLTIME, "Each job's time limit, as for sbatch.", None)
    queue: str | None = parameter(forms.NAME, "The partition, or queue.", None)
    account: str | None = parameter(forms.NAME, "The account, or project, to charge.", None)
    directives: Lines = parameter(forms.DIRECTIVES, "More sbatch options, such as --qos=long.", ())
    setup: Lines = parameter(forms.SHELL_LINES, "Shell lines that each job runs first.", ())
    python: str | Lines | None = parameter(
        forms.PROGRAM, "Python on the nodes: a path, or the words of a command.", None
    )
    interface: str | None = parameter(forms.NAME, "The network to listen on, such as ib0.", None)
    host: str | None = parameter(forms.HOST, "The name by which nodes reach this machine.", None)
    port: int | None = parameter(whole(1, 65_535), "The port to listen on, if not any.", None)
    tls: bool = parameter(FLAG, "Admit only this run's workers, and encrypt.", True)
    start_timeout: int = parameter(_SECONDS, "Seconds that a running job may take to connect.", 600)
    dashboard: bool = parameter(*_DASHBOARD)

    @property
    def interpreter(self) -> Lines:
        return self.python if isinstance(self.python, tuple) else (self.python or sys.executable,)


@dataclass(frozen=True)
class SlurmSettings(RemoteSettings):
    cores: int = parameter(*_CORES)
    memory: int = parameter(*_MEMORY)
    jobs: int = parameter(whole(1, 10_000), "The most jobs at a time, each one worker.", 1)

    def capacity(self, cores: int) -> Capacity:
        return Capacity(self.jobs, self.cores, memory_for_cells(self.memory))


@dataclass(frozen=True)
class JobqueueSettings(SlurmSettings):
    """`cores` and `memory` may be left to jobqueue.yaml. Reading the block fills them in."""

    manager: str = parameter(choice(MANAGERS), f"One of: {', '.join(MANAGERS)}.")
    cores: int = parameter(*_CORES, None)
    memory: int = parameter(*_MEMORY, None)
    directives: Lines = parameter(forms.ANY_DIRECTIVES, "More lines for the job's header.", ())


@dataclass(frozen=True)
class AllocationSettings(RemoteSettings):
    nodes: int | None = parameter(whole(1, 10_000), "Nodes to use, each one worker.", None)
    cores: int | None = parameter(*_CORES, None)
    memory: int | None = parameter(*_MEMORY, None)

    def rooms(self) -> dict[str, Room]:
        """By node. The keys can lower what the job has, but not raise it."""
        rooms = {}
        for node in allocated_nodes()[: self.nodes]:
            is_shared = node.name == os.environ.get("SLURMD_NODENAME")
            left = node.memory - is_shared * min(RUN_OVERHEAD, node.memory // 4)
            threads, memory = (
                min(node.cores, self.cores or node.cores),
                min(left, self.memory or left),
            )
            rooms[node.name] = Room(threads, memory_for_cells(memory))
        return rooms

    def capacity(self, cores: int) -> Capacity | None:
        """Nodes may differ, and a cell must fit whichever it gets. Outside a job, the keys say."""
        if rooms := self.rooms().values():
            threads = round(sum(room.threads for room in rooms) / len(rooms))
            return Capacity(len(rooms), threads, int(min(room.memory for room in rooms)))
        if self.nodes and self.cores and self.memory:
            return Capacity(self.nodes, self.cores, memory_for_cells(self.memory))
        return None


@dataclass(frozen=True)
class ExistingSettings:
    address: str | None = parameter(forms.ADDRESS, "A scheduler, such as tls://login1:8786.", None)
    scheduler_file: Path | None = parameter(forms.PATH, "The file that a scheduler wrote.", None)
    tls_ca_file: Path | None = parameter(forms.PATH, "The certificate of its authority.", None)
    tls_cert: Path | None = parameter(forms.PATH, "Your certificate for the scheduler.", None)
    tls_key: Path | None = parameter(forms.PATH, "Your private key, unless tls_cert has it.", None)
    start_timeout: int = parameter(_SECONDS, "Seconds that it may have no worker.", 600)
    client: Any = None  # a user's own, in place of the keys

    def capacity(self, cores: int) -> None:
        """Unknown until its workers are seen."""


ClusterSettings = LocalSettings | SlurmSettings | AllocationSettings | ExistingSettings
