"""The shocks of a study. Its axis and its dataset know them by their names."""

from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.lists import sequence
from stefan_sweep.inputs.values import ValueType
from stefan_sweep.model.shock import SHOCK, Shock, is_one_shock, make_shock

# Files are read once the config's folder is known.
AS_GIVEN = ValueType(lambda key, value: value, sequence(SHOCK).schema)


class Shocks:
    """Reads a study's shocks, and gives each different one a name of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.named: dict[str, Shock] = {}
        self._names: dict[Shock, str] = {}

    def add(self, key: str, given: Any) -> str:
        """Read one shock, and return its name. Shocks with the same knots have the same name."""
        shock = make_shock(key, given, self.folder)
        if shock not in self._names:
            name = f"{shock} ({len(self.named) + 1})" if shock.name in self.named else shock.name
            self._names[shock], self.named[name] = name, shock
        return self._names[shock]

    def read(self, given: Any) -> str | tuple[str, ...]:
        """Read a study's key `shock`, and return one name or an axis of names."""
        if is_one_shock(given):
            return self.add("shock", given)
        names: list[str] = []
        for number, each in enumerate(given, 1):
            if (name := self.add(f"shock.{number}", each)) in names:
                raise InputError(f"shock lists the knots of {name} more than once. Keep one.")
            names.append(name)
        return tuple(names)
