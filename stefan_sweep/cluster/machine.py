"""The cores and memory that this process may use, which in a container or a job are not all.

Control groups (cgroups) are read once in a process, since a process stays in its group and the
files take a millisecond to read. The CPU affinity and SLURM's variables are read at each call.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from stefan_sweep.inputs.values import whole

CORES = whole(1, 10**5)


def usable_cores(root: Path = Path("/")) -> int:
    """The number of cores that the CPU affinity, the cgroups under `root` and a SLURM job allow."""
    affinity = getattr(os, "sched_getaffinity", None)  # macOS has none
    bound = len(affinity(0)) if affinity else os.cpu_count() or 1
    # Some sites do not bind a job to its cores.
    return min(bound, _integer_variable("SLURM_CPUS_ON_NODE") or bound, *_core_limits(root))


def usable_memory(root: Path = Path("/")) -> int:
    """The bytes of memory that the machine, the cgroups under `root` and a SLURM job allow."""
    # Some sites enforce a job's memory by watching it, and not by a cgroup.
    if (cores := _integer_variable("SLURM_CPUS_ON_NODE")) and (granted := granted_memory(cores)):
        return min(granted, _memory_limit(root))
    return _memory_limit(root)


def granted_memory(cores: int) -> int:
    """The bytes that this SLURM job has on a node where it has `cores`, or 0 if it names none."""
    per_node = _integer_variable("SLURM_MEM_PER_NODE")
    for_gpus = _integer_variable("SLURM_GPUS_ON_NODE") * _integer_variable("SLURM_MEM_PER_GPU")
    return 2**20 * (per_node or cores * _integer_variable("SLURM_MEM_PER_CPU") or for_gpus)


def _integer_variable(name: str) -> int:
    return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0


@cache
def _core_limits(root: Path) -> list[int]:
    """The cores that each cgroup with a quota allows: its processor time per period, rounded up."""
    limits = []
    for group in _control_groups("cpu", root):
        quota = _integers_in(group / "cpu.max") or (
            _integers_in(group / "cpu.cfs_quota_us") + _integers_in(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return limits


@cache
def _memory_limit(root: Path) -> int:
    """The least of the machine's memory and each cgroup's limit, in bytes."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory", root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _integers_in(group / name)
    return min(limits)


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of our cgroup and its ancestors, in version 1 or 2. Each one's limit binds us."""
    with suppress(OSError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = root / "sys/fs/cgroup" / (controller if controllers else "")
                own = Path(path.lstrip("/"))
                yield from (mount / group for group in (own, *own.parents))


def _integers_in(file: Path) -> list[int]:
    """The integers in a cgroup's file. There are none if it is absent or says `max`."""
    try:
        return [int(word) for word in file.read_bytes().split()]
    except (OSError, ValueError):
        return []
