"""All that follows from declaring a parameter, an engine's abilities and a variable."""

import inspect
from dataclasses import dataclass, replace

import pytest
import xarray as xr

from stefan_sweep import InputError, Problem, simulate
from stefan_sweep.analysis.bound import theorem_bound
from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.basics.resources import ROOT
from stefan_sweep.datasets.variables import VARIABLES, describe
from stefan_sweep.engines import ENGINES
from stefan_sweep.engines.request import (
    METHOD_KEYS,
    PARAMETER_KEYS,
    STUDY_PARAMETERS,
    build_limit,
    build_simulation,
)
from stefan_sweep.inputs.values import real
from stefan_sweep.model.parameters import parameter
from stefan_sweep.model.problem import PROBLEM_KEYS
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.study.cell import identity
from stefan_sweep.study.config import load_config, read_config
from stefan_sweep.study.schema import config_schema
from tests.reference import GAMMA

BASE = {"density": GAMMA, "alpha": 0.8, "horizon": 1, "n": 2}
# For each key: two values, and what else the study needs for it to apply. A new key needs a row.
PAIRS = {
    "alpha": (0.8, 0.9, {}),
    "horizon": (1, 2, {}),
    "drift": (0, 1, {}),
    "volatility": (1, 2, {}),
    "correlation": (0, 0.5, {}),
    "asset_correlation": (0, 0.25, {}),
    "shock": ("none", [[0.5, -1]], {}),
    "feedback": ("linear", "log", {}),
    "delay": (0, 0.1, {}),
    "leak": (0, 1, {}),
    "reset": (1, 2, {}),
    "refractory": (0, 0.1, {"reset": 1}),
    "groups": ({"a": {}}, {"a": {"drift": 1}}, {}),
    "exposures": ([[1]], [[2]], {}),
    "noise_exposures": ([[1]], [[2]], {}),
    "scenario": (1, 2, {"correlation": 0.5}),
    "engine": ("particles", "binomial", {}),
    "scheme": ("plain", "bridge", {}),
    "grading": (1, 2, {}),
    "restart": (0, 0.5, {"engine": "grid"}),
    "particles": (10**6, 10, {}),
    "n": (2, 3, {}),
    "tolerance": (0.1, 0.2, {"engine": "grid", "n": None}),
    "seed": (1, 2, {}),
    "times": ([0, 0.5, 1], [0, 0.6, 1], {"n": None}),
    "field": ([0.5], [1], {}),
}


def ids(**keys):
    given = {name: value for name, value in (BASE | keys).items() if value is not None}
    return list(read_config({"studies": {"s": given}}, ROOT).cells)


@pytest.mark.parametrize("name", PARAMETER_KEYS)
def test_every_key_changes_the_id_and_an_axis_has_a_cell_for_each_value(name):
    first, second, others = PAIRS[name]
    each = [*ids(**others, **{name: first}), *ids(**others, **{name: second})]
    assert len(set(each)) == 2
    if not (PARAMETER_KEYS[name].takes_list or name == "groups"):  # its axes are inside it
        assert ids(**others, **{name: [first, second]}) == each


@pytest.mark.parametrize(
    "name", [k for k, key in PARAMETER_KEYS.items() if key.default is not None]
)
def test_a_key_at_its_default_does_not_change_the_id(name):
    others = PAIRS[name][2]
    assert ids(**others, **{name: PARAMETER_KEYS[name].default}) == ids(**others)


def test_every_key_is_a_flag_an_argument_and_in_the_schema(command):
    flags = command("simulate", "--help").out
    schema = config_schema()["properties"]["studies"]["additionalProperties"]["properties"]
    arguments = {*inspect.signature(simulate).parameters, *inspect.signature(Problem).parameters}
    for name, key in STUDY_PARAMETERS.items():
        assert f"--{name.replace('_', '-')} " in flags and name in arguments
        assert schema[name]["description"] == key.help
    with pytest.raises(TypeError, match="sede"):
        simulate(Problem(GAMMA, 1, 1), 2, sede=1)


@pytest.fixture
def tilted(monkeypatch):
    """A problem with one more parameter, which no engine has heard of."""

    @dataclass(frozen=True)
    class Tilted(Problem):
        tilt: float = parameter(real(), "A tilt.", 0.0)

    monkeypatch.setitem(PROBLEM_KEYS, "tilt", Tilted.__dataclass_fields__["tilt"].metadata["key"])
    return lambda tilt: Tilted(GAMMA, 0.8, 1, tilt=tilt)


def test_a_new_parameter_changes_no_old_id_and_is_refused_until_an_engine_states_it(tilted):
    assert "tilt" not in identity(build_simulation(tilted("0"), {"n": 2}))
    for refusing in (
        lambda: build_simulation(tilted(1), {"n": 2}),
        lambda: build_limit(tilted(1)),
        lambda: theorem_bound(tilted(1), 10),
    ):
        with pytest.raises(InputError, match="tilt"):
            refusing()


def test_a_restart_needs_the_limit_to_state_the_parameter_too(tilted, monkeypatch):
    monkeypatch.setitem(ENGINES, "grid", replace(ENGINES["grid"], keys={"n", "restart", "tilt"}))
    assert identity(build_simulation(tilted(1), {"engine": "grid", "n": 2}))["tilt"] == 1
    with pytest.raises(InputError, match="tilt = 1 does not apply to the engine limit"):
        build_simulation(tilted(1), {"engine": "grid", "n": 2, "restart": 0.5})


@pytest.mark.parametrize("engine", METHOD_KEYS["engine"].type.schema["enum"])
def test_a_scheme_that_the_engine_does_not_state_is_refused(engine):
    with pytest.raises(InputError, match=f"scheme = third does not apply to the engine {engine}"):
        build_simulation(Problem(GAMMA, 1, 1), {"engine": engine, "n": 2, "scheme": "third"})


@pytest.mark.parametrize("variables", [{"surprise": 1.0}, {"loss": ("x", [0.0])}])
def test_a_variable_that_is_not_declared_so_is_an_error(variables):
    with pytest.raises(LookupError, match="not declared"):
        describe(xr.Dataset(variables))


@pytest.mark.parametrize("table", [METRICS, VARIABLES])
def test_a_dataset_is_rebuilt_when_the_metrics_or_variables_grow(small_run, monkeypatch, table):
    monkeypatch.chdir(small_run)
    config = load_config(small_run / "config.yaml")
    assert not Plan(config, 1).outdated
    monkeypatch.setitem(table, "new", next(iter(table.values())))
    plan = Plan(config, 1)
    assert plan.outdated == list(config.studies) and not plan.missing
