"""Each engine does all that it declares in ENGINES, and refuses the rest.

The lists come from the declarations. So a new engine, scheme or feedback law is tested with no
change here, and a new key needs only its row in TRIED.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stefan_sweep import InputError, Problem
from stefan_sweep.engines import ENGINES, GRID, LIMIT, NOISE, ResultKind
from stefan_sweep.engines.network import means_and_deviations
from stefan_sweep.engines.network_checks import NEURON_SCHEMES
from stefan_sweep.engines.noise import mean_and_deviation
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.model.feedback import FEEDBACK_LAWS
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.network import NETWORK_KEYS, NEURON_KEYS
from stefan_sweep.model.problem import PROBLEM_KEYS
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.reference import GAMMA

# The values that each key is tried at. Each must move the loss by far more than the noise.
TRIED = {
    "alpha": [0.0, -0.5],
    "drift": [0.7],
    "volatility": [0.6],
    "correlation": [0.6],
    "scenario": [2],
    "shock": [((0.1, 0), (0.2, 0.3))],
    "feedback": [*sorted(FEEDBACK_LAWS.keys() - {"linear"}), ((0.2, 0.1), (1, 2))],
    "delay": [0.3],
    "leak": [3.0],
    "reset": [0.6],
    "refractory": [0.2],
    "groups": ["{a: {drift: 0.7}}"],
    "exposures": [0.2],
    "noise_exposures": [2.0],
    "n": [32],
    "grading": [3.0],
    "times": [(0.0, 0.01, 0.04, 0.45, 0.5)],
    "tolerance": [0.02],
    "restart": [0.25],
    "field": [FieldRequest((0.25, 0.5), x_max=3.0, bins=6)],
    "particles": [50_000],
    "seed": [2],
}
# What else a key needs, to have any effect.
NEEDS = {"scenario": {"correlation": 0.6}, "refractory": {"reset": 0.6}}
BASE = {"density": GAMMA, "alpha": 0.5, "horizon": 0.5}
STEPS, PARTICLES = 8, 400_000
# A normal error passes this many deviations once in 1e9. The estimate of one may be 25% low.
DEVIATIONS = 6.1 / 0.75


def giving(kind):
    return [name for name, engine in ENGINES.items() if engine.gives is kind]


def tried(engine):
    return [
        (key, value) for key in sorted(ENGINES[engine].takes - {"scheme"}) for value in TRIED[key]
    ]


@cache
def _solved(engine, keys):
    given = dict(keys)
    problem = Problem(
        **BASE | {k: given.pop(k) for k in list(given) if k in ("density", *PROBLEM_KEYS)}
    )
    if ENGINES[engine].schemes and given.keys().isdisjoint(["times", "tolerance"]):
        given.setdefault("n", STEPS)
    if ENGINES[engine].noisy:
        given.setdefault("particles", PARTICLES)
    return solve(problem, Method(engine, **given))


def solved(engine, **keys):
    return _solved(engine, tuple(sorted(keys.items())))


def gap(one, other):
    """The largest between two losses, at the times of the first that both cover."""
    t = one.t[one.t >= other.t[0]]
    return np.abs(one.curve().at(t) - other.curve().at(t)).max()


def noise_of(solution):
    """How far sampling may move this loss from the grid's."""
    run = solution.simulation
    return _noise(replace(run, engine="", field=None)) if run.particles else 0.0


@cache
def _noise(run):
    if run.problem.is_network:  # a dozen seeds may show half of the deviation
        return (
            1.5 * DEVIATIONS * means_and_deviations(replace(run, engine="particles"))[-1][1].max()
        )
    return DEVIATIONS * mean_and_deviation(run)[1].max()


def assert_agrees_with_the_grid(solution, keys):
    exact = solved(GRID, **{key: value for key, value in keys.items() if key not in NOISE})
    assert gap(solution, exact) <= noise_of(solution)
    if field := solution.simulation.field:
        masses = np.abs(solution.temperature - exact.temperature) * np.diff(field.edges)
        assert 0 < masses.max() <= noise_of(solution)


def assert_tends_to_the_limit(scheme, keys):
    """An error that falls as 1/√n or faster is at most the gap to a quarter of the steps."""
    limit = solved(LIMIT, **{key: value for key, value in keys.items() if key in PROBLEM_KEYS})
    finer = {"tolerance": keys["tolerance"] / 16} if "tolerance" in keys else {"n": 512}
    coarser = {"tolerance": keys["tolerance"] / 4} if "tolerance" in keys else {"n": 128}
    fine, coarse = (solved(GRID, scheme=scheme, **keys | each) for each in (finer, coarser))
    error, bound = (abs(fine.loss[0, 0, -1] - each.loss[0, 0, -1]) for each in (limit, coarse))
    assert error <= 1.25 * bound + 1e-6  # for the next term of the expansion, and the limit's error


def test_every_optional_key_is_tried_and_some_engine_takes_it():
    optional = PARAMETER_KEYS.keys() - {"horizon", "engine", "scheme", "asset_correlation"}
    assert TRIED.keys() == optional == {k for e in ENGINES.values() for k in e.takes} - {"scheme"}
    assert SCHEMES.keys() == {scheme for engine in ENGINES.values() for scheme in engine.schemes}


