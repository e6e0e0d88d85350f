"""What all problems in physical terms share: how their keys are read, and their units."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, ClassVar, Self

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.values import Key, check_names, mapping, shown
from stefan_sweep.inputs.yaml_file import inline_yaml
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.exposures import is_one_number
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.groups import named_groups

_WITH_UNIT = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)? *(°?[CK]|[cm]?m|m?[sV]|Hz)")


class Measure(Enum):
    """What a result measures, which decides its unit."""

    TIME = auto()
    ROOT_OF_TIME = auto()
    LENGTH = auto()
    RATE = auto()
    FIELD = auto()


def check_plain(key: str, value: Any) -> None:
    """Refuse text such as `10 K`, and a quantity of pint, Astropy or Brian2."""
    for each in value if isinstance(value, list | tuple) else ():
        check_plain(key, each)
    if "quantity" in type(value).__name__.lower() or (
        isinstance(value, str) and _WITH_UNIT.fullmatch(value)
    ):
        raise InputError(
            f"{key} carries a unit. Give a plain number: in SI units for freezing, and in ms, mV "
            "or Hz for neurons."
        )


@dataclass(frozen=True, eq=False)
class Physics(ABC):
    """The checked keys of one block, such as `freezing`. Its `groups` are known by their names.

    `values` has just the keys that were given. A group's own are called as in `E.tau_m`.
    """

    values: Mapping[str, Any]
    groups: tuple[str, ...] = ()

    kind: ClassVar[str]
    # The block as a key of a study or a flag, and an example of its value.
    block: ClassVar[Key]
    example: ClassVar[str]
    keys: ClassVar[Mapping[str, Key]]
    group_keys: ClassVar[Mapping[str, Key]] = {}
    # The keys that take a table in place of a number.
    table_keys: ClassVar[Collection[str]]
    # The model's keys that may stand beside the block. It sets or excludes all others.
    free_keys: ClassVar[Collection[str]]
    # What a word of the model stands for, should a message have to use it.
    meanings: ClassVar[Mapping[str, str]]
    units: ClassVar[Mapping[Measure, str]]
    # How many of the unit of a rate make one in a unit of time.
    rate_scale: ClassVar[float] = 1.0
    # The field's name, that of its axis, and the keys for the two ends of that.
    field_name: ClassVar[str] = "temperature"
    axis_name: ClassVar[str] = "x"
    end_keys: ClassVar[tuple[str, str]] = ("x_min", "x_max")

    @classmethod
    def read(cls, given: Any) -> Self:
        """Check a block that has one value for each key."""
        typed, groups = cls.flattened(given, Path())
        with located(f"{cls.kind}."):
            return cls({k: cls.read_value(k, v, groups, Path()) for k, v in typed.items()}, groups)

    @classmethod
    def flattened(cls, given: Any, folder: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
        """A block's unchecked values, named as in `values`, and the names of its groups."""
        given = mapping(cls.kind, inline_yaml(cls.kind, given), cls.example)
        typed = {name: value for name, value in given.items() if value is not None}
        with located(f"{cls.kind}."):
            check_names(typed, cls.keys)
            has_groups = "groups" in typed
            groups = named_groups(typed.pop("groups"), cls.group_keys, folder) if has_groups else {}
            for name, own in groups.items():
                with located(f"groups.{shown(name)}."):
                    check_names(own, cls.group_keys)
                typed |= {f"{name}.{key}": value for key, value in own.items()}
        return typed, tuple(groups)

    @classmethod
    def key(cls, name: str) -> Key | None:
        """The declaration of a key of the block or of one of its groups, if it has that."""
        group, _, key = name.rpartition(".")
        return (cls.group_keys if group else cls.keys).get(key)

    @classmethod
    def read_value(cls, name: str, given: Any, groups: Sequence[str], folder: Path) -> Any:
        """Check one value. A path is relative to `folder`."""
        check_plain(name, given)
        if name in cls.table_keys and not is_one_number(given):
            return cls.read_table(name, given, groups, folder)
        return cls.key(name).type.convert(shown(name), given)  # type: ignore[union-attr]

    @classmethod
    @abstractmethod
    def read_table(cls, name: str, given: Any, groups: Sequence[str], folder: Path) -> Any:
        """Read the table of one of the `table_keys`."""

    @classmethod
    def check_beside(cls, model_keys: Collection[str]) -> None:
        """Refuse those of the model's keys that are not free."""
        for key in (key for key in model_keys if key not in cls.free_keys):
            remedy = f"Put it inside {cls.kind}" if key in cls.keys else "Leave it out"
            raise InputError(
                f"{key} does not go beside {cls.kind}, which sets the model's keys itself. "
                f"{remedy}, or state the whole problem in the model's keys."
            )

    @abstractmethod
    def model_keys(self, horizon: float) -> dict[str, Any]:
        """The arguments of the `Problem` that it stands for."""

    @property
    def numbers(self) -> dict[str, float]:
        """The values that a search may vary: the numbers that were given, and the defaults."""
        defaults = {name: key.default for name, key in self.keys.items()}
        return {k: v for k, v in (defaults | dict(self.values)).items() if type(v) is float}

    def with_numbers(self, values: Mapping[str, float]) -> Self:
        checked = {k: self.read_value(k, v, self.groups, Path()) for k, v in values.items()}
        return replace(self, values={**self.values, **checked})

    @abstractmethod
    def note_doubtful_units(self, horizon: float | None) -> None:
        """Warn of numbers that seem to be in another unit. Steady rates have no horizon."""

    def check_has_loss(self, key: str) -> None:  # noqa: B027 (as a rule it has one)
        """Refuse a key that asks about the loss, if that has no physical meaning."""

    def explained(self, message: str) -> str:
        """A message of the model's, followed by what its words stand for."""
        used = [k for k in self.meanings if re.search(rf"\b{k}\b", message)]
        meanings = "; ".join(f"{word} is {self.meanings[word]}" for word in used)
        return f"{message} With {self.kind}, {meanings}." if used else message

    def field_defaults(self) -> dict[str, Any]:
        """The keys that a field has unless the user gives them."""
        return {}

    def field_ends(self, x_min: float, x_max: float) -> tuple[float, float]:
        """The ends of the model's x as those of the field's own axis, or the other way round."""
        return x_min, x_max

    @abstractmethod
    def check_field(self, request: FieldRequest) -> None:
        """Refuse bins that begin within the mass, since the first takes all that lies before it."""

    @abstractmethod
    def field(self, u: Floats, request: FieldRequest, times: Floats, horizon: float) -> Floats:
        """The field in its unit, from u at these times. Both have the shape (..., time, bin)."""
