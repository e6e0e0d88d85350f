"""The nodes of the SLURM job that this process runs in, and what the job has of each."""

import os
import re
from dataclasses import dataclass
from functools import cache

from stefan_sweep.cluster.base import ClusterError
from stefan_sweep.cluster.commands import call, require_programs
from stefan_sweep.cluster.launcher import LaunchError
from stefan_sweep.cluster.machine import granted_memory
from stefan_sweep.cluster.slurm import slurm_environment
from stefan_sweep.cluster.value_types import MEBIBYTE


@dataclass(frozen=True)
class AllocatedNode:
    """A node's name, and the cores and bytes of memory that the job has there."""

    name: str
    cores: int
    memory: int


def allocated_nodes() -> tuple[AllocatedNode, ...]:
    """The nodes of the SLURM job that this process is in. Outside a job there are none."""
    if "SLURM_JOB_ID" not in os.environ:
        return ()
    try:
        names, cores = os.environ["SLURM_JOB_NODELIST"], os.environ["SLURM_JOB_CPUS_PER_NODE"]
        return _nodes(os.environ["SLURM_JOB_ID"], names, cores)
    except KeyError as error:
        raise ClusterError(
            f"This SLURM job has not set {error.args[0]}, which cluster.kind = allocation needs. "
            "Run the command from the job's script, or from salloc's shell."
        ) from None
    except LaunchError as error:
        raise ClusterError(f"The nodes of this SLURM job cannot be found. {error}") from None


@cache
def _nodes(job: str, names: str, cores: str) -> tuple[AllocatedNode, ...]:
    """The nodes, from SLURM's short lists of `names` and `cores`. `job` only keys the cache."""
    require_programs(("srun", "scontrol", "sinfo"), "cluster.kind = allocation")
    hosts = call(["scontrol", "show", "hostnames", names], slurm_environment()).split()
    # Written as 8(x2),4 for two nodes with 8, and one with 4.
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", cores)
    counts = [int(count) for count, times in groups for _ in range(int(times or 1))]
    if len(counts) != len(hosts):
        raise LaunchError(f"Its nodes {names} do not match its cores {cores}.")
    return tuple(
        AllocatedNode(host, count, granted_memory(count) or _share_of_node(names, host, count))
        for host, count in zip(hosts, counts, strict=True)
    )


def _share_of_node(names: str, host: str, cores: int) -> int:
    """The bytes that a job has on `host` if it asked for no amount of memory.

    That is the same share of the node's memory as of its cores, or with `--mem=0` all of it.
    """
    if not (found := re.search(rf"(?m)^{re.escape(host)} (\d+) (\d+)", _node_sizes(names))):
        raise LaunchError(f"sinfo does not give the memory of {host}. Give sbatch --mem.")
    share = 1 if os.environ.get("SLURM_MEM_PER_NODE") == "0" else cores / int(found[1])
    return int(min(share, 1) * int(found[2]) * MEBIBYTE)


@cache
def _node_sizes(names: str) -> str:
    """sinfo's line for each of these nodes: its name, its cores, and its memory in MiB."""
    options = ["--noheader", "--all", "--Node", f"--nodes={names}", "--format=%N %c %m"]
    return call(["sinfo", *options], slurm_environment())
