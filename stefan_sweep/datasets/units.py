"""The units of a problem in physical terms, as its results have them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stefan_sweep.datasets.coordinates import MEASURED_COORDINATES, PHYSICS_ATTRIBUTE
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.physics import Physics
from stefan_sweep.model.search import THRESHOLD, Search

if TYPE_CHECKING:
    import xarray as xr

    from stefan_sweep.study.study import Study


def _unit_of(name: str, physics: Physics, search: Search | None) -> str:
    """The unit of a variable or a coordinate, as pint reads it. It is empty for a pure number."""
    if search and name.startswith(THRESHOLD):
        name = search.key
    if key := physics.key(name.replace(f"{GROUP}_", f"{GROUP}.", 1)):
        return key.unit
    measure = VARIABLES[name].measure if name in VARIABLES else MEASURED_COORDINATES.get(name)
    return physics.units.get(measure, "") if measure else ""


def as_front(study: "Study", of_loss: "xr.Variable") -> "xr.Variable":
    """A freezing study's losses, or gaps between them, in metres: the front is α times the loss."""
    sizes = [len(study.axes[dim]) for dim in study.problem_dims]
    alphas = np.reshape([problem.alpha for problem in study.problems], sizes)
    return of_loss * type(of_loss)(study.problem_dims, alphas)


def add_units(
    dataset: "xr.Dataset", physics: Physics | None, large: Mapping[str, Any] | None = None
) -> None:
    """Name the physics, and give each variable its unit, in place. `large` ones are yet to come."""
    if not physics:
        return
    dataset.attrs[PHYSICS_ATTRIBUTE] = physics.kind
    for name, variable in [*dataset.variables.items(), *(large or {}).items()]:
        if unit := _unit_of(str(name), physics, Search.of(dataset.attrs)):
            variable.attrs["units"] = unit
