import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stefan_sweep import InputError
from stefan_sweep.cluster.reading import CLUSTER_KEYS
from stefan_sweep.model.densities import KINDS
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.study.config import CONFIG_KEYS, Config, load_config, read_config
from stefan_sweep.study.keys import STUDY_KEYS
from stefan_sweep.study.study import Study

STUDY = {"density": {"kind": "monomial", "a": 1}, "alpha": 1, "horizon": "1e-4", "n": [10, 20]}
WORDS = ["grid", "binomial", "limit", "bridge", "slurm", "true", "mine", "~x", "..", "x" * 300]
EDGES = ["0", "1", "2", "40", "0.5", "1e-4", "1e-320", "1e-30", "1e30", "1e308", "-1", "nan", "²"]

scalars = st.one_of(
    st.sampled_from(EDGES),
    st.sampled_from([*WORDS, *KINDS]),
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
)
names = st.sampled_from(["kind", "a", "c", "times", "bins", "path"]) | st.text(max_size=3)
values = scalars | st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3),
    max_leaves=5,
)


def some_of(keys, entries=values):
    return st.dictionaries(st.sampled_from(list(keys)), entries, max_size=2)


def config(**changes):
    return read_config({"studies": {"mine": STUDY | changes}}, Path())


def is_planned_or_refused(keys):
    try:
        return isinstance(Plan(read_config(keys, Path()), 1).config, Config)
    except InputError as error:
        return str(error).endswith((".", "?"))


@settings(max_examples=300)
@given(some_of(STUDY_KEYS))
def test_any_value_in_a_study_is_taken_or_refused_with_a_message(changes):
    assert is_planned_or_refused({"studies": {"mine": STUDY | changes}})


@settings(max_examples=300)
@given(some_of(STUDY_KEYS, st.sampled_from(EDGES)), st.sampled_from(["grid", "particles"]))
def test_extreme_numbers_are_taken_or_refused_with_a_message(changes, engine):
    study = STUDY | {"engine": engine, "reference": "limit"} | changes
    assert is_planned_or_refused({"studies": {"mine": study}})


@settings(max_examples=200)
@given(
    st.sampled_from(list(KINDS)).flatmap(lambda k: st.tuples(st.just(k), some_of(KINDS[k].keys)))
)
def test_any_value_in_a_density_is_taken_or_refused_with_a_message(density):
    kind, keys = density
    assert is_planned_or_refused({"studies": {"mine": STUDY | {"density": {"kind": kind} | keys}}})


@given(some_of(CONFIG_KEYS) | st.fixed_dictionaries({"cluster": some_of(CLUSTER_KEYS)}))
def test_any_value_at_the_top_is_taken_or_refused_with_a_message(changes):
    assert is_planned_or_refused({"studies": {"mine": STUDY}} | changes)


@given(st.text(max_size=6) | st.text("./\\a \n", max_size=4))
def test_a_study_that_is_taken_has_its_own_folder_among_the_results(name):
    try:
        layout = read_config({"studies": {name: STUDY}}, Path()).layout
    except InputError:
        return
    folder = layout.dataset(name).parent.resolve()
    assert (folder.parent, folder.name) == (layout.root.resolve(), name)


@given(st.integers(1, 10**6), st.sampled_from(["alpha", "horizon", "n", "seed", "particles"]))
def test_a_number_is_one_cell_however_it_is_written(number, key):
    spellings = [number, float(number), f"{number}e0", f" {number}.0", f"{number:e}", [number]]
    assert len({frozenset(config(**{key: each}).cells) for each in spellings}) == 1


def test_the_name_the_defaults_and_the_resources_are_no_part_of_a_cell():
    other = STUDY | {"density": "monomial:a=1e0", "seed": 1, "grading": 1, "chunk_size": 64}
    assert len(read_config({"studies": {"mine": STUDY, "other": other}}, Path()).cells) == 2


@pytest.mark.parametrize("key", ["seed", "particles"])
def test_the_grid_refuses_what_only_noise_needs(key):
    with pytest.raises(InputError, match=f"mine.{key} = 5 does not apply to the engine grid"):
        config(engine="grid", **{key: [5, 6]})


@given(st.sets(st.integers(0, 99), min_size=1, max_size=4), st.integers(1, 3))
def test_where_engines_are_an_axis_the_grid_runs_once_for_all_seeds(seeds, sizes):
    particles = [10**power for power in range(sizes)]
    cells = config(engine=["grid", "binomial"], seed=list(seeds), particles=particles).cells
    engines = [cell.simulation.engine for cell in cells.values()]
    assert (engines.count("grid"), engines.count("binomial")) == (2, 2 * len(seeds) * sizes)


def test_too_many_cells_are_refused_before_any_is_built(monkeypatch):
    monkeypatch.setattr(Study, "points", lambda *_: pytest.fail("cells were built"))
    many = list(range(1, 1001))
    with pytest.raises(InputError, match=r"1,000,000,000 cells.*Shorten"):
        config(alpha=many, n=many, seed=many)


MILLION = {"from": 1, "to": 2, "count": 1e6}


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"alpha": MILLION, "drift": MILLION}, 2 * 10**12),
        ({"seed": {"from": 1, "to": 1e6}}, 2 * 10**6),
        ({"density": [{"kind": "monomial", "a": MILLION}, "point:x=1"]}, 2 * 10**6 + 2),
        ({"sample": {"count": 1e6, "drift": [0, 1]}}, 2 * 10**6),
    ],
)
def test_too_many_cells_are_refused_before_any_range_is_written_out(monkeypatch, keys, count):
    monkeypatch.setattr(Study, "__init__", lambda *_: pytest.fail("the keys were read"))
    with pytest.raises(InputError, match=f"at least {count:,} cells"):
        config(**keys)


@pytest.mark.parametrize(("name", "rule"), [("-mine", "Begin with"), ("mine.", "neither a point")])
def test_a_name_is_refused_by_a_rule_that_it_breaks(name, rule):
    with pytest.raises(InputError, match=rule):
        read_config({"studies": {name: STUDY}}, Path())


@pytest.mark.parametrize(
    ("key", "meant"),
    [("portfolio", []), ("beta", []), ("Partciles", ["particles"]), ("N", ["particles"])],
)
def test_only_a_key_that_is_close_is_suggested(key, meant):
    with pytest.raises(InputError, match="not a known key") as refusal:
        config(**{key: 1})
    assert re.findall(r"Did you mean (\w+)", str(refusal.value)) == meant


def test_reference_runs_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(Study, "points", lambda *_: pytest.fail("cells were built"))
    many = list(range(1, 1001))
    with pytest.raises(InputError, match=r"1,001,000 cells"):
        config(n=1, seed=many, reference=[n + 1 for n in many])


def test_a_later_files_studies_replace_an_earlier_ones(tmp_path):
    study = "{density: 'monomial:a=1', alpha: 1, horizon: 1, n: 1}"
    (tmp_path / "a.yaml").write_text(f"results: here\nstudies: {{first: {study}}}")
    (tmp_path / "b.yaml").write_text(f"studies: {{second: {study}}}")
    merged = load_config(tmp_path / "a.yaml", tmp_path / "b.yaml")
    assert (list(merged.studies), merged.layout.root) == (["second"], Path("here"))
