"""From the keys that users give, in a config, as flags or in Python, to a checked Simulation."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.engines import ENGINES, LIMIT
from stefan_sweep.inputs.values import (
    NON_NEGATIVE,
    POSITIVE,
    Key,
    ValueType,
    choice,
    label,
    object_schema,
    read_keys,
    real,
    sequence,
    whole,
)
from stefan_sweep.model.meshes import AdaptiveMesh, GivenMesh, GradedMesh, Mesh
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import FieldRequest, Simulation

STEPS = whole(1, 10**7)
TIMES = sequence(NON_NEGATIVE)
DEFAULTS: dict[str, Any] = {"engine": "particles", "scheme": "plain", "particles": 10**6, "seed": 1}

FIELD_KEYS = {
    "times": Key(TIMES, "The times at which to record u(t, x).", required=True),
    "x_max": Key(POSITIVE, "The right end of the x range. Default: where the mass ends."),
    "bins": Key(whole(1, 10**5), "The number of equal bins of [0, x_max]. Default 1000."),
}


def _read_field(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return {"times": TIMES.convert(key, value)}
    with located(f"{key}."):
        return read_keys(value, FIELD_KEYS)


PROBLEM_KEYS = {
    "alpha": Key(POSITIVE, "The strength α of the feedback.", required=True),
    "horizon": Key(POSITIVE, "The final time T.", required=True),
}
METHOD_KEYS = {
    "engine": Key(
        choice([name for name in ENGINES if name != LIMIT]),
        "particles (the default), grid (N = ∞) or binomial (any N, in law).",
    ),
    "scheme": Key(
        choice(["plain", "bridge"]),
        "plain (the default), or bridge, which also counts crossings between mesh times.",
    ),
    "grading": Key(POSITIVE, "The γ of the mesh t_m = T (m/n)^γ. Default 1."),
    "restart": Key(NON_NEGATIVE, "Start the scheme from the physical solution at this time."),
    "particles": Key(whole(1, 10**15), "The number N of particles. Default 1e6."),
    "n": Key(STEPS, "The number of time steps."),
    "tolerance": Key(real(least=1e-6), "In place of n: the tolerance of an adaptive mesh."),
    "seed": Key(whole(0, 2**63 - 1), "The seed of the random numbers. Default 1."),
    "times": Key(TIMES, "In place of n: the mesh's own times, from 0 to the horizon."),
    "field": Key(
        ValueType(_read_field, {"anyOf": [TIMES.schema, object_schema(FIELD_KEYS)]}),
        "The times at which to record the temperature field u(t, x).",
    ),
}


def build_simulation(problem: Problem, values: Mapping[str, Any]) -> Simulation:
    """The simulation that converted METHOD_KEYS ask for. A key that cannot apply is refused."""
    name = values.get("engine", DEFAULTS["engine"])
    takes = ENGINES[name].takes
    for key in values:
        if key != "engine" and key not in takes:
            able = " or ".join(other for other, engine in ENGINES.items() if key in engine.takes)
            raise InputError(
                f"{key} = {label(values[key])} does not apply to the engine {name}. "
                f"Leave it out, or use the engine {able}."
            )
    given = {key: value for key, value in DEFAULTS.items() if key in takes} | dict(values)
    start = given.get("restart", 0.0)
    if start >= problem.horizon:
        raise InputError(
            f"restart = {label(start)} is not before the horizon {label(problem.horizon)}. "
            "Choose an earlier time."
        )
    return Simulation(
        problem,
        name,
        _mesh(given, start, problem.horizon),
        given["scheme"],
        given.get("particles"),
        given.get("seed"),
        start or None,
        _field(given["field"], start, problem) if "field" in given else None,
    )


def _mesh(values: Mapping[str, Any], start: float, horizon: float) -> Mesh:
    chosen = [key for key in ("n", "times", "tolerance") if key in values]
    if not chosen:
        raise InputError("n is missing. Give the number of time steps, or times, or a tolerance.")
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each choose the mesh. Keep one of them.")
    if "n" in values:
        return _graded_mesh(values["n"], values.get("grading", 1.0), start, horizon)
    if "grading" in values:
        raise InputError(f"grading does not apply to a mesh chosen by {chosen[0]}. Leave it out.")
    if "tolerance" in values:
        return AdaptiveMesh(values["tolerance"])
    times = values["times"]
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
    return GivenMesh(times)


def _graded_mesh(n: int, grading: float, start: float, horizon: float) -> GradedMesh:
    span = horizon - start
    first, last = span * (1 / n) ** grading, span * (1 - (1 - 1 / n) ** grading)
    if first <= max(1e-200, 1e-14 * start) or last <= 1e-14 * horizon:
        raise InputError(
            f"n = {n} with grading = {label(grading)} makes steps too short to tell apart. "
            "Lower n, or bring grading nearer to 1."
        )
    return GradedMesh(n, grading)


def _field(values: Mapping[str, Any], start: float, problem: Problem) -> FieldRequest:
    for time in values["times"]:
        if not start <= time <= problem.horizon:
            raise InputError(
                f"field has the time {label(time)}, outside the run. "
                f"Choose times from {label(start)} to {label(problem.horizon)}."
            )
    x_max = values.get("x_max") or end_of_mass(problem)
    return FieldRequest(tuple(sorted(set(values["times"]))), x_max, values.get("bins", 1000))


@lru_cache(maxsize=1024)
def end_of_mass(problem: Problem) -> float:
    # The cap keeps a heavy tail from squeezing the front into one bin.
    bulk, tail = problem.density.quantile([0.99, 1 - 1e-8])
    end = min(tail, 5 * bulk) + 6 * math.sqrt(problem.horizon)
    return float(f"{1.05 * end:.2g}")  # rounded, since it is part of a cell's identity
