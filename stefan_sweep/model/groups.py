"""Groups of particles as users give them: each has a name, a share, and keys of its own."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.columns.records import read_records
from stefan_sweep.inputs.lists import is_list, number_kind
from stefan_sweep.inputs.paths import expanded_path
from stefan_sweep.inputs.values import POSITIVE, TEXT, Key, ValueType, mapping, read_keys, shown
from stefan_sweep.inputs.yaml_file import inline_yaml
from stefan_sweep.model.assets import both_correlations, correlation_from_assets
from stefan_sweep.model.densities import Density, make_density
from stefan_sweep.model.densities.from_files import TABLE_FILE_KEYS

# The dimension of the groups, and its last label, which stands for their sum by shares.
GROUP, TOTAL = "group", "total"
MOST_GROUPS = 1000
# The keys of a problem that all groups have in common. A group may have its own of any other.
SHARED_KEYS = ("horizon", "scenario", "groups", "exposures", "noise_exposures")
# With `reset: null`, a group does without the reset that stands beside the groups.
UNSETTABLE = ("reset", "shock")
AS_GIVEN = ValueType(lambda key, value: value, {})
_OWN_KEYS = {
    "share": Key(
        POSITIVE, "Its part of the particles, and its weight in the total. Default: equal."
    ),
    "density": Key(AS_GIVEN, "The density of its starting positions."),
}


@dataclass(frozen=True)
class Group:
    """One group. `keys` has the checked values of just those keys that it gives itself."""

    name: str
    keys: tuple[tuple[str, Any], ...]

    def identity(self) -> dict[str, Any]:
        """Just what decides its numbers, as plain data. A cell's id is made from it."""
        return {k: v.identity() if hasattr(v, "identity") else v for k, v in self.keys}


class Groups(tuple[Group, ...]):
    """A problem's groups, in their order."""

    __slots__ = ()

    @property
    def names(self) -> list[str]:
        return [group.name for group in self]

    def identity(self) -> list[dict[str, Any]]:
        return [group.identity() for group in self]

    def __str__(self) -> str:
        return shown(", ".join(self.names))


def group_keys(problem_keys: Mapping[str, Key]) -> dict[str, Key]:
    """The keys that a group may have."""
    names = [name for name in problem_keys if name not in SHARED_KEYS]
    return _OWN_KEYS | {name: replace(problem_keys[name], required=False) for name in names}


def named_groups(given: Any, keys: Mapping[str, Key], folder: Path) -> dict[str, dict[str, Any]]:
    """Each group's unchecked keys by its name, from a mapping, a list of names, or a table."""
    given = inline_yaml("groups", given)
    is_path = isinstance(given, str | os.PathLike)
    if is_path or (isinstance(given, Mapping) and isinstance(given.get("path"), str | os.PathLike)):
        pairs = _from_file({"path": given} if is_path else given, keys, folder)
    elif is_list(given):
        pairs = [_named(each) if isinstance(each, Mapping) else (each, {}) for each in given]
    else:
        pairs = list(mapping("groups", given, "{core: {share: 1}, periphery: {share: 4}}").items())
    if not 0 < len(pairs) <= MOST_GROUPS:
        raise InputError(f"groups has {len(pairs):,} entries. Give from 1 to {MOST_GROUPS:,}.")
    found: dict[str, dict[str, Any]] = {}
    for name, own in pairs:
        if (name := TEXT.convert("groups: a name", name).strip()) == TOTAL:
            raise InputError(f"groups: the name {TOTAL} stands for all groups together. Rename it.")
        if name in found:
            raise InputError(f"groups lists {shown(name)} more than once. Keep one.")
        where = f"groups.{shown(name)}"
        found[name] = dict(mapping(where, {} if own is None else own, "{share: 1, drift: 0.5}"))
        for key in (key for key in SHARED_KEYS if key in found[name]):
            raise InputError(f"{where}.{key} is common to all groups. Give it beside groups.")
    return found


def _from_file(
    given: Mapping[str, Any], keys: Mapping[str, Key], folder: Path
) -> list[tuple[Any, Any]]:
    """Read a table that has a column for the name and for each key, and a row for each group."""
    with located("groups."):
        file = read_keys(given, TABLE_FILE_KEYS)
    path = expanded_path("groups", file.pop("path"), folder)
    headers = {name: name for name in ("name", *keys)} | {GROUP: "name"}
    texts = ["name", *(name for name, key in keys.items() if not number_kind(key.type))]
    with located("groups: "):
        records = read_records(path, headers, texts, **file)
    for place, values in records:
        if "name" not in values:
            raise InputError(f"groups: {path} {place} has no name. Give it in a column name.")
    return [_named(values) for _, values in records]


def _named(row: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    if "name" not in row:
        raise InputError(
            "groups is a list, and an entry has no name. Write {core: {…}, periphery: {…}}. For an "
            "axis, put the list inside a group."
        )
    return row["name"], {key: value for key, value in row.items() if key != "name"}


def make_groups(given: Any, keys: Mapping[str, Key], alpha: float) -> Groups:
    """Check the groups of a problem whose own α is `alpha`. `keys` are those of `group_keys`."""
    if isinstance(given, Groups):
        return given
    groups = []
    for name, own in named_groups(given, keys, Path()).items():
        with located(f"groups.{shown(name)}."):
            unset = {key: None for key in UNSETTABLE if own.get(key, 0) is None}
            values = read_keys({k: v for k, v in own.items() if k not in unset}, keys)
            if {"asset_correlation", "correlation"} <= values.keys():
                raise both_correlations()
            values |= correlation_from_assets(values)
            values.pop("asset_correlation", None)
            if not isinstance(density := values.get("density"), Density) and "density" in values:
                values["density"] = make_density(density, values.get("alpha", alpha))
        if "reset" in unset:  # so it has no use for a rest that stands beside the groups
            values.setdefault("refractory", 0.0)
        groups.append(Group(name, tuple(sorted((values | unset).items()))))
    lacking = [group.name for group in groups if "share" not in dict(group.keys)]
    if 0 < len(lacking) < len(groups):
        raise InputError(
            f"groups.{shown(lacking[0])}.share is missing, and other groups have one. "
            "Give each a share, or none for equal ones."
        )
    return Groups(groups)
