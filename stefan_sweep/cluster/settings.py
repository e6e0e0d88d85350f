"""The `cluster` block of a config, checked. Nothing here imports Dask."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cluster import forms
from stefan_sweep.cluster.forms import MEBIBYTE
from stefan_sweep.cluster.machine import usable_cores, usable_memory
from stefan_sweep.inputs.paths import expanded_path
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
from stefan_sweep.model.parameters import declared_keys, parameter

Lines = tuple[str, ...]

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


_CORES = whole(1, 4096), "Threads of each worker, such as 16."
_MEMORY = forms.MEMORY, "Memory of each worker, such as 32GB."
_SECONDS = whole(1, 10**7)


@dataclass(frozen=True)
class LocalSettings:
    workers: int = parameter(whole(1, 1024), "Worker processes on this machine.", 1)
    cores: int | None = parameter(*_CORES, None)
    memory: int | None = parameter(*_MEMORY, None)

    def capacity(self, cores: int) -> Capacity:
        threads = self.cores or max(1, min(cores, usable_cores()) // self.workers)
        memory = self.memory or int(LOCAL_MEMORY_SHARE * usable_memory() / self.workers)
        return Capacity(self.workers, threads, memory)


@dataclass(frozen=True)
class SlurmSettings:
    cores: int = parameter(*_CORES)
    memory: int = parameter(*_MEMORY)
    jobs: int = parameter(whole(1, 10_000), "The most SLURM jobs at a time, each one worker.", 1)
    walltime: str | None = parameter(forms.WALLTIME, "Each job's time limit, as for sbatch.", None)
    queue: str | None = parameter(forms.NAME, "The SLURM partition.", None)
    account: str | None = parameter(forms.NAME, "The SLURM account to charge.", None)
    directives: Lines = parameter(forms.DIRECTIVES, "More sbatch options, such as --qos=long.", ())
    setup: Lines = parameter(forms.SHELL_LINES, "Shell lines that each job runs first.", ())
    python: str | None = parameter(forms.PATH, "Python on the nodes, if not the run's own.", None)
    interface: str | None = parameter(forms.NAME, "The network to listen on, such as ib0.", None)
    host: str | None = parameter(forms.HOST, "The name by which nodes reach this machine.", None)
    port: int | None = parameter(whole(1, 65_535), "The port to listen on, if not any.", None)
    tls: bool = parameter(FLAG, "Admit only this run's workers, and encrypt.", True)
    start_timeout: int = parameter(_SECONDS, "Seconds that a running job may take to connect.", 600)

    def capacity(self, cores: int) -> Capacity:
        return Capacity(self.jobs, self.cores, memory_for_cells(self.memory))


@dataclass(frozen=True)
class ExistingSettings:
    address: str | None = parameter(forms.ADDRESS, "A scheduler, such as tls://login1:8786.", None)
    scheduler_file: Path | None = parameter(forms.PATH, "The file that a scheduler wrote.", None)
    tls_ca_file: Path | None = parameter(forms.PATH, "The certificate of its authority.", None)
    tls_cert: Path | None = parameter(forms.PATH, "Your certificate for the scheduler.", None)
    tls_key: Path | None = parameter(forms.PATH, "Your private key, unless tls_cert has it.", None)
    start_timeout: int = parameter(_SECONDS, "Seconds that it may have no worker.", 600)

    def capacity(self, cores: int) -> None:
        """Unknown until its workers are seen."""


ClusterSettings = LocalSettings | SlurmSettings | ExistingSettings

_KINDS = {"local": LocalSettings, "slurm": SlurmSettings, "existing": ExistingSettings}
_KIND = Key(choice(_KINDS), "Where cells run: local, slurm or existing.", default="local")
_FILE_KEYS = ("scheduler_file", "tls_ca_file", "tls_cert", "tls_key")


def _keys_of(kind: str) -> dict[str, Key]:
    return {"kind": replace(_KIND, required=kind != _KIND.default), **declared_keys(_KINDS[kind])}


CLUSTER_KEYS = {
    name: replace(key, required=False) for kind in _KINDS for name, key in _keys_of(kind).items()
}


def cluster_schema() -> dict[str, Any]:
    schemas = {kind: object_schema(_keys_of(kind)) for kind in _KINDS}
    for kind, schema in schemas.items():
        schema["properties"]["kind"]["enum"] = [kind]
    return {"anyOf": list(schemas.values())}


def read_cluster(given: Mapping[Any, Any], folder: Path) -> ClusterSettings:
    """Check a `cluster` block. Its relative paths start at `folder`."""
    check_names(given, CLUSTER_KEYS)
    kind = _KIND.type.convert("kind", given.get("kind", _KIND.default))
    _refuse_keys_of_other_kinds(given, kind)
    values = read_keys(given, _keys_of(kind))
    values.pop("kind", None)
    for name in values.keys() & _FILE_KEYS:
        values[name] = expanded_path(name, values[name], folder.absolute())
    if python := values.get("python"):
        # A bare name is looked up on the job's PATH. Links stay, since a venv's Python is one.
        is_bare = "/" not in python and "/" not in str(expanded_path("python", python))
        start = Path() if is_bare else folder.absolute()
        values["python"] = str(expanded_path("python", python, start))
    settings = _KINDS[kind](**values)
    if isinstance(settings, LocalSettings):
        _check_local(settings, given)
    elif isinstance(settings, ExistingSettings):
        _check_existing(settings)
    return settings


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
