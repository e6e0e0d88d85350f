import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.lock import ResultsLock
from stefan_sweep.store.packs import Store
from stefan_sweep.study.config import read_config
from tests.workflow.runs import simulated

RELEASED = Path(__file__).parents[1] / "workflow" / "format_1" / "out"


def config(results, alphas):
    study = {"density": "point:x=1", "alpha": alphas, "horizon": 1, "engine": "grid", "n": 4}
    return read_config({"results": results, "studies": {"s": study}}, Path())


def fill(results, alphas, change=lambda cell: cell):
    done = simulated(config(results, alphas).cells.values())
    Store(Layout(Path(results))).add({key: change(cell) for key, cell in done.items()})


def missing(results, alphas):
    return sorted(c.simulation.problem.alpha for c in Plan(config(results, alphas), 1).missing)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fill("one", [1, 2])
    fill("two", [2, 3])


def test_the_next_run_simulates_only_what_none_had_and_nothing_is_lost(command):
    fill("all", [5])
    before = contents("one") | contents("two") | contents("all")
    answer = command("merge", "one", "two", "all")
    assert [line.split() for line in answer.out.splitlines()[1:]] == [
        ["one", "2", "0", "0"],
        ["two", "1", "1", "0"],
    ]
    assert missing("all", [1, 2, 3, 4, 5]) == [4]
    assert all(path.read_bytes() == content for path, content in before.items())
    packs = contents("all/cells")
    assert not command("merge", "one", "two", "all").status and contents("all/cells") == packs


def test_the_released_commits_cells_pass_the_checks(command):
    assert not command("merge", RELEASED, "new").status
    assert Store(Layout(Path("new"))).packs.keys() == Store(Layout(RELEASED)).packs.keys()


def test_a_damaged_pack_is_named_and_the_rest_is_merged(command):
    [pack] = Path("two/cells").iterdir()
    pack.write_bytes(pack.read_bytes()[:-9])
    answer = command("merge", "one", "two", "all")
    assert answer.status == 1 and f"{pack} is damaged" in answer.err
    assert missing("all", [1, 2, 3]) == [3]


@pytest.mark.parametrize(("factor", "lacking"), [(1 + 1e-14, []), (1.001, [2])])
def test_copies_must_agree_to_rounding_or_neither_is_taken(command, factor, lacking):
    fill("odd", [2], lambda c: replace(c, result=replace(c.result, loss=factor * c.result.loss)))
    answer = command("merge", "one", "odd", "all")
    assert missing("all", [1, 2]) == lacking
    assert ("s/alpha=2,n=4 in one has other numbers in odd" in answer.err) == bool(lacking)


def test_a_cell_under_anothers_id_is_left_out(command):
    fill("odd", [7], lambda cell: replace(cell, record=cell.record | {"identity": {}}))
    assert command("merge", "odd", "all").status == 1 and missing("all", [7]) == [7]


def test_wrong_folders_are_refused_before_anything_is_written(command):
    assert command("merge", "one", "nowhere", "all").refuses("nowhere", "no cells")
    assert command("merge", "one", "./one").refuses("both")
    shutil.copytree("two", "later")
    Path("later/format.json").write_text(json.dumps({"format_version": 99}))
    assert command("merge", "one", "later", "all").refuses("version 99")
    assert not Path("all").exists()
    with ResultsLock(Layout(Path("two"))):
        assert command("merge", "one", "two").refuses("in use")


@pytest.mark.parametrize(("name", "value"), [("t", math.inf), ("loss", math.nan)])
def test_a_cell_that_is_not_finite_is_left_out(command, name, value):
    def spoil(cell):
        values = getattr(cell.result, name).copy()
        values[-1] = value
        return replace(cell, result=replace(cell.result, **{name: values}))

    fill("three", [4], spoil)
    assert "holds no curve" in command("merge", "three", "one").err
    assert missing("one", [1, 4]) == [4]
