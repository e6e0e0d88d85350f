"""The shocks of a study. Its axis and its dataset know them by their names."""

from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import ValueType, sequence
from stefan_sweep.model.shock import SHOCK, Shock, is_one_shock, make_shock

# Files are read once the config's folder is known.
AS_GIVEN = ValueType(lambda key, value: value, sequence(SHOCK).schema)


def read_shocks(given: Any, folder: Path) -> tuple[str | tuple[str, ...], dict[str, Shock]]:
    """The name, or an axis of names, and the shock of each name."""
    is_one = is_one_shock(given)
    named: dict[str, Shock] = {}
    for number, each in enumerate([given] if is_one else given, 1):
        shock = make_shock("shock" if is_one else f"shock.{number}", each, folder)
        if shock in named.values():
            raise InputError(f"shock lists the knots of {shock} more than once. Keep one.")
        named[f"{shock} ({number})" if shock.name in named else shock.name] = shock
    return next(iter(named)) if is_one else tuple(named), named