@pytest.mark.parametrize(
    ("engine", "scheme", "key", "value"),
    [
        (engine, scheme, key, value)
        for engine in giving(ResultKind.MESH_CURVE)
        for scheme in ENGINES[engine].schemes
        for key, value in tried(engine)
        if not (key == "alpha" and value < 0 and SCHEMES[scheme].implicit)
        if key not in NEURON_KEYS or scheme in NEURON_SCHEMES
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_key_changes_a_schemes_numbers_as_it_does_on_other_engines(engine, scheme, key, value):
    others = {"scheme": scheme, **NEEDS.get(key, {})}
    keys = others | {key: value}
    without, found = solved(engine, **others), solved(engine, **keys)
    if key == "field":
        assert without.temperature is None and found.temperature.any()
    else:
        # A change within the noise would let an engine that ignores the key pass below.
        least = 0 if key in NOISE else max(noise_of(found), 1e-3)
        assert max(gap(found, without), gap(without, found)) > least
    if engine != GRID:
        assert_agrees_with_the_grid(found, keys)
    elif not any(each.noisy and key in each.takes for each in ENGINES.values()):
        assert_tends_to_the_limit(scheme, {key: value})


@pytest.mark.parametrize(
    ("key", "value"),
    [pair for pair in tried(GRID) if pair[0] in PROBLEM_KEYS.keys() - NETWORK_KEYS],
    ids=str,
)
def test_a_key_does_to_equal_groups_what_it_does_to_one(key, value):
    keys = NEEDS.get(key, {}) | {key: value}
    assert gap(solved(GRID, **keys, groups=("a", "b")), solved(GRID, **keys)) < 1e-9


@pytest.mark.parametrize("engine", giving(ResultKind.MESH_CURVE))
def test_each_scheme_has_numbers_of_its_own_which_are_the_grids(engine):
    found = {scheme: solved(engine, scheme=scheme) for scheme in ENGINES[engine].schemes}
    for scheme, solution in found.items():
        others = (each for each in found.values() if each is not solution)
        assert all(gap(solution, each) > max(noise_of(solution), 1e-3) for each in others)
        if engine == GRID:
            assert_tends_to_the_limit(scheme, {})
        else:
            assert_agrees_with_the_grid(solution, {"scheme": scheme})


@pytest.mark.parametrize(
    ("engine", "key", "value"),
    [(engine, *pair) for engine in giving(ResultKind.LIMIT_CURVE) for pair in tried(engine)],
    ids=str,
)
def test_a_key_changes_the_limit_to_what_the_grid_tends_to(engine, key, value):
    needs = NEEDS.get(key, {})
    found, without = solved(engine, **needs, **{key: value}), solved(engine, **needs)
    if key == "field":  # tests/engines/test_limit_field.py has its values
        assert found.temperature.any() and without.temperature is None
    else:
        assert abs(found.loss[0, 0, -1] - without.loss[0, 0, -1]) > 0.01
    assert_tends_to_the_limit("plain", needs | {key: value})


@pytest.mark.parametrize(
    ("engine", "key", "value"),
    [(engine, *pair) for engine in giving(ResultKind.BRACKET) for pair in tried(engine)],
    ids=str,
)
def test_a_key_moves_the_critical_alpha_to_where_the_limit_begins_to_jump(engine, key, value):
    start = {"density": "point:x=0.5", "horizon": 0.15, "alpha": 1.0} | NEEDS.get(key, {})
    low, high = solved(engine, **start, **{key: value}).bracket
    usual_low, usual_high = solved(engine, **start).bracket
    assert not (low <= usual_high and usual_low <= high)

    def jumps(alpha):
        return bool(solved(LIMIT, **start | {"alpha": alpha, key: value}).curve().jumps)

    if np.isnan(low):
        assert not jumps(2 * usual_high)
    else:
        assert jumps(high) and not jumps(low)


@pytest.mark.parametrize(
    ("engine", "key", "value"),
    [(engine, *pair) for engine in giving(ResultKind.STATES) for pair in tried(engine)],
    ids=str,
)
def test_a_key_changes_the_steady_rate_to_that_at_which_the_grid_settles(engine, key, value):
    keys = {"leak": 1.0, "reset": 1.5, "horizon": 20.0} | {key: value}
    keys["alpha"] = keys.get("alpha", 0.5) * keys["reset"] / 1.5  # below r, or the rate runs away
    fine, coarse = (
        solved(GRID, scheme="shifted", n=n, **keys).firing_rate[0, -1, -1] for n in (8000, 2000)
    )
    assert abs(solved(engine, **keys).steady_rates[0] - fine) <= 1.25 * abs(coarse - fine)


@pytest.mark.parametrize(
    ("engine", "key"),
    [(name, key) for name, engine in ENGINES.items() for key in TRIED if key not in engine.takes],
)
def test_a_key_that_the_engine_does_not_declare_is_refused(engine, key):
    needs = NEEDS.get(key, {})
    with pytest.raises(InputError, match="|".join([key, *needs])):
        solved(engine, **needs, **{key: TRIED[key][0]})


@pytest.mark.parametrize("engine", giving(ResultKind.MESH_CURVE))
@pytest.mark.parametrize("coarser", [[8, 4], [12, 8], [4, 8]], ids=["nested", "apart", "rising"])
def test_coarser_meshes_are_what_they_would_be_alone(engine, coarser):
    problem, particles = Problem(**BASE), 999 if ENGINES[engine].noisy else None
    method = Method(engine, n=16, particles=particles)
    together = solve(problem, method, coarser=coarser)
    for n, found in zip([16, *coarser], [together, *together.coarser], strict=True):
        assert found.loss.shape == (1, 1, n + 1)
        assert np.array_equal(found.loss, solve(problem, replace(method, n=n)).loss)
