"""From the keys that users give, in a config, as flags or in Python, to a checked Simulation."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from stefan_sweep.basics.errors import InputError, StefanSweepWarning, warn
from stefan_sweep.engines import (
    CRITICAL,
    ENGINES,
    LIMIT,
    NOISE,
    STEADY,
    THREADED,
    ResultKind,
)
from stefan_sweep.engines.abilities import NAMED_ENGINES, check_method
from stefan_sweep.engines.field_bins import field_request
from stefan_sweep.inputs.lists import each_once
from stefan_sweep.inputs.values import Key, choice, label, snapped, whole
from stefan_sweep.model.assets import CORRELATIONS
from stefan_sweep.model.densities.from_files import Samples
from stefan_sweep.model.field import TIMES
from stefan_sweep.model.initial_cascade import initial_pushes
from stefan_sweep.model.numbers import number_called, with_numbers
from stefan_sweep.model.parameters import declared_keys
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.risks import RISK_KEYS, Risks
from stefan_sweep.model.search import THRESHOLD, Search
from stefan_sweep.model.simulation import Method, Repeats, Simulation

ENGINE = Key(
    choice([name for name, each in ENGINES.items() if each.gives is ResultKind.MESH_CURVE]),
    "particles, grid (N = ∞) or binomial (any N, in law).",
    default=Method.engine,
    always_stated=True,
)
METHOD_KEYS = {"engine": ENGINE, **declared_keys(Method)}
PARAMETER_KEYS = PROBLEM_KEYS | METHOD_KEYS
# A study may also be of the solution itself.
STUDY_PARAMETERS = PARAMETER_KEYS | {
    "engine": replace(
        ENGINE,
        type=choice(NAMED_ENGINES),
        description="particles, grid (N = ∞), binomial (any N, in law), limit (no mesh), or steady "
        "(the rates at which neurons can fire for ever).",
    )
}
# The keys along which only a run's random numbers change. They are a dataset's last axes.
RANDOM_AXES = ("scenario", "seed")
# The dimension of the repeats, in which both change together.
REPEAT = "repeat"
MOST_REPEATS = 10**8
_REPEAT_NUMBER = whole(1, MOST_REPEATS)
REPEAT_KEYS = {
    "repeats": Key(_REPEAT_NUMBER, "Run so many independent systems. The seed picks their family."),
    "replay": Key(
        each_once(_REPEAT_NUMBER),
        "Run just the repeats with these numbers, and give their whole curves.",
        takes_list=True,
    ),
    **RISK_KEYS,
}
SEARCH_KEYS = {k: key for k, key in PROBLEM_KEYS.items() if k not in ("alpha", "scenario")}
# The limit takes these keys only at their defaults, so its commands do not list them.
COMMON_NOISE_KEYS = (*CORRELATIONS, "scenario")
LIMIT_TIMES = Key(TIMES, "Give just the values at these times.", takes_list=True)
# Steady rates depend on neither of these keys, so they need not be given.
STEADY_STAND_INS = {"density": "point:x=1", "horizon": 1.0}


def build_simulation(problem: Problem, values: Mapping[str, Any]) -> Simulation:
    """The simulation that a user's keys ask for. `values` are converted ones.

    They are of METHOD_KEYS and REPEAT_KEYS. Without repeats, the risks change no simulation.
    """
    given = {name: value for name, value in values.items() if name not in REPEAT_KEYS}
    engine = given.pop("engine", ENGINE.default)
    if repeats := _repeats(values):
        given["repeats"] = repeats
    start, end = given.get("restart", 0.0), problem.horizon
    if "times" in given:
        times = list(given["times"])
        times[0], times[-1] = snapped(times[0], start), snapped(times[-1], end)
        # The horizon may stand there twice: as it is, and as `arange` has rounded it.
        is_twice = times[-2:] == [end, end] and given["times"][-1] != end
        given["times"] = tuple(times[:-1] if is_twice else times)
    check_method(problem, engine, given)
    check_levels(problem, values)
    if problem.physics:
        problem.physics.note_doubtful_units(None if engine == STEADY else end)
    if "field" in given:
        times = [snapped(t, min(max(t, start), end)) for t in given["field"]["times"]]
        given["field"] = field_request(given["field"] | {"times": times}, start, problem)
    return _simulation(problem, engine, given, given_risks(values) if repeats else Risks())


def given_risks(values: Mapping[str, Any]) -> Risks:
    """The risks among a user's converted keys."""
    lists = {key: tuple(sorted(values.get(key, ()))) for key in ("levels", "quantiles", "tranches")}
    return Risks(**lists, recovery=values.get("recovery", 0.0) * bool(lists["tranches"]))


def check_levels(problem: Problem, values: Mapping[str, Any]) -> None:
    """Refuse a level that no loss can reach, tranches of spikes, and a loss with no meaning."""
    for key in ("levels", "quantiles", "tranches", "repeats", "replay", "precision"):
        if problem.physics and key in values:
            problem.physics.check_has_loss(key)
    if problem.spikes and "tranches" in values:
        raise InputError(
            "tranches divide a loss, and with a reset there are spikes. Leave them out."
        )
    if not problem.spikes and (highest := max(values.get("levels", [0]))) > 1:
        raise InputError(
            f"levels = {label(highest)} is too large. Use 1 or less, since a loss is a share. Only "
            "with a reset does it count spikes."
        )


def check_risks(values: Mapping[str, Any], has_sample: bool) -> None:
    """Refuse the keys that need many runs if there is but one, and warn of an idle recovery."""
    for key in ("quantiles", "tranches"):
        if key in values and not has_sample:
            raise InputError(
                f"{key} need many runs. Add repeats or a precision, or leave them out."
            )
    if values.get("recovery") and "tranches" not in values:
        warn("recovery changes only the tranches, and there are none. Add tranches.")


