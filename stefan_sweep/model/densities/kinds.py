"""The table of the kinds of density, and the way from a description to its density.

A new kind is a subclass of `Density` and an entry in `KINDS`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.values import read_keys, shown, suggestion
from stefan_sweep.model.densities.base import Density
from stefan_sweep.model.densities.formulas import Exponential, Gamma, Monomial, Point, Uniform
from stefan_sweep.model.densities.from_files import Samples, Tabulated
from stefan_sweep.model.densities.mixture import WEIGHT, Mixture
from stefan_sweep.model.densities.scipy_law import ScipyLaw, continuous_laws
from stefan_sweep.model.densities.text_form import describe_density

_FORMULAS = Gamma, Monomial, Exponential, Uniform, Point
KINDS: dict[str, type[Density]] = {
    density.kind: density for density in (*_FORMULAS, Mixture, Tabulated, Samples, ScipyLaw)
}


def make_density(description: Any, alpha: float, folder: Path = Path()) -> Density:
    """Make the density of a description, of its text form, or of a Python object.

    Only a monomial depends on `alpha`. Paths are relative to `folder`.
    """
    given = describe_density(description)
    with located("density."):
        return build_density(given, alpha, folder)


def build_density(given: Mapping[str, Any], alpha: float, folder: Path) -> Density:
    """Check a description's keys and build its density, and in a mixture each component's."""
    density, parameters = find_kind(given)
    values = read_keys(parameters, density.keys_for(parameters))
    if density is not Mixture:
        return density.build(values, alpha, folder)
    weights, densities = [], []
    for number, part in enumerate(values["components"], 1):
        with located(f"components.{number}."):
            weighted = "weight" in part
            weights.append(WEIGHT.type.convert("weight", part.pop("weight")) if weighted else None)
            densities.append(build_density(part, alpha, folder))
    return Mixture.of(weights, densities)


def depends_on_alpha(description: Any) -> bool:
    """Tell whether the density changes with α, as a monomial does, even within a mixture."""
    given = describe_density(description)
    parts = given.get("components", ()) if given.get("kind") == Mixture.kind else ()
    return given.get("kind") == Monomial.kind or any(map(depends_on_alpha, parts))


def find_kind(given: Mapping[str, Any]) -> tuple[type[Density], dict[str, Any]]:
    """Return the class that a description names, and the description's other keys."""
    parameters = dict(given)
    remedy = f"one of: {', '.join(KINDS)}, or the name of a continuous law in scipy.stats."
    if "kind" not in parameters:
        raise InputError(f"kind is missing. Add {remedy}")
    kind = parameters.pop("kind")
    if isinstance(kind, str) and kind in KINDS:
        return KINDS[kind], parameters
    if isinstance(kind, str) and kind in continuous_laws():
        if parameters.setdefault("name", kind) != kind:
            raise InputError(f"name = {shown(given['name'])} contradicts kind = {kind}. Remove it.")
        return ScipyLaw, parameters
    hint = suggestion(kind, [*KINDS, *continuous_laws()])
    raise InputError(f"kind = {shown(kind)} is not known.{hint} Use {remedy}")
