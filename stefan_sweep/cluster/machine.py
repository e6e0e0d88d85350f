"""What this process may use of the machine, which in a container or a job is less than all."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from stefan_sweep.inputs.values import whole

CORES = whole(1, 10**5)


def usable_cores(root: Path = Path("/")) -> int:
    affinity = getattr(os, "sched_getaffinity", None)  # macOS has none
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu", root):
        quota = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def usable_memory(root: Path = Path("/")) -> int:
    limits = [psutil.virtual_memory().total]
    # Some sites enforce a job's memory by watching it, and not by a cgroup.
    if (cores := _variable("SLURM_CPUS_ON_NODE")) and (granted := granted_memory(cores)):
        limits.append(granted)
    for group in _control_groups("memory", root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    return min(limits)


def granted_memory(cores: int) -> int:
    """Of this SLURM job, on a node where it has so many cores. Zero if the job names none."""
    return 2**20 * (_variable("SLURM_MEM_PER_NODE") or cores * _variable("SLURM_MEM_PER_CPU"))


def _variable(name: str) -> int:
    return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """Our cgroup and those above it, in version 1 or 2: the limit of each binds us."""
    with suppress(OSError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = root / "sys/fs/cgroup" / (controller if controllers else "")
                own = Path(path.lstrip("/"))
                yield from (mount / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """Nothing, if the file is absent or says `max`."""
    try:
        return [int(word) for word in file.read_bytes().split()]
    except (OSError, ValueError):
        return []
