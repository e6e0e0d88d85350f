"""A shock s(t), which moves all particles alike."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.values import ValueType
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.knots import KnotReader, Knots

NONE = "none"
SHOCK_KNOTS = KnotReader(
    x="t",
    y="s",
    x_noun="time",
    y_noun="shock",
    x_column=Wanted("t", ("t", "time"), "t_column"),
    y_column=Wanted("the shock", ("s", "shock"), "column", is_signed=True),
    example="[[0, 0], [0.3, -0.4]]",
    remedy_for_step="For a sudden move, make one t a little later.",
    remedy_for_start="Subtract that from every value, or move the density instead.",
)


@dataclass(frozen=True)
class Shock:
    """A function s(t) with s(0) = 0: linear between its knots, and constant after the last.

    `times` rise from 0, and `values` has s at each. The object holds its knots, so a worker needs
    no file, and it compares by their digest.
    """

    digest: str
    times: Floats = field(compare=False, repr=False)
    values: Floats = field(compare=False, repr=False)
    name: str = field(compare=False)

    def __str__(self) -> str:
        return self.name

    def at(self, t: Any) -> Any:
        """Return s(t), for a time or an array of times."""
        return np.interp(t, self.times, self.values)

    def identity(self) -> dict[str, Any]:
        """Return just what decides the values of s, as plain data. A cell's id is made from it."""
        return {"knots": len(self.times), "digest": self.digest}


def make_shock(key: str, given: Any, folder: Path = Path()) -> Shock:
    """Make a shock from its knots, in any form that `KnotReader` takes. `none` gives s = 0."""
    if isinstance(given, Shock):
        return given
    if isinstance(given, str) and given == NONE:
        return Shock(*Knots.through(np.zeros((1, 2)), NONE))
    return Shock(*SHOCK_KNOTS.read(key, given, folder))


SHOCK = ValueType(make_shock, SHOCK_KNOTS.schema)
