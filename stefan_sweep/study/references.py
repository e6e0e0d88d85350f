"""What a study's errors are measured against: a finer mesh, the limit, or the grid."""

from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import ValueType, shown
from stefan_sweep.model.simulation import STEPS


class Reference(str):
    """One value of the key `reference`, which is also its label in a dataset."""

    @property
    def is_limit(self) -> bool:
        """Whether it is the physical solution."""
        return self == LIMIT_REFERENCE

    @property
    def is_grid(self) -> bool:
        """Whether it is the run's own mesh with N = ∞, against which an error is all noise."""
        return self == GRID_REFERENCE

    @property
    def is_fine_mesh(self) -> bool:
        """Whether it is the run's method on a finer mesh. The label is then its number of steps."""
        return self.isdigit()


LIMIT_REFERENCE, GRID_REFERENCE = _NAMED = Reference("limit"), Reference("grid")


def _read(key: str, value: Any) -> Reference:
    if value in _NAMED:
        return Reference(value)
    if not str(value).strip()[:1].isalpha():
        return Reference(STEPS.convert(key, value))
    raise InputError(f"{key} = {shown(value)} is not known. Use a number of steps, limit or grid.")


REFERENCE = ValueType(_read, {"anyOf": [STEPS.schema, {"enum": list(_NAMED)}]})
