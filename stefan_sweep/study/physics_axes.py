"""A study's block of physical keys, such as `freezing`. A list inside it is an axis."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.lists import number_kind, value_or_axis
from stefan_sweep.inputs.values import TEXT, Key, ValueType, object_schema, shown
from stefan_sweep.model.groups import AS_GIVEN
from stefan_sweep.model.physics import PHYSICS, Physics
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.study.group_axes import GroupSettings
from stefan_sweep.study.named_axes import Tables
from stefan_sweep.study.thresholds import or_threshold


def _block_key(kind: type[Physics]) -> Key:
    """The key of a study that holds this block. Its values are read once their folder is known."""

    def with_axes(keys: Mapping[str, Key]) -> dict[str, Any]:
        types = {k: or_threshold(value_or_axis(v.type)) for k, v in keys.items() if _is_number(v)}
        return object_schema({k: replace(v, type=types.get(k, v.type)) for k, v in keys.items()})

    schema = with_axes(kind.keys)
    for name in kind.table_keys:
        schema["properties"][name]["anyOf"].append({"type": ["string", "array", "object"]})
    if kind.group_keys:
        one = with_axes(kind.group_keys) | {"type": ["object", "null"]}
        forms = [{"type": "object", "additionalProperties": one}, {"type": "array"}, TEXT.schema]
        schema["properties"]["groups"]["anyOf"] = forms
    return replace(kind.block, type=ValueType(AS_GIVEN.convert, schema))


def _is_number(key: Key) -> bool:
    return bool(number_kind(key.type))


BLOCK_KEYS = {name: _block_key(kind) for name, kind in PHYSICS.items()}


class _BlockTables(Tables[Any]):
    """The values of a key that may be a table."""

    def __init__(self, kind: type[Physics], key: str, groups: list[str], folder: Path) -> None:
        super().__init__(key, kind.keys[key].type, groups or [""], folder)
        self._kind, self._names_of_groups = kind, groups

    def _make(self, where: str, given: Any) -> Any:
        return self._kind.read_table(self.key, given, self._names_of_groups, self.folder)


class PhysicsAxes(GroupSettings):
    """Reads a study's block, and makes the problem of each run.

    `settings` has each value or axis of the block and of its groups. A table is known by its name.
    """

    def __init__(self, kind: type[Physics], given: Any, folder: Path) -> None:
        typed, names = kind.flattened(given, folder)
        self.kind, self.names, self.settings = kind, list(names), {}
        self._tables = {key: _BlockTables(kind, key, self.names, folder) for key in kind.table_keys}
        with located(f"{kind.kind}."):
            for name, value in typed.items():
                self.settings[name] = self._read(name, value)

    def _read(self, name: str, given: Any) -> Any:
        if name in self._tables and (self._tables[name].is_table(given) or len(self.names) < 2):
            return self._tables[name].read(given)
        key, (group, _, own) = self.kind.key(name), name.rpartition(".")
        assert key
        with located(group and f"groups.{shown(group)}."):
            value = (value_or_axis(key.type) if _is_number(key) else key.type).convert(own, given)
            if type(value) is tuple and group:
                self.check_names_axis(group, own)
        if type(value) is tuple and name in self._tables:
            raise InputError(
                f"{name} is a list of numbers, which may be an axis, or one for each group. Give "
                "each group its own, as a number or an axis. Or give a matrix."
            )
        return value

    @property
    def case_keys(self) -> list[str]:
        own = [name for name, key in self.kind.keys.items() if _is_number(key)]
        return own + [f"{name}.{key}" for name in self.axis_names for key in self.kind.group_keys]

    def is_table(self, name: str, value: Any) -> bool:
        return name in self._tables and value in self._tables[name].named

    def problem(self, values: Mapping[str, Any]) -> Problem:
        """The problem of one run. `values` has that run's value of each setting and other key."""
        own = {name: value for name, value in values.items() if self.kind.key(name)}
        with located(f"{self.kind.kind}."):
            for name, value in own.items():
                if self.is_table(name, value):
                    own[name] = self._tables[name].named[value]
                else:  # a case's numbers have not been checked yet
                    own[name] = self.kind.read_value(name, value, self.names, Path())
            physics = self.kind(own, tuple(self.names))
        free = {k: v for k, v in values.items() if k in PROBLEM_KEYS and k not in own}
        return Problem.in_terms_of(physics, **free)
