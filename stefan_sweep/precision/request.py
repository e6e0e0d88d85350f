"""From the keys that users give with `precision` to a checked estimate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import GRID, PARTICLES, costs, pairs, rungs
from stefan_sweep.engines.costs import REFINEMENT
from stefan_sweep.engines.request import (
    METHOD_KEYS,
    build_limit,
    build_simulation,
    check_levels,
    given_risks,
)
from stefan_sweep.inputs.values import choice, duration, label
from stefan_sweep.model.network import NETWORK_KEYS
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.risks import GOAL_KEYS, RISK_KEYS, Goal
from stefan_sweep.model.simulation import Repeats, Rung, Simulation

# An estimate begins with so many rungs, since two corrections show how fast they shrink.
FIRST_RUNGS = 3
_MOST_PARTICLES = 10**5
_COARSEST_MESHES = rungs.PERIODS * REFINEMENT ** np.arange(4)

ESTIMATE_KEYS = {
    **RISK_KEYS,
    **GOAL_KEYS,
    "precision": replace(
        GOAL_KEYS["precision"],
        description="Each 95% interval is to lie within this share of its value.",
        required=False,
        default=0.05,
    ),
    "particles": replace(
        METHOD_KEYS["particles"],
        description="The number N of particles. Without it, N = ∞.",
        default=None,
    ),
    "engine": replace(
        METHOD_KEYS["engine"],
        type=choice([GRID, PARTICLES]),
        description="grid (N = ∞) or particles. It follows from particles, and need not be given.",
        default=None,
    ),
    "seed": METHOD_KEYS["seed"],
}


def build_estimate(problem: Problem, values: Mapping[str, Any]) -> Simulation:
    """The estimate that a user's keys ask for. `values` are converted ones."""
    if "scenario" in problem.extensions:
        raise not_with_precision("scenario")
    for key in filter(problem.stated.__contains__, NETWORK_KEYS):
        raise InputError(
            f"{key} does not go with precision, which checks its meshes against the limit of a "
            f"single front. Use {'a list of seeds' if problem.spikes else 'repeats'} with "
            "scheme: shifted."
        )
    check_levels(problem, values)
    engine = values.get("engine", PARTICLES if "particles" in values else GRID)
    _check_particles(engine, values.get("particles"))
    given = {key: values[key] for key in ("particles", "seed") if key in values}
    example = build_simulation(problem, given | {"engine": engine, "n": 1, "repeats": 1})
    precision = values.get("precision", ESTIMATE_KEYS["precision"].default)
    goal = Goal(precision, budget=values.get("budget", Goal.budget))
    estimate = replace(
        example, scheme="shifted", n=None, repeats=Repeats(), risks=given_risks(values), goal=goal
    )
    if estimate.risks.quantiles and precision < 2 * rungs.QUANTILE_SPACING:
        raise InputError(
            f"precision = {label(precision)} is finer than quantiles can be found. Raise it to "
            f"{label(2 * rungs.QUANTILE_SPACING)}, or leave out quantiles."
        )
    if estimate.is_random:
        _check_first_rounds(estimate, goal)
    build_limit(rungs.probe(estimate).problem)
    return estimate


def not_with_precision(key: str) -> InputError:
    return InputError(
        f"{key} does not go with precision, which chooses its own meshes and draws its own "
        "repeats. Leave out one of them."
    )


def has_lines(estimate: Simulation) -> bool:
    """Whether its chances are found along lines, on which the loss must be smooth and rising."""
    return bool(estimate.risks.levels) and not estimate.particles and estimate.problem.alpha >= 0


def coarsest_mesh(problem: Problem) -> int:
    """The steps of the lowest rung. The next must see every peak of the drift and the shock."""
    for n in _COARSEST_MESHES.tolist():
        if pairs.sees_peaks(problem.front, np.linspace(0, problem.horizon, REFINEMENT * n + 1)):
            return n
    raise InputError(
        f"The drift or the shock turns the front back so fast that {REFINEMENT * n:,} equal steps "
        "would miss losses, so precision cannot answer. Shorten the horizon, or use repeats, with "
        "times that follow those moves."
    )


def _check_particles(engine: str, particles: int | None) -> None:
    if engine not in (GRID, PARTICLES):
        raise InputError(
            f"precision does not apply to the engine {engine}. Use the engine grid or particles."
        )
    if engine == PARTICLES and not particles:
        raise InputError("particles is missing. Give their number, or use the engine grid.")
    if engine == PARTICLES and (particles or 0) > _MOST_PARTICLES:
        raise InputError(
            f"particles = {particles:,} is more than precision takes, which is "
            f"{_MOST_PARTICLES:,}. Lower it, or leave it out for N = ∞."
        )


def _check_first_rounds(estimate: Simulation, goal: Goal) -> None:
    """Refuse an estimate whose pilot and first round, which always run, are far too dear."""
    n, line = coarsest_mesh(estimate.problem), (1.0,) * has_lines(estimate)
    seconds = costs.of_block(rungs.pilot(estimate, REFINEMENT * n)).seconds
    for k in range(FIRST_RUNGS):
        example = rungs.block(estimate, n * REFINEMENT**k, Rung((line,), line, k > 0))
        seconds += 1e-9 * rungs.fewest_repeats(example) * costs.nanoseconds_of_repeat(example)
    if seconds > max(goal.budget, Goal.budget):
        raise InputError(
            f"precision needs about {duration(seconds)} of one core for a first answer, and budget "
            f"is {label(goal.budget)} s. Raise budget, or ask for fewer particles or levels."
        )
