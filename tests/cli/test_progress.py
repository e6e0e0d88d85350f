"""`plan`, `status` and `clean`."""

import io
import json
import sys
from pathlib import Path

import pytest

from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.work_left import total, wall_seconds
from stefan_sweep.store.disk import write_whole
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.lock import ResultsLock
from stefan_sweep.store.packs import Store, unpack
from stefan_sweep.study.config import load_config

OUT = Layout(Path("out"))
SHARING = """
studies:
  first: &first {density: "monomial:a=1", alpha: 1, horizon: 1e-4, n: [10, 20], particles: 1e7}
  second: {<<: *first, n: [20, 30]}
"""


def files(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*")}


def counts(answer):
    """The first two numbers of each row of a plan."""
    rows = [line.split() for line in answer.out.partition("\n\n")[0].splitlines()[1:]]
    return {study: (int(cells), int(to_run)) for study, cells, to_run, *_ in rows}


def with_seeds(seeds):
    text = Path("config.yaml").read_text()
    Path("changed.yaml").write_text(text.replace("seed: [1, 2, 3]", f"seed: {seeds}"))
    return Path("changed.yaml")


def type_in(monkeypatch, text, terminal=True):
    keyboard = io.StringIO(text)
    keyboard.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdin", keyboard)


def test_shared_cells_count_once_in_a_plans_total(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.yaml").write_text(SHARING)
    assert counts(command("plan", "my.yaml")) == {
        "first": (2, 2),
        "second": (2, 2),
        "(all)": (3, 3),
    }
    assert command("status", "my.yaml").out.split()[-5:] == ["(all)", "3", "0", "0", "3"]
    assert list(files(".")) == [Path("my.yaml")]


def test_more_cores_shorten_the_forecast(tmp_path):
    def forecast(jobs):
        cluster = f"cluster: {{kind: slurm, jobs: {jobs}, cores: 1, memory: 8GB}}"
        (tmp_path / "my.yaml").write_text(SHARING + cluster)
        return wall_seconds(Plan(load_config(tmp_path / "my.yaml"), 1))

    assert forecast(1) > forecast(3) == forecast(100)


def test_a_plan_counts_only_the_cells_of_a_new_seed(command, small_run_copy):
    assert "out is up to date" in command("plan", "config.yaml").out
    plan = counts(command("plan", with_seeds([1, 2, 3, 4])))
    assert (plan["mine"], plan["jump"]) == ((64, 16), (3, 0))


def test_the_disk_estimate_is_of_the_right_size(small_run):
    config = load_config(small_run / "config.yaml", overrides={"results": str(small_run / "new")})
    planned = total(Plan(config, 1)).disk
    used = sum(path.stat().st_size for path in (small_run / "out").rglob("*") if path.is_file())
    assert used / 2 < planned < used * 2


def test_leaving_out_the_config_beside_one_gives_a_notice(command, small_run_copy):
    answer = command("status")
    assert "table1" in answer.out and "add config.yaml" in answer.err


def test_status_tells_done_failed_and_missing_apart_during_a_run(command, small_run_copy):
    config = with_seeds([1, 2, 3, 4])
    cells, store = load_config(config).cells, Store(OUT)
    failed = next(cell for cell in cells if cell not in store)
    done_since = next(cell for cell in cells if cell in store)
    for cell in (failed, done_since):
        write_whole(OUT.failure_log(cell), "why")
    with ResultsLock(OUT):
        before = files(".")
        answer = command("status", config, "--format", "json")
        assert files(".") == before
    mine = {"study": "mine", "cells": 64, "done": 48, "failed": 1, "missing": 15}
    assert json.loads(answer.out)[0] == mine
    assert answer.err == f"{cells[failed].name} failed. Log: {OUT.failure_log(failed)}\n"


def test_the_cells_of_a_damaged_pack_count_as_missing(command, small_run_copy):
    held = len(unpack(damaged := next(OUT.cells.glob("*.npz"))))
    damaged.write_bytes(b"cut short")
    answer = command("status", "config.yaml")
    assert answer.out.split()[-1] == str(held) and "damaged" in answer.err


@pytest.mark.parametrize("flags", [[], ["--yes"]])
def test_clean_removes_just_the_cells_not_needed(command, small_run_copy, monkeypatch, flags):
    type_in(monkeypatch, "" if flags else "Y\n")
    config, results = with_seeds([1, 2]), files("out/mine")
    answer = command("clean", config, *flags)
    assert answer.status == 0 and "seed=3" in answer.out and "Removed 16 of" in answer.err
    assert set(Store(OUT).packs) == set(load_config(config).cells)
    assert files("out/mine") == results


@pytest.mark.parametrize(("typed", "terminal"), [("n\n", 1), ("\n", 1), ("", 1), ("y\n", 0)])
def test_only_a_yes_at_a_terminal_removes(command, small_run_copy, monkeypatch, typed, terminal):
    type_in(monkeypatch, typed, terminal)
    before = files(OUT.cells)
    answer = command("clean", with_seeds([1, 2]))
    assert "16" in answer.out and "Nothing was removed" in answer.err
    assert files(OUT.cells) == before


def test_clean_keeps_what_any_given_config_needs(command, small_run_copy):
    before = files(OUT.cells)
    assert "are needed" in command("clean", with_seeds([1]), "--yes", "config.yaml").err
    Path("wrong.yaml").write_text("studies: {}")
    assert command("clean", with_seeds([1]), "wrong.yaml", "--yes").refuses("wrong.yaml")
    assert files(OUT.cells) == before


def test_clean_leaves_a_folder_that_a_run_holds(command, small_run_copy):
    with ResultsLock(OUT):
        assert command("clean", with_seeds([1]), "--yes").refuses("in use")


@pytest.mark.parametrize("words", ["plan .", "status .", "clean . --yes", "query out"])
def test_results_of_a_later_release_are_left_untouched(command, small_run_copy, words):
    OUT.format_file.write_text('{"format_version": 99}')
    before = files("out")
    assert command(*words.split()).refuses("version 99", "Upgrade")
    assert files("out") == before


def test_clean_makes_no_results_folder(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("clean", "starter", "--yes").status == 0
    assert not files(".")
