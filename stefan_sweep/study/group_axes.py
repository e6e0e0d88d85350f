"""The groups of a study. A list inside one is an axis, which is called as in `core.drift`."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.lists import number_kind, value_or_axis
from stefan_sweep.inputs.values import TEXT, ValueType, object_schema, read_keys, shown
from stefan_sweep.model.densities.from_files import TABLE_FILE_KEYS
from stefan_sweep.model.groups import AS_GIVEN, UNSETTABLE, Groups, make_groups, named_groups
from stefan_sweep.model.problem import GROUP_KEYS
from stefan_sweep.study.density_axes import DENSITIES, Densities
from stefan_sweep.study.named_axes import FUNCTIONS, Functions

_KEYS = {name: replace(key, type=value_or_axis(key.type)) for name, key in GROUP_KEYS.items()}
_KEYS["density"] = replace(_KEYS["density"], type=DENSITIES)
_KEYS |= {name: replace(_KEYS[name], type=each) for name, each in FUNCTIONS.items()}
# The name of an axis is also that of a folder in the dataset.
_NAME_OF_AXIS = r"[^\W_][\w .+-]{0,79}"

_ONE: dict[str, Any] = object_schema(_KEYS | {"density": GROUP_KEYS["density"]}) | {
    "type": ["object", "null"]
}
_ONE["properties"]["reset"]["anyOf"] = [*_KEYS["reset"].type.schema["anyOf"], {"type": "null"}]
_FORMS = [{"type": "object", "additionalProperties": _ONE}, {"type": "array"}, TEXT.schema]
GROUPS = ValueType(AS_GIVEN.convert, {"anyOf": [*_FORMS, object_schema(TABLE_FILE_KEYS)]})


def is_of_group(label: str) -> bool:
    """Whether the name of an axis, or of a key of the cases, is that of a group's key."""
    return "." in label


class GroupSettings:
    """The `names` of a study's groups. `settings` has each one's values and axes, as `E.drift`."""

    names: list[str]
    settings: dict[str, Any]

    @property
    def axis_names(self) -> list[str]:
        """The groups whose names can be a part of an axis's."""
        return [name for name in self.names if re.fullmatch(_NAME_OF_AXIS, name)]

    @staticmethod
    def check_names_axis(name: str, key: str) -> None:
        if not re.fullmatch(_NAME_OF_AXIS, name):
            raise InputError(
                f"{key} is a list, and the group's name cannot name an axis. Use up to 80 "
                "letters, digits, spaces and _ . + -, and begin with a letter or a digit."
            )

    def fixed_numbers(self, varied: Collection[str]) -> dict[str, list[float]]:
        """For each key of which some group has one number, those of all groups, or else NaN."""
        fixed = {k: v for k, v in self.settings.items() if type(v) is float and k not in varied}
        keys = dict.fromkeys(name.rpartition(".")[2] for name in fixed if is_of_group(name))
        return {key: [fixed.get(f"{name}.{key}", math.nan) for name in self.names] for key in keys}


class GroupAxes(GroupSettings):
    """Reads a study's groups, and makes them for each run."""

    def __init__(self, given: Any, folder: Path) -> None:
        self.settings = {}
        self._own: dict[str, tuple[list[str], Densities | None, dict[str, Functions]]] = {}
        self._made: dict[tuple[Any, ...], Groups] = {}
        for name, own in named_groups(given, GROUP_KEYS, folder).items():
            with located(f"groups.{shown(name)}."):
                self._read(name, own, folder)
        self.names = list(self._own)

    def _read(self, name: str, given: dict[str, Any], folder: Path) -> None:
        unset = {key: None for key in UNSETTABLE if given.get(key, 0) is None}
        values = read_keys({k: v for k, v in given.items() if k not in unset}, _KEYS)
        densities = Densities(folder) if "density" in values else None
        if densities:
            values |= densities.read(values.pop("density"), {})
        functions = {key: Functions(key, folder) for key in FUNCTIONS if key in values}
        values |= {key: each.read(values[key]) for key, each in functions.items()}
        for key in (key for key, value in values.items() if type(value) is tuple):
            self.check_names_axis(name, key)
        self.settings |= {f"{name}.{key}": value for key, value in (values | unset).items()}
        self._own[name] = list(values | unset), densities, functions

    @property
    def case_keys(self) -> list[str]:
        """The groups' numbers that a study's cases may give."""
        usual = [key for key in GROUP_KEYS if number_kind(GROUP_KEYS[key].type)]
        named = self.axis_names
        own = {name: [key for key in self._own[name][0] if key not in _KEYS] for name in named}
        return [f"{name}.{key}" for name in named for key in usual + own[name]]

    def at(self, varied: Mapping[str, Any], alpha: float) -> Groups:
        """The groups of one run. `varied` has its value of each setting that is not fixed."""
        if (point := (alpha, *varied.items())) not in self._made:
            values: dict[str, dict[str, Any]] = {name: {} for name in self.names}
            for setting, value in (self.settings | dict(varied)).items():
                name, _, key = setting.rpartition(".")
                values[name][key] = value
            for name, (_, densities, functions) in self._own.items():
                own = values[name]
                values[name] = {key: own[key] for key in own if key in _KEYS}
                if densities:
                    with located(f"groups.{shown(name)}."):
                        values[name]["density"] = densities.at({"alpha": alpha} | own)
                values[name] |= {key: each.named[own[key]] for key, each in functions.items()}
            self._made[point] = make_groups(values, GROUP_KEYS, alpha)
        return self._made[point]
