"""The `cluster` block of a config, checked. Nothing here imports Dask."""

import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cluster import forms
from stefan_sweep.cluster.forms import MEBIBYTE
from stefan_sweep.cluster.machine import usable_cores, usable_memory
from stefan_sweep.inputs.values import (
    FLAG,
    Key,
    check_names,
    choice,
    object_schema,
    read_keys,
    shown,
    whole,
)

# Python, Dask and Numba take this much of a job's memory before any cell does.
WORKER_OVERHEAD = 400 * MEBIBYTE
# The rest of a machine is left to the workers' overhead, the run itself and its user.
LOCAL_MEMORY_SHARE = 0.8


def memory_for_cells(limit: int) -> int:
    """What is left for cells in a worker that is stopped at `limit` bytes."""
    return limit - min(WORKER_OVERHEAD, limit // 2)


@dataclass(frozen=True)
class Capacity:
    """The most workers there will be, and the threads and bytes that each has for cells."""

    workers: int
    threads: int
    memory: int


@dataclass(frozen=True)
class LocalSettings:
    kind: ClassVar[str] = "local"
    workers: int = 1
    cores: int | None = None
    memory: int | None = None

    def capacity(self, cores: int) -> Capacity:
        threads = self.cores or max(1, min(cores, usable_cores()) // self.workers)
        memory = self.memory or int(LOCAL_MEMORY_SHARE * usable_memory() / self.workers)
        return Capacity(self.workers, threads, memory)


@dataclass(frozen=True)
class SlurmSettings:
    kind: ClassVar[str] = "slurm"
    cores: int
    memory: int
    jobs: int = 1
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()
    setup: tuple[str, ...] = ()
    python: str | None = None
    interface: str | None = None
    host: str | None = None
    port: int = 0
    tls: bool = True
    start_timeout: int = 600

    def capacity(self, cores: int) -> Capacity:
        return Capacity(self.jobs, self.cores, memory_for_cells(self.memory))


@dataclass(frozen=True)
class ExistingSettings:
    kind: ClassVar[str] = "existing"
    address: str | None = None
    scheduler_file: Path | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    start_timeout: int = 600

    def capacity(self, cores: int) -> None:
        """Unknown until its workers are seen."""


ClusterSettings = LocalSettings | SlurmSettings | ExistingSettings

_KINDS: dict[str, type[ClusterSettings]] = {
    "local": LocalSettings,
    "slurm": SlurmSettings,
    "existing": ExistingSettings,
}
_FILE_KEYS = ("scheduler_file", "tls_ca_file", "tls_cert", "tls_key")

CLUSTER_KEYS = {
    "kind": Key(choice(_KINDS), "Where cells run: local (the default), slurm or existing."),
    "workers": Key(whole(1, 1024), "Worker processes on this machine. The default is 1."),
    "jobs": Key(whole(1, 10_000), "The most SLURM jobs at a time, each one worker. Default 1."),
    "cores": Key(whole(1, 4096), "Threads of each worker, such as 16."),
    "memory": Key(forms.MEMORY, "Memory of each worker, such as 32GB."),
    "walltime": Key(forms.WALLTIME, "Time limit of each job, in any form that sbatch accepts."),
    "queue": Key(forms.NAME, "The SLURM partition."),
    "account": Key(forms.NAME, "The SLURM account to charge."),
    "directives": Key(forms.DIRECTIVES, "More sbatch options, such as --qos=long."),
    "setup": Key(forms.SHELL_LINES, "Shell lines that each job runs before its worker."),
    "python": Key(forms.PATH, "Python on the compute nodes. The default is the run's own."),
    "interface": Key(forms.NAME, "The network interface that the run listens on, such as ib0."),
    "host": Key(forms.HOST, "The name by which compute nodes reach this machine."),
    "port": Key(whole(1, 65_535), "The port that the run listens on. The default is a free one."),
    "tls": Key(FLAG, "Admit only this run's workers, and encrypt. The default is true."),
    "start_timeout": Key(
        whole(1, 10**7),
        "Seconds that a running job may take to connect, or that an existing scheduler may "
        "have no worker. The default is 600.",
    ),
    "address": Key(forms.ADDRESS, "A running scheduler, such as tls://login1:8786."),
    "scheduler_file": Key(forms.PATH, "The file written by `dask scheduler --scheduler-file`."),
    "tls_ca_file": Key(forms.PATH, "The certificate of a running scheduler's authority."),
    "tls_cert": Key(forms.PATH, "Your certificate for a running scheduler."),
    "tls_key": Key(forms.PATH, "Your private key, unless tls_cert holds it."),
}


def _keys_of(kind: str) -> dict[str, Key]:
    own = {
        field.name: replace(CLUSTER_KEYS[field.name], required=field.default is MISSING)
        for field in fields(_KINDS[kind])
    }
    return {"kind": replace(CLUSTER_KEYS["kind"], required=kind != "local"), **own}


def cluster_schema() -> dict[str, Any]:
    schemas = {kind: object_schema(_keys_of(kind)) for kind in _KINDS}
    for kind, schema in schemas.items():
        schema["properties"]["kind"]["enum"] = [kind]
    return {"anyOf": list(schemas.values())}


def read_cluster(given: Mapping[Any, Any], folder: Path) -> ClusterSettings:
    """Check a `cluster` block. Its relative paths start at `folder`."""
    check_names(given, CLUSTER_KEYS)
    kind = CLUSTER_KEYS["kind"].type.convert("kind", given.get("kind", "local"))
    _refuse_keys_of_other_kinds(given, kind)
    values = read_keys(given, _keys_of(kind))
    values.pop("kind", None)
    for name in values.keys() & _FILE_KEYS:
        values[name] = _absolute(values[name], folder)
    if "/" in values.get("python", ""):  # a bare name is looked up on the job's PATH
        values["python"] = str(_absolute(values["python"], folder))
    settings = _KINDS[kind](**values)
    if isinstance(settings, LocalSettings):
        _check_local(settings, given)
    elif isinstance(settings, ExistingSettings):
        _check_existing(settings)
    return settings


def _absolute(path: str, folder: Path) -> Path:
    # Links stay unresolved, since a virtual environment's Python is one.
    return folder.absolute() / os.path.expanduser(path)  # noqa: PTH111 (Path's raises on ~typo)


def _refuse_keys_of_other_kinds(given: Mapping[Any, Any], kind: str) -> None:
    own = _keys_of(kind)
    for name, value in given.items():
        if name not in own:
            owners = " or ".join(other for other in _KINDS if name in _keys_of(other))
            raise InputError(
                f"{name} (= {shown(value)}) does not apply to kind {kind}. Leave it out, "
                f"or set kind to {owners}. The keys of kind {kind} are: {', '.join(own)}."
            )


def _check_local(settings: LocalSettings, given: Mapping[Any, Any]) -> None:
    if settings.memory and settings.workers * settings.memory > usable_memory():
        raise InputError(
            f"memory = {shown(given['memory'])} for each of {settings.workers} worker(s) is more "
            f"than the {usable_memory() / 2**30:.1f}GB here. Lower it, or leave it out."
        )


def _check_existing(settings: ExistingSettings) -> None:
    if settings.address and settings.scheduler_file:
        raise InputError(
            f"address = {settings.address} and scheduler_file both name a scheduler. Keep one."
        )
    if not settings.address and not settings.scheduler_file:
        raise InputError("address is missing. Add it, as in tcp://login1:8786, or scheduler_file.")
    address = settings.address or ""
    has_keys = settings.tls_ca_file or settings.tls_cert or settings.tls_key
    if has_keys and address.startswith("tcp://"):
        raise InputError(f"address = {address} would ignore the TLS files. Start it with tls://.")
    if has_keys or address.startswith("tls://"):
        for name in ("tls_ca_file", "tls_cert"):
            if getattr(settings, name) is None:
                raise InputError(f"{name} is missing. Add it: {CLUSTER_KEYS[name].description}")
