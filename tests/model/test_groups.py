"""Groups and their matrices, in every form in which users give them."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stefan_sweep import InputError, Problem
from tests.networks import BANKS, neurons

ROWS, NAMES = [[0.9, 0.2], [1, 0.1]], ["core", "periphery"]
FRAME = pd.DataFrame(ROWS, NAMES, NAMES)
PLAIN = {"density": "point:x=1", "alpha": 1, "horizon": 1}


def exposures(given, groups=NAMES):
    return Problem(**PLAIN, groups=groups, exposures=given).exposures.values.tolist()


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_text(text, encoding)
        return path

    return save


@pytest.mark.parametrize(
    "given",
    [
        np.array(ROWS),
        "[[0.9, 0.2], [1, 0.1]]",
        FRAME,
        FRAME.iloc[::-1],
        FRAME.iloc[:, ::-1].to_dict("index"),
        pd.DataFrame(ROWS),
        xr.DataArray(FRAME.iloc[::-1, ::-1]),
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_matrix_is_matched_by_its_names_or_else_by_its_order(given):
    assert exposures(given) == ROWS


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (",core,periphery\ncore,0.9,0.2\nperiphery,1,0.1\n", "utf-8"),
        ("lender,Periphery,CORE\r\nperiphery,0.1,1\r\ncore,0.2,0.9\r\n", "utf-8-sig"),
        (";core;periphery\ncore;0,9;0,2\nperiphery;1;0,1\n", "cp1252"),
        ("\tcore\tperiphery\nperiphery\t1\t0.1\ncore\t0.9\t0.2\n", "utf-16"),
        ('"core" "periphery"\n"core" 0.9 0.2\n"periphery" 1 0.1\n', "utf-8"),
        ("0.9,0.2\n1,0.1\n", "utf-8"),
        ("0,9;0,2\n1;0,1\n", "utf-8"),
        ("# A comment\n0.9 0.2\n1 0.1\n", "utf-8"),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(saved, text, encoding):
    assert exposures(saved(text, encoding)) == ROWS


def test_a_workbook_and_names_that_are_numbers_are_read(tmp_path):
    FRAME.iloc[::-1].to_excel(tmp_path / "a.xlsx")
    pd.DataFrame(ROWS, [7, 3], [7, 3]).iloc[::-1].to_csv(tmp_path / "a.csv")
    assert exposures(tmp_path / "a.xlsx") == exposures(tmp_path / "a.csv", [7, 3]) == ROWS


def test_a_frames_default_labels_are_names_if_the_groups_have_those():
    assert exposures(pd.DataFrame(ROWS), [1, 0]) == [[0.1, 1], [0.2, 0.9]]


def test_a_group_without_the_reset_does_without_the_rest_too():
    members = neurons(refractory=0.1, groups={"a": {}, "b": {"reset": None}}).network.members
    assert [member.refractory for member in members] == [0.1, 0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([[1, 2]], "1 row"),
        ([[1, 2], [3]], "row 2, column periphery is missing"),
        ([[1, 2], [3, 4, 5]], "row 2 has 3 entries"),
        ([[1, np.nan], [3, 4]], "row 1, column periphery is missing"),
        ([[1, "much"], [3, 4]], "row 1, column periphery = much"),
        ([1, 2], "is not a matrix"),
        (
            {"core": {"core": 1, "periphery": 1}, "periphery": {"core": 1}},
            "row periphery, column periphery is missing",
        ),
        (
            ",core,perifery\ncore,1,2\nperiphery,3,4\n",
            "column 2 is called perifery.*Did you mean periphery",
        ),
        (",core,periphery\ncore,1,2\nperiphery,,4\n", "line 3, column core is missing"),
        (",core,periphery\ncore,1,2\ncore,3,4\n", "line 3 is the second row for core"),
        (",core,periphery\ncore,1,2\n", "no row for the group periphery"),
    ],
)
def test_a_faulty_matrix_is_refused_with_the_place(saved, given, message):
    with pytest.raises(InputError, match=f"^exposures.*{message}"):
        exposures(saved(given) if isinstance(given, str) else given)


def test_a_table_of_groups_gives_the_same_problem(saved):
    table = saved(
        "name;density;share;drift;volatility\n"
        "core;uniform:low=0.5,high=1.5;1;0,5;\nperiphery;uniform:low=0.3,high=2;4;;1,2\n"
    )
    assert Problem(**BANKS | {"groups": table}) == Problem(**BANKS)


def test_a_group_has_the_problems_value_of_each_key_that_it_leaves_out():
    network = neurons(
        groups={"a": {"share": 2, "alpha": 2}, "b": {"share": 6, "reset": None}}
    ).network
    assert [member.reset for member in network.members] == [1, None]
    assert network.couplings.tolist() == [[0.5, 1.5], [0.125, 0.375]]


def test_particles_are_divided_by_the_largest_remainders():
    network = Problem(
        **PLAIN, groups={k: {"share": s} for k, s in zip("abc", (1, 2, 4), strict=True)}
    ).network
    assert [network.sizes(count) for count in (7, 10, 12)] == [[1, 2, 4], [1, 3, 6], [2, 3, 7]]


def test_a_problem_with_groups_is_a_value():
    problem = Problem(**BANKS)
    assert pickle.loads(pickle.dumps(problem)) == replace(problem, alpha=1) == problem
    assert len({problem, Problem(**BANKS | {"exposures": FRAME}), replace(problem, alpha=2)}) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": ["a", "total"]}, "total stands for all groups"),
        ({"groups": [{"a": {}}, {"b": {}}]}, "put the list inside a group"),
        ({"groups": ["a", "a"]}, "more than once"),
        ({"groups": list(range(1001))}, "from 1 to 1,000"),
        ({"groups": {"a": {"horizon": 2}}}, "groups.a.horizon is common to all"),
        ({"groups": {"a": {"drfit": 2}}}, "Did you mean drift"),
        ({"groups": {"a": {"share": 1}, "b": {}}}, "groups.b.share is missing"),
        ({"groups": {"a": {"share": 0}}}, "groups.a.share = 0"),
        ({"groups": ["a"], "density": None}, "groups.a.density is missing"),
        ({"refractory": 1}, "without a reset nobody spikes"),
        ({"reset": 1, "feedback": "log"}, "spikes have no bound"),
        ({"noise_exposures": -1}, "noise_exposures.*0 or more"),
    ],
)
def test_faulty_groups_and_neurons_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(**PLAIN | keys)
