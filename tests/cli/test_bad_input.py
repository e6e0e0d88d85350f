"""Wrong configs and flags are refused by key, value and remedy, before anything is written."""

import argparse
import codecs
import subprocess
import sys

import pytest

from stefan_sweep.cli import add_commands

STUDY = {"density": "{kind: monomial, a: 1}", "alpha": "1", "horizon": "1e-4", "n": "[10, 20]"}
PROBLEM = {"--density": "monomial:a=1", "--alpha": "1", "--horizon": "1e-4"}


def config_text(name="mine", **changes):
    keys = "".join(f"    {key}: {value}\n" for key, value in (STUDY | changes).items() if value)
    return f"results: out\nstudies:\n  {name}:\n{keys}"


def flags(**changes):
    given = PROBLEM | {f"--{name.replace('_', '-')}": value for name, value in changes.items()}
    return [word for pair in given.items() for word in pair]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


BAD_CONFIGS = {
    "unknown key": (config_text(sead="3"), "mine.sead", "3", "Did you mean seed?"),
    "unknown top key": (config_text() + "result: x", "result ", "x", "Did you mean results?"),
    "unknown density key": (config_text(density="monomial:b=7"), "density.b", "7", "keys here"),
    "duplicate key": (config_text() + "    alpha: 2", "alpha", "line 8", "Keep one"),
    "duplicate study": (config_text() + "  mine: {}", "mine", "line 8", "Keep one"),
    "duplicate value": (config_text(alpha="[1, 1.0]"), "mine.alpha", "1", "Keep one"),
    "missing key": (config_text(horizon=None), "mine.horizon", "missing", "Add it"),
    "NaN": (config_text(alpha="nan"), "mine.alpha", "nan", "Write"),
    "YAML's NaN": (config_text(alpha="[1, .nan]"), "mine.alpha", ".nan", "Write"),
    "infinity": (config_text(horizon="1e999"), "mine.horizon", "1e999", "Write"),
    "negative": (config_text(horizon="-1e-4"), "mine.horizon", "-1e-4", "above 0"),
    "negative seed": (config_text(seed="[1, -2]"), "mine.seed", "-2", "from 0"),
    "no steps": (config_text(n="0"), "mine.n", "0", "from 1"),
    "truth value": (config_text(n="true"), "mine.n", "true", "Write"),
    "empty list": (config_text(n="[]"), "mine.n", "[]", "at least one"),
    "fraction": (config_text(particles="1000.5"), "mine.particles", "1000.5", "whole number"),
    "too much c": (config_text(density="monomial:a=1,c=0.9"), "density.c", "0.9", "Lower c"),
    "coarse reference": (config_text(reference="20"), "mine.reference", "20", "Raise it"),
    "name above": (config_text("../up"), "studies", "../up", "Use"),
    "name at the root": (config_text("/mine"), "studies", "/mine", "Use"),
    "name of dots": (config_text(".."), "studies", "..", "Use"),
    "name of the store": (config_text("Cells"), "studies", "Cells", "Rename"),
    "too many particles": (config_text(particles="1e14"), "particles", "100,000,", "Lower"),
    "seed without noise": (config_text(engine="grid", seed="4"), "mine.seed", "4", "Leave it out"),
    "results in a file": (
        config_text().replace("out", "my.yaml/x"),
        "results",
        "my.yaml/x",
        "Move",
    ),
    "no character": (config_text(density=r'"table:path=a\0"'), "density.path", "a\\x00", "Remove"),
    "not YAML": ("studies: [", "my.yaml", "line 1", "Close"),
    "empty file": ("# nothing\n", "my.yaml", "empty", "init"),
}


@pytest.mark.parametrize("case", BAD_CONFIGS)
def test_run_refuses_a_wrong_config_and_writes_nothing(command, tmp_path, case):
    text, *key_value_and_remedy = BAD_CONFIGS[case]
    (tmp_path / "my.yaml").write_text(text)
    assert command("run", "my.yaml").refuses(*key_value_and_remedy)
    assert [path.name for path in tmp_path.iterdir()] == ["my.yaml"]


@pytest.mark.parametrize(
    ("start", "case"),
    [
        ("stefan_sweep run my.yaml", "too many particles"),
        ("snakemake --snakefile {root}/Snakefile --cores 1 --configfile my.yaml", "duplicate key"),
    ],
)
def test_snakemake_refuses_in_the_same_words(tmp_path, pytestconfig, start, case):
    text, *words = BAD_CONFIGS[case]
    (tmp_path / "my.yaml").write_text(text)
    (tmp_path / ".snakemake").mkdir()
    arguments = [word.format(root=pytestconfig.rootpath) for word in start.split()]
    run = subprocess.run(
        [sys.executable, "-m", *arguments], capture_output=True, text=True, timeout=120
    )
    assert run.returncode and "Traceback" not in run.stderr
    assert all(word in run.stderr for word in words)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["run", "plan", "status", "clean"])
