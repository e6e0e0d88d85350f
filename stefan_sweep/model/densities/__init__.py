"""Densities of the starting position, and how users name them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stefan_sweep.errors import InputError, located
from stefan_sweep.model.densities.base import Density, Floats
from stefan_sweep.model.densities.formulas import Exponential, Gamma, Monomial, Uniform
from stefan_sweep.values import choice, mapping, read_keys

__all__ = ["KINDS", "Density", "Floats", "describe_density", "make_density"]

KINDS: dict[str, type[Density]] = {
    density.kind: density for density in (Gamma, Monomial, Exponential, Uniform)
}


def describe_density(description: str | Mapping[str, Any]) -> dict[str, Any]:
    """The config's form of a description: `gamma:shape=2` becomes {kind: gamma, shape: "2"}."""
    if not isinstance(description, str):
        return dict(mapping("density", description, "{kind: gamma, shape: 1.5, scale: 0.5}"))
    kind, _, rest = description.partition(":")
    pairs = [pair.partition("=") for pair in rest.split(",") if pair.strip()]
    return {"kind": kind.strip()} | {name.strip(): value.strip() for name, _, value in pairs}


def make_density(
    description: str | Mapping[str, Any], alpha: float, folder: Path = Path()
) -> Density:
    """The density that a description names. Its paths are relative to `folder`."""
    given = describe_density(description)
    with located("density."):
        if "kind" not in given:
            raise InputError(f"kind is missing. Add one of: {', '.join(KINDS)}.")
        density = KINDS[choice(KINDS).convert("kind", given.pop("kind"))]
        return density.build(read_keys(given, density.keys), alpha, folder)
