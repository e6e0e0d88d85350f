"""Reading the `cluster` block of a config into the settings of its kind, and its schema."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.cluster.directives import options_by_key
from stefan_sweep.cluster.machine import usable_memory
from stefan_sweep.cluster.managers import MANAGERS
from stefan_sweep.cluster.settings import (
    QUEUE_KEYS,
    AllocationSettings,
    ClusterSettings,
    ExistingSettings,
    JobqueueSettings,
    LocalSettings,
    RemoteSettings,
    SlurmSettings,
)
from stefan_sweep.cluster.value_types import MEBIBYTE, mebibytes
from stefan_sweep.inputs.paths import expanded_path, expanded_text
from stefan_sweep.inputs.values import Key, check_names, choice, object_schema, read_keys, shown
from stefan_sweep.model.parameters import declared_keys

_KINDS = {
    "local": LocalSettings,
    "slurm": SlurmSettings,
    "allocation": AllocationSettings,
    "jobqueue": JobqueueSettings,
    "existing": ExistingSettings,
}
_KIND = Key(choice(_KINDS), f"Where cells run: {', '.join(_KINDS)}.", default="local")
_FILE_KEYS = ("scheduler_file", "tls_ca_file", "tls_cert", "tls_key")


def _keys_of(kind: str) -> dict[str, Key]:
    """The keys that a kind of cluster takes, `kind` itself included."""
    return {"kind": replace(_KIND, required=kind != _KIND.default), **declared_keys(_KINDS[kind])}


CLUSTER_KEYS = {
    name: replace(key, required=False) for kind in _KINDS for name, key in _keys_of(kind).items()
}


def cluster_schema() -> dict[str, Any]:
    """The JSON schema of the `cluster` block, with one alternative for each kind."""
    schemas = {kind: object_schema(_keys_of(kind)) for kind in _KINDS}
    for kind, schema in schemas.items():
        schema["properties"]["kind"]["enum"] = [kind]
    return {"anyOf": list(schemas.values())}


def read_cluster(given: Mapping[Any, Any], folder: Path) -> ClusterSettings:
    """Check a `cluster` block, and return its settings. Its relative paths start at `folder`."""
    check_names(given, CLUSTER_KEYS)
    kind = _KIND.type.convert("kind", given.get("kind", _KIND.default))
    _refuse_keys_of_other_kinds(given, kind)
    values = read_keys(given, _keys_of(kind))
    values.pop("kind", None)
    for name in values.keys() & _FILE_KEYS:
        values[name] = expanded_path(name, values[name], folder.absolute())
    if python := values.get("python"):
        values["python"] = _program(python, folder.absolute())
    if kind == "jobqueue":
        values = MANAGERS[values["manager"]].complete_keys(values)
    settings = _KINDS[kind](**values)
    if isinstance(settings, LocalSettings):
        _check_local(settings, given)
    elif isinstance(settings, ExistingSettings):
        _check_existing(settings)
    elif (manager := values.get("manager", "slurm")) != "htcondor":
        _warn_of_overruled_keys(settings, manager)
    return settings


def _program(given: str | tuple[str, ...], folder: Path) -> str | tuple[str, ...]:
    """The key `python`, with its paths made absolute.

    A bare name is left to the job's PATH. Links are not resolved, since a virtual environment's
    Python is one.
    """
    if isinstance(given, tuple):
        return (str(_program(given[0], folder)), *(_argument(word, folder) for word in given[1:]))
    is_bare = "/" not in given and "/" not in str(expanded_path("python", given))
    return str(expanded_path("python", given, Path() if is_bare else folder))


def _argument(word: str, folder: Path) -> str:
    """A word of the `python` command, made absolute if it names a file beside the config."""
    word = expanded_text("python", word)
    is_file = not {"/", "."}.isdisjoint(word) and os.path.lexists(folder / word)
    return str(folder / word) if is_file and not word.startswith("/") else word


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


def _warn_of_overruled_keys(settings: RemoteSettings, manager: str) -> None:
    """Warn of a directive that replaces a key, or asks for less than a worker will use."""
    options = options_by_key(settings.all_directives, manager)
    for key in QUEUE_KEYS:
        if key in options and getattr(settings, key):
            warn(f"cluster.{key} and the directive {options[key]} set the same thing. Keep one.")
    if not isinstance(settings, SlurmSettings):  # the workers of an allocation fit what it has
        return
    cores, is_less = settings.cores, {}
    if found := re.fullmatch(r"(?:-c|--cpus-per-t\w*)\W*(\d+)", options.get("cores", "")):
        cores = int(found[1])
        is_less["cores"] = cores < settings.cores
    if found := re.fullmatch(
        r"--mem(-per-c\w*)?\W+(\d+[KMGT]?)B?", options.get("memory", ""), re.I
    ):
        asked = mebibytes(found[2]) * (cores if found[1] else 1)
        is_less["memory"] = 0 < asked < settings.memory / MEBIBYTE  # --mem=0 is a node's all
    for key in filter(is_less.get, is_less):
        warn(
            f"The directive {options[key]} asks for less than cluster.{key}, which each worker "
            "will use all the same. Raise the directive, or lower the key."
        )


def _check_existing(settings: ExistingSettings) -> None:
    """Require one way to find the scheduler, and TLS files that agree with its address."""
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
