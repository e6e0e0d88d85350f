"""A parameter is declared once, as a field of Problem or of Method.

Its config key, flag, Python argument, schema, axis, label and part in a cell's id follow from that.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, fields
from functools import cache
from typing import Any, TypeVar

from stefan_sweep.inputs.values import Key, ValueType

Documented = TypeVar("Documented")


def parameter(type: ValueType, description: str, default: Any = MISSING, **traits: Any) -> Any:
    """Declare a dataclass's field as a key. `traits` are further fields of `Key`.

    A key with no default is required, and is None until it is given. Any other can be given only
    by its name.
    """
    required = default is MISSING
    key = Key(type, description, required, None if required else default, **traits)
    return field(default=key.default, kw_only=not required, metadata={"key": key})


@cache
def declared_keys(owner: Any) -> dict[str, Key]:
    """The keys that a dataclass declares, in the order of its fields."""
    return {each.name: each.metadata["key"] for each in fields(owner) if each.metadata}


def documenting(keys: Mapping[str, Key]) -> Callable[[Documented], Documented]:
    """A decorator that puts the keys' help in place of {keys} in a docstring."""

    def fill(owner: Documented) -> Documented:
        if owner.__doc__:  # PYTHONOPTIMIZE=2 leaves none
            entries = (
                f"{name}\n{textwrap.indent(textwrap.fill(key.help, 88), '    ')}"
                for name, key in keys.items()
            )
            owner.__doc__ = inspect.cleandoc(owner.__doc__).replace("{keys}", "\n".join(entries))
        return owner

    return fill


def stated_values(owner: Any) -> dict[str, Any]:
    """The values that identify an object. Defaults are left out, so a new key changes no old id."""
    keys = declared_keys(owner.__class__).items()
    return {name: value for name, key in keys if key.is_stated(value := getattr(owner, name))}
