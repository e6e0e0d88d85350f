"""A study's shocks, feedback laws and matrices. Its axes and its dataset know them by name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.lists import is_list, sequence, value_or_axis
from stefan_sweep.inputs.values import REAL, ValueType
from stefan_sweep.model.exposures import MATRIX, Matrix, is_one_number, make_matrix
from stefan_sweep.model.groups import AS_GIVEN
from stefan_sweep.model.knots import is_one_function
from stefan_sweep.model.own_feedback import FEEDBACK, make_feedback
from stefan_sweep.model.shock import SHOCK, make_shock

Value = TypeVar("Value")

# Files are read once the config's folder is known.
FUNCTIONS = {
    key: ValueType(AS_GIVEN.convert, sequence(one).schema)
    for key, one in {"shock": SHOCK, "feedback": FEEDBACK}.items()
}
MATRICES = ValueType(
    AS_GIVEN.convert, {"anyOf": [*sequence(MATRIX).schema["anyOf"][:2], sequence(REAL).schema]}
)


class NamedValues(ABC, Generic[Value]):
    """Reads the values of one key, and gives each different one a name of its own."""

    def __init__(self, key: str, folder: Path) -> None:
        self.key, self.folder = key, folder
        self.named: dict[str, Value] = {}
        self._names: dict[Value, str] = {}

    @abstractmethod
    def _make(self, where: str, given: Any) -> Value: ...

    @abstractmethod
    def _is_one(self, given: Any) -> bool:
        """Tell one value, which may itself be a list, from a list of them."""

    def add(self, where: str, given: Any) -> Any:
        """Read one value, and return its name. Equal values have the same name."""
        value = self._make(where, given)
        if value not in self._names:
            name = f"{value} ({len(self.named) + 1})" if str(value) in self.named else str(value)
            self._names[value], self.named[name] = name, value
        return self._names[value]

    def read(self, given: Any) -> Any:
        """Read a study's key, and return one name or an axis of names."""
        if self._is_one(given):
            return self.add(self.key, given)
        names: list[str] = []
        for number, each in enumerate(given, 1):
            if not isinstance(name := self.add(f"{self.key}.{number}", each), str):
                raise InputError(f"{self.key} lists both tables and numbers. Keep one kind.")
            if name in names:
                what = (
                    "the entries of " if isinstance(self.named[name], Matrix) else "the knots of "
                )
                what *= not isinstance(self.named[name], str)
                raise InputError(f"{self.key} lists {what}{name} more than once. Keep one.")
            names.append(name)
        return tuple(names)


class Functions(NamedValues[Any]):
    """The shocks or the feedback laws of a study, or of one of its groups."""

    def _make(self, where: str, given: Any) -> Any:
        return (make_shock if self.key == "shock" else make_feedback)(where, given, self.folder)

    def _is_one(self, given: Any) -> bool:
        return is_one_function(given)


class Tables(NamedValues[Value]):
    """A key's tables, which are lists of rows. With one group a number will do, and has no name."""

    def __init__(self, key: str, number: ValueType, groups: Sequence[str], folder: Path) -> None:
        super().__init__(key, folder)
        self.number, self.groups = number, groups

    def _is_one(self, given: Any) -> bool:
        first: Any = next(iter(given), 0) if is_list(given) else 0
        return is_one_number(first) or (is_list(first) and not is_list(next(iter(first), 0)))

    def is_table(self, given: Any) -> bool:
        """Tell one table or several from a number, a list of numbers and a range."""
        first = next(iter(given), None) if is_list(given) else given
        is_range = isinstance(given, Mapping) and "from" in given
        return not (is_range or is_one_number(first))

    def add(self, where: str, given: Any) -> Any:
        if len(self.groups) == 1 and is_one_number(given):
            return self.number.convert(where, given)
        return super().add(where, given)

    def read(self, given: Any) -> Any:
        if len(self.groups) == 1 and not self.is_table(given):
            return value_or_axis(self.number).convert(self.key, given)
        return super().read(given)


class Matrices(Tables[Matrix]):
    """The exposures or the noise exposures of these `groups`."""

    def _make(self, where: str, given: Any) -> Matrix:
        return make_matrix(where, given, self.groups, self.number, self.folder)
