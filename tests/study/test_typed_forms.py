"""Commas inside numbers, variables in paths, and keys that only hold anchors."""

from pathlib import Path

import pytest

from stefan_sweep import InputError, StefanSweepWarning, open_study
from stefan_sweep.study.config import load_config
from tests.workflow.runs import published

KEYS = {"density": "uniform:high=2", "alpha": 1, "horizon": 1, "n": 5, "engine": "binomial"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SCRATCH", raising=False)

    def load(top="", **keys):
        study = "".join(f"    {name}: {value}\n" for name, value in (KEYS | keys).items())
        Path("my.yaml").write_text(f"{top}\nstudies:\n  s:\n{study}")
        return load_config(Path("my.yaml"))

    return load


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("n", "[400, 800, 1,600]", "1600"),
        ("n", "[400,800,1,600]", "1600"),
        ("n", "[400,\n      800,\n      1,600]", "1600"),
        ("particles", "[2,500,000]", "2500000"),
        ("seed", "[1,000]", "1000"),
        ("particles", "[1e6, 2,500,250]", "2500250"),
        ("alpha", "[1,5, 2,25]", "1.5"),
        ("horizon", "[1,5e-3, 1]", "1.5e-3"),
        ("field", "[0,5, 1]", "0.5"),
        ("reference", "[limit, 25,600]", "25600"),
        ("density", "{kind: monomial, a: [1,5, 2]}", "1.5"),
        ("density", "'monomial:a=[1,5, 2]'", "1.5"),
    ],
)
def test_a_comma_that_may_be_inside_a_number_is_refused(load, key, typed, meant):
    with pytest.raises(InputError, match=f"may be one number.*For one, write {meant}"):
        load(**{key: typed})


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        ("n", "[25,50,100]"),
        ("n", "[25,50, 100]"),
        ("n", "[25,50,\n      100,200]"),
        ("n", "[1, 600]"),
        ("alpha", "[1,2,4]"),
        ("alpha", "[0.5,1, 1.5]"),
        ("seed", "[1,2, 3]"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_list_that_has_one_reading_keeps_it(load, key, typed):
    expected = tuple(float(entry) for entry in typed.strip("[]").split(","))
    assert load(**{key: typed}).studies["s"].axes[key] == expected


def test_a_point_that_may_mark_thousands_gets_a_notice(load):
    with pytest.warns(StefanSweepWarning, match="100.000 was read as 100"):
        load(particles="100.000")


def test_the_plan_shows_each_axis_as_it_was_read(load, command):
    load(alpha="[1,5]", n="[20,5,10]", reference="limit")
    rows = [line.split(maxsplit=2) for line in command("plan", "my.yaml").out.splitlines()]
    assert ["s", "alpha", "1, 5"] in rows and ["s", "n", "5, 10, 20"] in rows


@pytest.mark.parametrize("typed", ["$SCRATCH/out", "${SCRATCH}/out"])
def test_a_variable_expands_and_an_unset_or_empty_one_is_refused(load, monkeypatch, typed):
    for _ in ("unset", "empty"):
        with pytest.raises(InputError, match=r"results = .* needs the variable SCRATCH"):
            load(f"results: {typed}")
        monkeypatch.setenv("SCRATCH", "")
    monkeypatch.setenv("SCRATCH", "/far/away")
    assert load(f"results: {typed}").layout.root == Path("/far/away/out")


def test_variables_expand_in_the_other_paths_too(load, monkeypatch, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/f.csv").write_text("0,1\n1,1\n")
    monkeypatch.setenv("SCRATCH", str(tmp_path / "data"))
    cluster = "cluster: {kind: slurm, cores: 1, memory: 1GB, python: $SCRATCH/python}"
    config = load(cluster, density="table:path=$SCRATCH/f.csv")
    assert config.cluster.python == str(tmp_path / "data/python")
    assert config.studies["s"].problem({}).density.cdf(0.5) == 0.5


@pytest.mark.parametrize(("typed", "meant"), [("a$$b", "a$b"), ("5$", "5$"), ("$(ls)", "$(ls)")])
def test_a_dollar_that_names_no_variable_is_text(load, typed, meant):
    assert load(f"results: {typed}").layout.root == Path(meant)


def test_results_in_a_folder_named_like_a_variable_are_still_found(load, monkeypatch, tmp_path):
    published(tmp_path / "old", {"s": KEYS})
    Path("$SCRATCH").mkdir()
    Path("old").rename("$SCRATCH/out")
    assert load("results: $SCRATCH/out").layout.root == Path("$SCRATCH/out")
    monkeypatch.setenv("SCRATCH", str(tmp_path))
    with pytest.warns(StefanSweepWarning, match="taken as it is written"):
        assert open_study("$SCRATCH/out", "s").loss.size == 6
    Path("$SCRATCH/out").rename("out")
    assert open_study("$SCRATCH/out", "s").loss.size == 6


@pytest.mark.parametrize(
    "top",
    [
        "defaults: &d {particles: 7}",
        "x-shared:\n  few: &d {particles: 7}\n  unused: &u [1, 2]",
        "anchors: [&d {particles: 7}]",
    ],
)
def test_a_top_level_key_may_hold_anchors(load, top):
    config = load(top, **{"<<": "*d"})
    assert config.studies["s"].fixed["particles"] == 7 and list(config.given) == ["studies"]


@pytest.mark.parametrize(
    "top", ["defaults: {particles: 7}", "clutser: &c {kind: local}", "mine: {a: &a 1, b: 2}"]
)
def test_any_other_unknown_key_is_still_refused(load, top):
    with pytest.raises(InputError, match="not a known key"):
        load(top)


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        ("n", "[1,600]"),
        ("n", "[50,1,600]"),
        ("particles", "[10000,12,500]"),
        ("alpha", "[1,5,2,25]"),
    ],
)
def test_a_list_with_no_spaces_that_looks_odd_gets_a_notice(load, key, typed):
    with pytest.warns(StefanSweepWarning, match="read as two numbers"):
        load(**{key: typed})
