"""`stefan-sweep query`, on the results of a small run."""

import csv
import io
import json
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from stefan_sweep import Problem, limit, open_study
from stefan_sweep.datasets import opening
from stefan_sweep.datasets.rows import Rows, as_csv
from stefan_sweep.store.checksums import write_checksums

ONE_RUN = "a=2 alpha=1 n=25 seed=3"


@pytest.fixture
def query(command, small_run):
    return lambda words="": command("query", small_run / "out", *shlex.split(words))


@pytest.fixture
def columns(query):
    def ask(words):
        answer = query(f"{words} --format json")
        assert answer.status == 0, answer.err
        rows = json.loads(answer.out, parse_constant=pytest.fail)
        return {name: [row[name] for row in rows] for name in rows[0]}

    return ask


@pytest.fixture(scope="module")
def dataset(small_run):
    return cache(lambda study: open_study(small_run / "out", study).load())


def test_fewer_arguments_list_the_studies_and_the_variables(query, columns, dataset):
    assert columns("")["study"] == ["jump", "mine", "uneven"]
    assert columns("mine")["variable"] == sorted(dataset("mine").data_vars)
    assert "25, 50, 100" in query("mine").out


def test_a_run_is_printed_at_its_own_mesh_times_in_full_precision(query, dataset):
    run = dataset("mine").sel(a=2, alpha=1, n=25, seed=3)
    rows = list(csv.DictReader(io.StringIO(query(f"mine loss {ONE_RUN} --format csv").out)))
    assert list(rows[0]) == ["a", "alpha", "n", "seed", "t", "loss"] and len(rows) == 26
    for name in ("t", "loss"):
        assert [float(row[name]) for row in rows] == run[name][run.on_mesh].values.tolist()


@pytest.mark.parametrize("study", ["mine", "jump", "uneven"])
def test_every_row_of_every_variable_is_the_datasets_value(columns, dataset, study):
    stored = dataset(study)
    for name, variable in stored.data_vars.items():
        if "limit_row" in variable.dims:
            continue
        found = columns(f"{study} {name}")
        places = {d: xr.DataArray(found[d.replace("reference_t", "t")]) for d in variable.dims}
        np.testing.assert_array_equal(np.array(found[name], float), variable.sel(places))


@pytest.mark.parametrize(
    ("text", "picked"),
    [
        ("100,25", [100, 25]),
        ("25:50", [25, 50]),
        ("30:", [50, 100]),
        (":50,25", [25, 50]),
        ("1e2", [100]),
        ("'[25, 50.0]'", [25, 50]),
    ],
)
def test_lists_and_ranges_pick_by_value(columns, text, picked):
    assert columns(f"mine steps a=1 alpha=.5 seed=1 n={text}")["n"] == picked


def test_fixed_parameters_and_references_match_by_value(columns):
    found = columns(f"mine error {ONE_RUN} particles=1e6 engine=particles reference=1.6e3")
    assert found["metric"] == ["sup", "m1"]


def test_flags_may_stand_among_the_conditions(query):
    assert query("mine rate --format csv a=1") == query("mine rate a=1 --format csv")


def test_a_range_of_times_has_both_its_ends(columns):
    assert len(columns(f"mine loss {ONE_RUN} t=4e-6:1.6e-5")["t"]) == 4


def test_one_time_gives_the_step_functions_value(columns):
    mesh = columns(f"mine loss {ONE_RUN}")
    assert mesh["t"][4] == 1.6e-5 and mesh["loss"][4] > mesh["loss"][3]
    found = columns(f"mine loss {ONE_RUN} t=1.59e-5,1.6e-5,1.7e-5")
    assert found["t"] == [1.59e-5, 1.6e-5, 1.7e-5]
    assert found["loss"] == [mesh["loss"][step] for step in (3, 4, 4)]


@pytest.mark.parametrize("name", ["loss", "grid_loss"])
def test_a_run_has_no_value_after_its_horizon(columns, name):
    assert len(columns(f"uneven {name} horizon=0.1 n=4")["t"]) == 5
    assert columns(f"uneven {name} n=4 t=0.1")["horizon"] == [0.1, 1.3]
    assert columns(f"uneven {name} n=4 t=0.101")["horizon"] == [1.3]


def test_the_limit_keeps_its_jump_and_is_smooth_between_rows(columns, dataset):
    curve, jump = columns("jump limit_loss"), columns("jump jump_t,jump_size")
    row = curve["t"].index(jump["jump_t"][0])
    assert curve["t"][row + 1] == curve["t"][row]
    assert curve["limit_loss"][row + 1] - curve["limit_loss"][row] == jump["jump_size"][0]
    stored = dataset("jump")
    problem = Problem("gamma:shape=1.5,scale=0.5", stored.alpha.item(), stored.horizon.item())
    true = limit(problem, times=0.001).loss.item()
    (found,) = columns("jump limit_loss t=0.001")["limit_loss"]
    assert abs(found - true) < abs(np.interp(0.001, curve["t"], curve["limit_loss"]) - true) / 10


def test_t_also_picks_the_time_of_a_field(columns):
    found = columns("uneven temperature horizon=0.1 n=4 t=0.05 x=0.3")
    assert found["field_t"] == [0.05]


