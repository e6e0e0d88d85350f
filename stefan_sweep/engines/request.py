"""From the keys that users give, in a config, as flags or in Python, to a checked Simulation."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import ENGINES, LIMIT, NOISE
from stefan_sweep.inputs.values import Key, choice, label
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.parameters import declared_keys
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.simulation import Simulation

ENGINE = Key(
    choice([name for name in ENGINES if name != LIMIT]),
    "particles, grid (N = ∞) or binomial (any N, in law).",
    default="particles",
    always_stated=True,
)
METHOD_KEYS = {"engine": ENGINE, **declared_keys(Simulation)}
PARAMETER_KEYS = PROBLEM_KEYS | METHOD_KEYS


def build_simulation(problem: Problem, values: Mapping[str, Any]) -> Simulation:
    """The simulation that converted METHOD_KEYS ask for. A key that cannot apply is refused."""
    given = dict(values)
    name = given.pop("engine", ENGINE.default)
    engine = ENGINES[name]
    _check_abilities(name, problem.extensions | given)
    if (start := given.get("restart", 0.0)) >= problem.horizon:
        raise InputError(
            f"restart = {label(start)} is not before the horizon {label(problem.horizon)}. "
            "Choose an earlier time."
        )
    if start:
        _check_abilities(LIMIT, problem.extensions)
    if engine.schemes:
        _check_abilities(name, {"scheme": given.get("scheme", METHOD_KEYS["scheme"].default)})
        _check_mesh(given, start, problem.horizon)
    if "field" in given:
        given["field"] = _field(given["field"], start, problem)
    given.update(dict.fromkeys(() if engine.noisy else NOISE))
    return Simulation(problem, name, **given)


def build_limit(problem: Problem) -> Simulation:
    return build_simulation(problem, {"engine": LIMIT})


def _check_abilities(name: str, given: Mapping[str, Any]) -> None:
    for key, value in given.items():
        if not ENGINES[name].can(key, value):
            others = " or ".join(other for other, each in ENGINES.items() if each.can(key, value))
            raise InputError(
                f"{key} = {label(value)} does not apply to the engine {name}. "
                f"Leave it out{others and f', or use the engine {others}'}."
            )


def _check_mesh(values: Mapping[str, Any], start: float, horizon: float) -> None:
    chosen = [key for key in ("n", "times", "tolerance") if key in values]
    if not chosen:
        raise InputError("n is missing. Give the number of time steps, or times, or a tolerance.")
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each choose the mesh. Keep one of them.")
    if "n" in values:
        _check_steps(values["n"], values.get("grading", 1.0), start, horizon)
    elif "grading" in values:
        raise InputError(f"grading does not apply to a mesh chosen by {chosen[0]}. Leave it out.")
    elif "times" in values:
        _check_times(values["times"], start, horizon)


def _check_times(times: tuple[float, ...], start: float, horizon: float) -> None:
    if times[0] != start or times[-1] != horizon:
        raise InputError(
            f"times run from {label(times[0])} to {label(times[-1])}. "
            f"They must run from {label(start)} to the horizon, {label(horizon)}."
        )
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(
                f"times has {label(later)} after {label(earlier)}. List them in rising order."
            )


def _check_steps(n: int, grading: float, start: float, horizon: float) -> None:
    span = horizon - start
    first, last = span * (1 / n) ** grading, span * (1 - (1 - 1 / n) ** grading)
    if first <= max(1e-200, 1e-14 * start) or last <= 1e-14 * horizon:
        raise InputError(
            f"n = {n} with grading = {label(grading)} makes steps too short to tell apart. "
            "Lower n, or bring grading nearer to 1."
        )


def _field(values: Mapping[str, Any], start: float, problem: Problem) -> FieldRequest:
    for time in values["times"]:
        if not start <= time <= problem.horizon:
            raise InputError(
                f"field has the time {label(time)}, outside the run. "
                f"Choose times from {label(start)} to {label(problem.horizon)}."
            )
    x_max = values.get("x_max") or end_of_mass(problem)
    return FieldRequest(**{**values, "times": tuple(sorted(set(values["times"]))), "x_max": x_max})


@lru_cache(maxsize=1024)
def end_of_mass(problem: Problem) -> float:
    # The cap keeps a heavy tail from squeezing the front into one bin.
    bulk, tail = problem.density.quantile([0.99, 1 - 1e-8])
    end = min(tail, 5 * bulk) + 6 * math.sqrt(problem.horizon)
    return float(f"{1.05 * end:.2g}")  # rounded, since it is part of a cell's identity
