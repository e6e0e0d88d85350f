"""Refusing what an engine cannot do, and keys of a method that do not fit together.

An engine gets no key that it has not declared in `ENGINES`, so none is ignored without a word.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import ENGINES, LIMIT, SEARCHES, STEADY, ResultKind
from stefan_sweep.engines.network_checks import check_network, keys_in_use
from stefan_sweep.inputs.values import label
from stefan_sweep.model.densities.kinds import depends_on_alpha
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Method

NAMED_ENGINES = [name for name, each in ENGINES.items() if each.gives not in SEARCHES]
# Each key that repeats refuse, with the rest of the message.
NOT_WITH_REPEATS = {
    "scenario": ", each of which draws its own common noise. Leave it out, and pick with seed.",
    "tolerance": ", which must share their mesh. Give n.",
    "restart": ", which run from time zero. Leave it out.",
    "field": ", which keep no curve for each. Leave it out.",
}
# The limit needs a shock's every move to last this share of the time before it.
_BRIEFEST_MOVE = 1e-8


def check_method(problem: Problem, engine: str, given: Mapping[str, Any]) -> None:
    """Refuse keys that the engine cannot honour, or that do not fit together."""
    try:
        _check(problem, engine, given)
    except InputError as error:
        raise InputError(problem.explained(str(error))) from None


def _check(problem: Problem, name: str, given: Mapping[str, Any]) -> None:
    if problem.network.overflows if problem.is_network else problem.front.overflows:
        raise InputError(
            "alpha, drift and shock move the front further than a floating-point number can hold. "
            "Measure lengths in a larger unit."
        )
    if ENGINES[name].gives is ResultKind.BRACKET:
        _check_critical(problem)
    keys, method = keys_in_use(problem), given
    if "repeats" in given:
        _check_repeats(name, {**keys, **given})
        given = {key: value for key, value in given.items() if key not in ("repeats", "seed")}
    has_mesh = ENGINES[name].gives is ResultKind.MESH_CURVE
    if (start := given.get("restart", 0.0)) >= problem.horizon:
        raise InputError(
            f"restart = {label(start)} is not before the horizon {label(problem.horizon)}. "
            "Choose an earlier time."
        )
    needs_limit = start or not (has_mesh or name == STEADY)
    if problem.has_common_noise and needs_limit:
        remedy = (
            "Leave out restart" if start else "Use the grid, with a finer mesh as the reference"
        )
        raise InputError(
            f"{_correlation(problem)} does not apply to the engine limit"
            f"{', which a restart starts from' * bool(start)}. {remedy}, or leave it out."
        )
    _check_abilities(name, {**keys, **given})
    if problem.is_network or name == STEADY:
        check_network(problem, name, method)
    if needs_limit:
        _check_abilities(LIMIT, keys)
        _check_suddenness(problem.as_one_group())
    if has_mesh:
        scheme = given.get("scheme", Method.scheme)
        _check_abilities(name, {"scheme": scheme})
        _check_mesh(given, start, problem.horizon)
        if problem.alpha < 0 and SCHEMES[scheme].implicit and not problem.is_network:
            raise InputError(
                f"scheme = {scheme} needs an alpha of 0 or more, and alpha = "
                f"{label(problem.alpha)} has no cascade to follow. Use the scheme plain or bridge."
            )


def _correlation(problem: Problem) -> str:
    """The key that gives a problem its common noise, with its value."""
    if problem.asset_correlation:
        return f"asset_correlation = {label(problem.asset_correlation)}"
    return f"correlation = {label(keys_in_use(problem)['correlation'])}"


def _check_repeats(name: str, given: Mapping[str, Any]) -> None:
    """Refuse an engine or a key that does not go with repeats."""
    if not ENGINES[name].repeats_by:
        able = " or ".join(each for each, engine in ENGINES.items() if engine.repeats_by)
        raise InputError(f"repeats do not apply to the engine {name}. Use the engine {able}.")
    for key, remedy in NOT_WITH_REPEATS.items():
        if key in given:
            raise InputError(f"{key} does not go with repeats{remedy}")


def _check_critical(problem: Problem) -> None:
    """Refuse a problem that has no critical α."""
    if problem.has_common_noise:
        raise InputError(
            f"{_correlation(problem)} leaves no critical alpha, "
            "since the jumps then depend on the scenario. Leave it out."
        )
    if depends_on_alpha(problem.network.members[0].density.identity()):
        raise InputError(
            "density = monomial changes with alpha, and so has no critical alpha. Use another."
        )


def _check_abilities(name: str, given: Mapping[str, Any]) -> None:
    """Refuse a key that this engine does not declare, and name the engines that do."""
    for key, value in given.items():
        if not ENGINES[name].can(key, value):
            able = (each for each in NAMED_ENGINES if ENGINES[each].can(key, value))
            others = " or ".join(each for each in able if each != STEADY)
            raise InputError(
                f"{key} = {label(value)} does not apply to the engine {name}. "
                f"Leave it out{others and f', or use the engine {others}'}."
            )


def _check_suddenness(problem: Problem) -> None:
    """Refuse a shock that moves so fast that doubles cannot tell the times inside it apart."""
    if not problem.shock:
        return
    t, moves = problem.shock.times, np.abs(np.diff(problem.shock.values))
    matters = moves > 1e-9 * problem.volatility * math.sqrt(problem.horizon)
    sudden = (np.diff(t) < _BRIEFEST_MOVE * t[:-1]) & (t[:-1] < problem.horizon) & matters
    for time in t[:-1][sudden][:1].tolist():
        raise InputError(
            f"shock moves too suddenly at t = {label(time)} for the engine limit. "
            f"Let that move last {10 * _BRIEFEST_MOVE * time:.1g} or longer."
        )


def _check_mesh(values: Mapping[str, Any], start: float, horizon: float) -> None:
    """Refuse keys that choose no mesh, more than one, or one that cannot be stepped."""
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
