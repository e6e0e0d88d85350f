"""A problem's numbers by name, its density's among them, for the searches that vary them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.lists import number_kind
from stefan_sweep.inputs.values import shown, suggestion
from stefan_sweep.model.assets import CORRELATIONS
from stefan_sweep.model.parameters import declared_keys
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.simulation import Method

MODEL_NUMBERS = [name for name, key in PROBLEM_KEYS.items() if number_kind(key.type) == "number"]
# The names that a dataset has a use for. A density's number with one of them gets a prefix.
_TAKEN = {*PROBLEM_KEYS, *declared_keys(Method), "engine", "t", "x", "steps", "reference"}
_TAKEN |= {"metric", "rate"}


def name_of_density_number(key: str) -> str:
    """What a density's key is called among all numbers and axes: `shape`, or `density_x`."""
    return f"density_{key}" if key in _TAKEN else key


def number_called(problem: Problem, given: Any) -> str:
    """The name of one of a problem's numbers. `density_x` may be given as `x` or `density.x`."""
    if problem.groups:
        raise InputError(
            "groups cannot be searched or fitted, since that needs the limit of one population. "
            "Leave them out, or sweep over a list of values with the engine grid."
        )
    names = {name: name for name in MODEL_NUMBERS}
    if problem.physics:
        names = {name: name for name in numbers_of(problem)}
    for key in () if problem.physics else problem.density.numbers:
        for spelling in key, f"density.{key}", f"density_{key}":
            names.setdefault(spelling, name_of_density_number(key))
    if not isinstance(given, str) or given not in names:
        known = dict.fromkeys(name for name in names.values() if name not in CORRELATIONS)
        raise InputError(
            f"{shown(given)} is no number of this problem.{suggestion(given, known)} "
            f"Use one of: {', '.join(known)}."
        )
    return names[given]


def numbers_of(problem: Problem) -> dict[str, float | None]:
    """The value of each of a problem's numbers."""
    if problem.physics:
        return {**problem.physics.numbers, "horizon": problem.horizon}
    of_density = {name: problem.density.numbers[key] for key, name in _density_names(problem)}
    return {name: getattr(problem, name) for name in MODEL_NUMBERS} | of_density


def with_numbers(problem: Problem, values: Mapping[str, float]) -> Problem:
    """The problem with these values, whose names `number_called` gave. It is checked anew."""
    if problem.physics:
        free = {key: values.get(key, value) for key, value in problem.free_keys.items()}
        physics = problem.physics.with_numbers({k: values[k] for k in values if k not in free})
        return Problem.in_terms_of(physics, **free)
    own: dict[str, Any] = {name: value for name, value in values.items() if name in PROBLEM_KEYS}
    of_density = {key: values[name] for key, name in _density_names(problem) if name in values}
    with located("density."):
        density = problem.density.with_numbers(of_density, own.get("alpha", problem.alpha))
    return replace(problem, density=density, **own)


def _density_names(problem: Problem) -> Iterable[tuple[str, str]]:
    return ((key, name_of_density_number(key)) for key in problem.density.numbers)