def test_a_missing_number_is_never_zero(query, columns):
    assert columns("jump rate_low metric=sup")["rate_low"] == [None]
    assert query("jump rate_low metric=sup --format csv").out.endswith("sup,limit,\n")
    assert query("jump rate_low metric=sup").out.endswith(" -\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mien", ("mien", "Did you mean mine?", "jump, mine, uneven")),
        ("mine los", ("los", "Did you mean loss?", "error")),
        ("mine loss n=30", ("n = 30", "25, 50, 100")),
        ("mine loss n=25,30", ("n = 30", "25, 50, 100")),
        ("mine loss n=", ("n = (nothing)", "25, 50, 100")),
        ("mine loss n=200:", ("n = 200:", "25, 50, 100")),
        ("mine loss n=50:25", ("50:25", "25:50")),
        ("mine loss n=a:b", ("n = a", "not a number")),
        ("mine loss particles=10", ("particles = 10", "1000000")),
        ("mine error metric=l2", ("metric = l2", "sup, m1")),
        ("mine loss alhpa=1", ("alhpa", "Did you mean alpha?")),
        ("mine rate n=25", ("n (= 25)", "not an axis of rate")),
        ("mine loss n 25", ("axis=value",)),
        ("mine loss n=25 n=50", ("n=25,50",)),
        ("mine loss t=1", ("t = 1", "from 0 to 0.0001")),
        ("mine loss t=nan", ("t = nan",)),
        ("mine loss,error", ("one at a time",)),
        ("mine --plot x.png", ("--plot", "variable")),
        ("mine loss --plot x.doc", ("x.doc", ".png")),
        ("jump limit_error --plot x.png", ("--plot", "Select more")),
    ],
)
def test_what_a_study_lacks_is_refused_with_what_it_has(query, words, message):
    assert query(words).refuses(*message)


def test_a_folder_without_results_is_named(command, tmp_path):
    assert command("query", tmp_path).refuses(str(tmp_path), "run the sweep")


def test_only_the_needed_chunks_are_read(command, small_run_copy, dataset, monkeypatch):
    monkeypatch.setattr(opening, "_BYTES_CHECKED_AT_ONCE", 0)
    store, words = Path("out/mine/dataset.zarr"), ["query", "out", "mine", "loss", *ONE_RUN.split()]
    expected = command(*words)
    by_run = {name: {"chunks": (1, 1, 1, 1, 101)} for name in ("loss", "on_mesh")}
    dataset("mine").drop_encoding().to_zarr(store, mode="w", zarr_format=2, encoding=by_run)
    write_checksums(store)
    for name in dataset("mine").data_vars:
        for chunk in (store / name).glob("[0-9]*"):
            if not (name in by_run and chunk.name == "1.1.0.2.0"):
                chunk.write_bytes(b"unreadable")
    assert command(*words) == expected
    assert command(*words[:-1]).refuses("cannot be read", "rebuilds")


def test_a_lost_chunk_is_not_taken_for_an_empty_curve(command, small_run_copy):
    next(Path("out/mine/dataset.zarr/loss").glob("[0-9]*")).unlink()
    assert command("query", "out", "mine", "loss").refuses("missing", "rebuilds")


def test_an_outdated_dataset_is_answered_with_a_notice(command, small_run_copy):
    Path("out/mine/OUTDATED.txt").touch()
    answer = command("query", "out", "mine", "rate")
    assert answer.status == 0 and "earlier config" in answer.err


def test_a_title_stays_text_in_a_spreadsheet_and_a_terminal(query, columns):
    assert columns("")["title"][-1] == "=1+1 \x1b[31m<b>&"
    assert query("--format csv").out.endswith(",'=1+1 \\x1b[31m<b>&\n")
    assert all("\x1b" not in query(f"--format {form}").out for form in ("table", "json"))
    assert as_csv(Rows(["x"], [[-1.5], ["-1+1"], [" @a"]])) == "x\n-1.5\n'-1+1\n' @a\n"


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("new/a.PDF", b"%PDF")])
def test_a_plot_is_written_in_the_form_that_its_name_says(query, tmp_path, name, start):
    answer = query(f"mine loss a=1 seed=1 --plot {tmp_path / name}")
    assert (answer.status, answer.out) == (0, "")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_pdf_gets_its_caption_beside_it_each_time(query, tmp_path):
    for variable in ("loss", "final_loss"):
        assert query(f"mine {variable} a=1 seed=1 --plot {tmp_path / 'a.pdf'}").status == 0
    snippet = (tmp_path / "a.tex").read_text()
    assert r"{\figurefolder a.pdf}" in snippet and r"[{The loss at the horizon.}]" in snippet
    assert "Monomial density, horizon $T$" in snippet


def test_a_paper_with_the_name_of_a_plot_is_left_alone(query, tmp_path):
    (paper := tmp_path / "paper.tex").write_text(r"\documentclass{article}")
    answer = query(f"mine loss a=1 seed=1 --plot {tmp_path / 'paper.pdf'}")
    assert answer.status == 0 and "paper.tex is not ours" in answer.err
    assert paper.read_text() == r"\documentclass{article}"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mine loss --x alpha --plot x.png", ("--x = alpha", "t=0.5")),
        ("mine final_loss --hue drift --plot x.png", ("--hue = drift", "a, alpha, n, seed")),
        ("mine final_loss --log", ("--log", "--plot")),
    ],
)
def test_a_plot_option_that_cannot_be_met_is_refused(query, words, message):
    assert query(words).refuses(*message)


@pytest.mark.parametrize("flags", ["--log", "--log xy", "--log none"])
def test_log_takes_a_value_or_none_wherever_it_stands(query, tmp_path, flags):
    answer = query(f"mine steps {flags} a=1 --plot {tmp_path / 'x.svg'} --format csv")
    assert {line[0] for line in answer.out.splitlines()[1:]} == {"1"}
