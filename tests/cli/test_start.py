import argparse
import json
import shlex
import subprocess
import sys

import jsonschema
import pytest
import yaml

from stefan_sweep.basics.resources import CONFIGS
from stefan_sweep.cli import add_commands, build_parser

COMMANDS = list(add_commands(argparse.ArgumentParser()))
SCHEMA = json.loads((CONFIGS / "schema.json").read_text())


def as_an_editor_reads(path):
    """Editors follow YAML 1.2, in which 1:00:00 is text."""
    return yaml.safe_load(path.read_text(encoding="utf-8").replace(" 1:00:00", " '1:00:00'"))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_the_command_accepts(command, name):
    answer = command(name, "--help")
    example = shlex.split(answer.out.splitlines()[-1].partition(">")[0])
    assert answer.status == 0 and example[:2] == ["stefan-sweep", name]
    build_parser().parse_args(example[1:])


def test_no_command_lists_them_all(command):
    assert all(name in command().out for name in COMMANDS)


def test_commands_that_simulate_nothing_import_no_slow_library(small_run):
    script = """
import sys
from stefan_sweep.cli import main
for words in "schema", "plan .", "status .", "query out":
    main(words.split())
sys.exit(", ".join({"xarray", "pandas", "dask", "numba", "matplotlib"} & set(sys.modules)) or 0)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=small_run, capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr


def test_init_writes_a_config_that_points_to_its_schema(command, tmp_path):
    folder = tmp_path / "new" / "my study"
    answer = command("init", folder)
    assert (answer.status, answer.out) == (0, "")
    assert f"cd '{folder}' && stefan-sweep run config.yaml" in answer.err
    first_line = (folder / "config.yaml").read_text().splitlines()[0]
    schema = first_line.removeprefix("# yaml-language-server: $schema=")
    assert json.loads((folder / schema).read_text()) == SCHEMA


@pytest.mark.parametrize(("name", "status"), [("config.yaml", 1), ("schema.json", 0)])
def test_init_overwrites_nothing(command, tmp_path, name, status):
    (tmp_path / name).write_text("mine")
    answer = command("init", tmp_path)
    assert answer.status == status and f"{name} exists" in answer.err
    assert (tmp_path / name).read_text() == "mine"


def test_init_refuses_a_file_for_a_folder(command, tmp_path):
    (tmp_path / "notes").touch()
    assert command("init", tmp_path / "notes").refuses("notes", "Choose a folder")


def test_the_committed_schema_is_current(command):
    remedy = "stefan-sweep schema > config/schema.json"
    assert json.loads(command("schema").out) == SCHEMA, remedy
    jsonschema.Draft7Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_the_schema_accepts_every_shipped_config(path):
    jsonschema.Draft7Validator(SCHEMA).validate(as_an_editor_reads(path))


@pytest.mark.parametrize(
    ("place", "key", "value"),
    [
        ("", "result", "out"),
        ("cluster", "job", 3),
        ("studies.rates", "sead", 1),
        ("studies.rates.density", "b", 1),
        ("studies.rates", "horizon", -1),
        ("studies.rates", "correlation", 1),
        ("studies.rates", "n", []),
        ("studies.rates", "engine", "gird"),
    ],
)
def test_the_schema_rejects_unknown_keys_and_wrong_values(place, key, value):
    config = part = as_an_editor_reads(CONFIGS / "slurm.yaml")
    for name in filter(None, place.split(".")):
        part = part[name]
    part[key] = value
    assert not jsonschema.Draft7Validator(SCHEMA).is_valid(config)


def test_the_help_lists_every_command(command):
    listed = command("--help").out
    assert all(f"\n    {name}" in listed for name in COMMANDS)