@pytest.mark.parametrize("path", ["absent.yaml", "~no-such-user/my.yaml", "x" * 300, "."])
def test_a_config_that_cannot_be_opened_is_named(command, name, path):
    assert command(name, path).refuses(path)


@pytest.mark.parametrize("name", ["simulate", "limit"])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": "-1e-4"}, ("horizon = -1e-4", "above 0")),
        ({"alpha": "-1"}, ("monomial", "alpha = -1", "above 0")),
        ({"alpha": "nan"}, ("alpha = nan", "Write")),
        ({"horizon": "-inf"}, ("horizon = -inf", "Write")),
        ({"horizon": "0,5"}, ("horizon = 0,5", "Write")),
        ({"horizon": ""}, ("horizon = (nothing)", "Write")),
        ({"horizon": "--alpha"}, ("--horizon has no value", "Add")),
        ({"density": "monomial:a=1,c=0.9"}, ("density.c = 0.9", "Lower c")),
        ({"density": "monomial:a=1,a=2"}, ("density.a", "Keep one")),
        ({"density": "gama:shape=1"}, ("gama", "Did you mean gamma?")),
        ({"alhpa": "3"}, ("--alhpa (= 3)", "Did you mean --alpha?")),
    ],
)
def test_a_wrong_problem_is_refused(command, name, changes, words):
    mesh = ["--n", "10"] if name == "simulate" else []
    assert command(name, *flags(**changes), *mesh).refuses(*words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--n 2.5", ("n = 2.5", "whole number")),
        ("--n -1e1", ("n = -1e1", "from 1")),
        ("--n 4 --n=8", ("--n", "4 and 8", "Keep one")),
        ("", ("n is missing", "Give")),
        ("--n 4 --particles 1e14", ("particles = 100,000,", "memory", "Lower")),
        ("--n 4 --seed -1", ("seed = -1", "from 0")),
        ("--n 4 --threads 0", ("threads = 0", "from 1")),
        ("--n 4 --chunk-size 0.5", ("chunk_size = 0.5", "whole number")),
        ("--n 4 --engine grid --seed 2", ("seed = 2", "Leave it out")),
        ("--times 0,2e-4,1e-4", ("times", "0.0002", "rising order")),
        ("--n 4 --field 1 --field-output u.csv", ("field", "time 1", "Choose")),
        ("--n 4 --field 0", ("--field-output", "Give both")),
    ],
)
def test_a_wrong_method_is_refused(command, tmp_path, words, message):
    assert command("simulate", *flags(), *words.split()).refuses(*message)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["run", "plan"])
def test_a_wrong_number_of_cores_is_refused(command, name):
    assert command(name, "quick", "--cores", "-2").refuses("--cores = -2", "from 1")


def test_exponents_are_numbers_in_flags(command):
    method = ["--engine", "binomial", "--n"]
    short = command("simulate", *flags(alpha="1e0"), *method, "1e1", "--particles", "1e7")
    full = command("simulate", *flags(horizon="0.0001"), *method, 10, "--particles", 10**7)
    assert short == full
    assert short.out.splitlines()[0] == "t,loss" and len(short.out.splitlines()) == 12


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    ],
    ids=["BOM", "CRLF", "UTF-16", "UTF-16 big-endian"],
)
def test_a_config_saved_on_windows_reads_as_a_clean_one(command, tmp_path, saved):
    text = config_text("größe")
    (tmp_path / "clean.yaml").write_bytes(text.encode())
    (tmp_path / "saved.yaml").write_bytes(saved(text))
    assert command("plan", "saved.yaml") == command("plan", "clean.yaml")
    assert "größe" in command("plan", "saved.yaml").out


def test_a_utf16_config_passes_through_snakemake(tmp_path):
    (tmp_path / "my: config.yaml").write_bytes(config_text("größe").encode("utf-16"))
    words = [sys.executable, "-m", "stefan_sweep", "run", "my: config.yaml", "--dry-run"]
    run = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    assert "größe" in run.stdout + run.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", add_commands(argparse.ArgumentParser()))
def test_every_command_has_its_help(command, name):
    answer = command(name, "--help")
    assert answer.status == 0 and f"stefan-sweep {name}" in answer.out
