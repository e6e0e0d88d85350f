"""The settings of each kind of cluster, and its capacity. Nothing here imports Dask.

Each field that is a `parameter` is a key of the config's `cluster` block. Memory is in bytes.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stefan_sweep.cluster import value_types as types
from stefan_sweep.cluster.allocation import allocated_nodes
from stefan_sweep.cluster.base import Resources
from stefan_sweep.cluster.directives import options_by_key, without_keys
from stefan_sweep.cluster.machine import usable_cores, usable_memory
from stefan_sweep.cluster.managers import MANAGERS
from stefan_sweep.inputs.values import FLAG, choice, whole
from stefan_sweep.model.parameters import parameter

Lines = tuple[str, ...]
# The keys that only say what to ask of the queue. `cores` and `memory` also size a worker.
QUEUE_KEYS = ("walltime", "queue", "account")

# Python, Dask and Numba take this much of a job's memory before any cell does.
WORKER_OVERHEAD = 400 * types.MEBIBYTE
# The rest of a machine is left to the workers' overhead, the run itself and its user.
LOCAL_MEMORY_SHARE = 0.8
# What the run keeps for itself on the node that it shares with a worker.
RUN_OVERHEAD = 1024 * types.MEBIBYTE


def memory_for_cells(limit: int) -> int:
    """The bytes that are left for cells in a worker that is killed at `limit` bytes."""
    return limit - min(WORKER_OVERHEAD, limit // 2)


@dataclass(frozen=True)
class Capacity:
    """The most workers that there will be, and the threads and bytes that each has for cells."""

    workers: int
    threads: int
    memory: int

    @property
    def per_worker(self) -> Resources:
        return Resources(self.threads, self.memory)


_CORES = whole(1, 4096), "Threads of each worker, such as 16."
_MEMORY = types.MEMORY, "Memory of each worker, such as 32GB."
_SECONDS = whole(1, 10**7)
_DASHBOARD = FLAG, "Serve Dask's dashboard on loopback.", False


@dataclass(frozen=True)
class LocalSettings:
    """The settings of `kind: local`: worker processes on this machine."""

    workers: int = parameter(whole(1, 1024), "Worker processes on this machine.", 1)
    cores: int | None = parameter(*_CORES, None)
    memory: int | None = parameter(*_MEMORY, None)
    dashboard: bool = parameter(*_DASHBOARD)

    def capacity(self, cores: int) -> Capacity:
        """The capacity. By default the workers share the run's `cores`, and most of the memory."""
        threads = self.cores or max(1, min(cores, usable_cores()) // self.workers)
        memory = self.memory or int(LOCAL_MEMORY_SHARE * usable_memory() / self.workers)
        return Capacity(self.workers, threads, memory)


@dataclass(frozen=True)
class RemoteSettings:
    """The settings that all kinds share whose workers the run starts on other machines."""

    walltime: str | None = parameter(types.WALLTIME, "Each job's time limit, as for sbatch.", None)
    queue: str | None = parameter(types.NAME, "The partition, or queue.", None)
    account: str | None = parameter(types.NAME, "The account, or project, to charge.", None)
    directives: Lines = parameter(types.DIRECTIVES, "More sbatch options, such as --qos=long.", ())
    setup: Lines = parameter(types.SHELL_LINES, "Shell lines that each job runs first.", ())
    python: str | Lines | None = parameter(
        types.PROGRAM, "Python on the nodes: a path, or the words of a command.", None
    )
    interface: str | None = parameter(types.NAME, "The network to listen on, such as ib0.", None)
    host: str | None = parameter(types.HOST, "The name by which nodes reach this machine.", None)
    port: int | None = parameter(whole(1, 65_535), "The port to listen on, if not any.", None)
    worker_ports: range | None = parameter(
        types.PORTS, "The ports that workers may listen on, such as 9000-9100, if not any.", None
    )
    tls: bool = parameter(FLAG, "Admit only this run's workers, and encrypt.", True)
    start_timeout: int = parameter(_SECONDS, "Seconds that a running job may take to connect.", 600)
    dashboard: bool = parameter(*_DASHBOARD)

    @property
    def interpreter(self) -> Lines:
        """The words of the command that starts Python on a node. By default it is the run's own."""
        return self.python if isinstance(self.python, tuple) else (self.python or sys.executable,)

    @property
    def all_directives(self) -> Lines:
        """The directives of a job's header."""
        return self.directives


@dataclass(frozen=True)
class SlurmSettings(RemoteSettings):
    """The settings of `kind: slurm`: workers as the jobs of a queue, one in each."""

    cores: int = parameter(*_CORES)
    memory: int = parameter(*_MEMORY)
    jobs: int = parameter(whole(1, 10_000), "The most jobs at a time, each one worker.", 1)

    def capacity(self, cores: int) -> Capacity:
        """The capacity, which does not depend on the `cores` of the run's own machine."""
        return Capacity(self.jobs, self.cores, memory_for_cells(self.memory))


@dataclass(frozen=True)
class JobqueueSettings(SlurmSettings):
    """The settings of `kind: jobqueue`: as for `slurm`, with any manager and a site's defaults.

    `cores` and `memory` may be left to the site's jobqueue.yaml. `read_cluster` fills them in.
    """

    manager: str = parameter(choice(MANAGERS), f"One of: {', '.join(MANAGERS)}.")
    cores: int = parameter(*_CORES, None)
    memory: int = parameter(*_MEMORY, None)
    directives: Lines = parameter(types.ANY_DIRECTIVES, "More lines for the job's header.", ())

    @property
    def all_directives(self) -> Lines:
        """The site's directives that the config does not overrule, and then the config's.

        The key `memory` overrules none, since some sites demand --mem-per-cpu.
        """
        given = {key for key in QUEUE_KEYS if getattr(self, key)}
        given |= options_by_key(self.directives, self.manager).keys() - {"cores", "nodes"}
        site = without_keys(MANAGERS[self.manager].site_directives(), given, self.manager)
        return site + self.directives


@dataclass(frozen=True)
class AllocationSettings(RemoteSettings):
    """The settings of `kind: allocation`: one worker on each node of the run's own SLURM job."""

    nodes: int | None = parameter(whole(1, 10_000), "Nodes to use, each one worker.", None)
    cores: int | None = parameter(*_CORES, None)
    memory: int | None = parameter(*_MEMORY, None)

    def resources_by_node(self) -> dict[str, Resources]:
        """The resources of each node's worker. The keys can only lower what the job has."""
        found = {}
        for node in allocated_nodes()[: self.nodes]:
            has_run = node.name == os.environ.get("SLURMD_NODENAME")
            left = node.memory - (min(RUN_OVERHEAD, node.memory // 4) if has_run else 0)
            threads = min(node.cores, self.cores or node.cores)
            found[node.name] = Resources(threads, memory_for_cells(min(left, self.memory or left)))
        return found

    def capacity(self, cores: int) -> Capacity | None:
        """The capacity, with the nodes' mean threads and least memory, so a cell fits on any.

        Outside a job it comes from the keys, and is None if they leave it open.
        """
        if workers := self.resources_by_node().values():
            threads = round(sum(each.threads for each in workers) / len(workers))
            return Capacity(len(workers), threads, int(min(each.memory for each in workers)))
        if self.nodes and self.cores and self.memory:
            return Capacity(self.nodes, self.cores, memory_for_cells(self.memory))
        return None


@dataclass(frozen=True)
class ExistingSettings:
    """The settings of `kind: existing`: a Dask scheduler that is already running."""

    address: str | None = parameter(types.ADDRESS, "A scheduler, such as tls://login1:8786.", None)
    scheduler_file: Path | None = parameter(types.PATH, "The file that a scheduler wrote.", None)
    tls_ca_file: Path | None = parameter(types.PATH, "The certificate of its authority.", None)
    tls_cert: Path | None = parameter(types.PATH, "Your certificate for the scheduler.", None)
    tls_key: Path | None = parameter(types.PATH, "Your private key, unless tls_cert has it.", None)
    start_timeout: int = parameter(_SECONDS, "Seconds that it may have no worker.", 600)
    client: Any = None  # a Dask client of the user's, in place of the keys

    def capacity(self, cores: int) -> None:
        """None, since the capacity is unknown until the workers are seen."""


ClusterSettings = LocalSettings | SlurmSettings | AllocationSettings | ExistingSettings