def _repeats(values: Mapping[str, Any]) -> Repeats:
    count, replay = values.get("repeats"), values.get("replay")
    if count and replay and max(replay) > count:
        raise InputError(f"replay has {max(replay):,}, and there are {count:,} repeats. Lower it.")
    if not (count or replay):
        return Repeats()
    numbers = tuple(replay) if replay else range(1, values["repeats"] + 1)
    return Repeats(numbers, bool(replay))


def checked_simulation(problem: Problem, method: Method) -> Simulation:
    """The simulation of a problem by a method, whose keys count as given unless at default."""
    values = {name: getattr(method, name) for name in declared_keys(Method)}
    given = {k: v for k, v in values.items() if v not in (None, METHOD_KEYS[k].default)}
    if method.repeats:
        given["repeats"] = method.repeats
    check_method(problem, method.engine, given)
    if method.search:
        given["search"] = method.search
    return _simulation(problem, method.engine, given, method.risks)


def build_limit(problem: Problem, field: Mapping[str, Any] | None = None) -> Simulation:
    """The simulation that gives the physical solution, and its `field` if one is asked for."""
    return build_simulation(problem, {"engine": LIMIT} | ({"field": field} if field else {}))


def limit_times(problem: Problem, given: Any) -> tuple[float, ...]:
    """The checked times at which a user asks for a limit. They may come in any order."""
    times = LIMIT_TIMES.type.convert("times", given)
    if (last := snapped(max(times), problem.horizon)) > problem.horizon:
        raise InputError(
            f"times has {label(last)}, beyond the horizon {label(problem.horizon)}. "
            "Leave it out, or lengthen the horizon."
        )
    return times


def build_search(density: Any, horizon: Any, keys: Mapping[str, Any]) -> Simulation:
    """The search for the critical α. Its problem has α = 1, which stands for any."""
    return build_simulation(Problem(density, 1, horizon, **keys), {"engine": CRITICAL})


def build_threshold(problem: Problem, search: Search) -> Simulation:
    """The search for a threshold. Its problem has the searched number at the lower end."""
    search = replace(search, key=number_called(problem, search.key))
    if problem.has_common_noise or search.key in CORRELATIONS:
        raise InputError(
            f"{problem.correlation_key} leaves no threshold, since the outcome then depends on the "
            "scenario. Leave it out, or sweep over a list of values with a precision."
        )
    if problem.physics and search.final_loss:
        problem.physics.check_has_loss("final_loss")
    for end in search.high, search.low:
        build_limit(problem := with_numbers(problem, {search.key: end}))
    if (search.final_loss or 0) >= 1 and not problem.spikes:
        raise InputError(
            f"final_loss = {label(search.final_loss)} is too large. Use a share below 1."
        )
    return checked_simulation(problem, Method(THRESHOLD, search=search))


def build_steady(problem: Problem) -> Simulation:
    """The search for the steady rates."""
    return build_simulation(problem, {"engine": STEADY})


def usable_resources(
    engines: Collection[str], given: Mapping[str, int], has_repeats: bool
) -> dict[str, Any]:
    """Return the keys that divide a run's work, if one of these engines can divide it.

    The others run on one thread of one worker. They may be asked for just that, and no more.
    Repeats of any engine are divided among threads, and a sweep's among all of its workers.
    """
    if has_repeats:
        for key in (
            key for key in given if key != "threads" and (key, given[key]) != ("workers", 1)
        ):
            raise InputError(f"{key} divides one run, and does not go with repeats. Leave it out.")
        return {key: value for key, value in given.items() if key == "threads"}
    if any(ENGINES[name].threaded for name in engines):
        return dict(given)
    for key, value in given.items():
        if key == "chunk_size" or value > 1:
            raise InputError(
                f"{key} = {value} applies only to the engine {THREADED}. Leave it out."
            )
    return {}


def note_doubtful_repeats(simulations: Iterable[Simulation]) -> None:
    """Warn of smoothed samples, of repeats that cannot differ, and of a jump at time zero."""
    simulations = list(simulations)
    for problem in (each.problem for each in simulations if each.repeats or each.goal):
        for member in problem.network.members:
            if isinstance(member.density, Samples):
                member.density.note_smoothing(member.front.volatility * problem.horizon**0.5)
    repeated = [each for each in simulations if each.repeats or (each.goal and each.particles)]
    if repeated and not any(each.is_random for each in repeated):
        warn("With N = ∞ and no common noise all repeats are the same. Add a correlation above 0.")
    if any(each.particles and initial_pushes(each.problem.network).any() for each in repeated):
        warn(
            "The density makes the front jump at time zero, and every system begins with that jump "
            "of N = ∞. A few particles might not set it off themselves, and would lose less. "
            "A short delay leaves the cascade to them."
        )


def note_idle_scenario(scenarios: Collection[int], has_common_noise: bool) -> None:
    """Warn of scenarios without common noise."""
    if set(scenarios) - {1} and not has_common_noise:
        message = "scenario changes nothing without common noise. Add a correlation above 0."
        warnings.warn(message, StefanSweepWarning, stacklevel=3)


def _simulation(problem: Problem, engine: str, given: dict[str, Any], risks: Risks) -> Simulation:
    no_noise: dict[str, Any] = dict.fromkeys(() if ENGINES[engine].noisy else NOISE)
    if "repeats" in given:
        no_noise.pop("seed", None)
    return Simulation(engine, problem=problem, risks=risks, **{**given, **no_noise})
