"""A shock from pairs or from a file."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stefan_sweep import InputError, Problem, StefanSweepWarning

KNOTS = [[0, 0], [0.2, 0], [0.3, -0.4], [1, 0.125]]
T, S = np.transpose(KNOTS)
FRAME = pd.DataFrame({"t": T, "s": S, "stderr": [0, 0.01, 0.02, 0.03]})


def shock(given):
    return Problem("point:x=0.5", 0.5, 1, shock=given).shock


def test_a_shock_is_linear_between_its_knots_from_zero_and_constant_after_them():
    assert shock([[0.5, -1], [0.75, 1]]).at([0, 0.25, 0.625, 9]).tolist() == [0, -0.5, 0, 1]


@pytest.mark.parametrize(
    "given",
    [
        KNOTS[1:],
        KNOTS[::-1],
        np.array(KNOTS),
        pd.DataFrame(KNOTS),
        KNOTS + KNOTS[-1:],
        pd.DataFrame(np.fliplr(KNOTS), columns=["move", "Time"]),
        pd.DataFrame(KNOTS, index=list("abcd")),
        pd.DataFrame(KNOTS).rename_axis("id"),
        FRAME,
        FRAME.set_index("t"),
        FRAME.set_index(["stderr", "t"]),
        FRAME.set_index("stderr"),
        (T, S),
        (T[1:].tolist(), S[1:].tolist()),
        (FRAME.t, FRAME.s),
        [[0, np.sin(np.pi)], *KNOTS[1:]],
    ],
)
def test_the_same_knots_in_another_form_are_the_same_shock(given):
    assert shock(given) == shock(KNOTS) != shock(KNOTS[:-1])


@pytest.mark.parametrize("given", [None, "none", [[0, 0], [1, 0]]])
def test_a_shock_that_never_moves_is_none(given):
    assert shock(given) is None


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t,s\n0,0\n0.2,0\n0.3,-0.4\n1,0.125\n", "utf-8"),
        ("0 0\r\n0.2 0\r\n0.3 -0.4\r\n1 0.125", "utf-16"),
        ("# a crash\nShock;Time\n0;0\n0;0,2\n−0,4;0,3\n0,125;1\n\n", "utf-8-sig"),
        (",time,price,shock\n0,0.2,9,0\n1,0.3,8,-0.4\n2,1,7,0.125\n", "utf-8"),
    ],
)
def test_a_file_counts_by_its_values_however_it_was_saved(tmp_path, text, encoding):
    (path := tmp_path / "crash.csv").write_bytes(text.encode(encoding))
    assert shock(path) == shock(str(path)) == shock(KNOTS)


@pytest.mark.parametrize("cell", ["(0.25)", "0.25-", "-25%", "-$0.25"])
def test_a_column_of_formatted_numbers_is_refused_and_not_passed_over_for_another(tmp_path, cell):
    for header, row, words in [
        ("t,price,shock", f"8,{cell}", cell),
        ("t,move", cell, cell),
        ("t,price,move", f"8,{cell}", "ambiguous"),
    ]:
        (path := tmp_path / "crash.csv").write_text(f"{header}\n0.1,{row}\n0.2,{row}\n0.3,{row}\n")
        with pytest.raises(InputError, match=re.escape(words)):
            shock(path)


def test_a_tables_column_in_percent_is_not_passed_over_either(tmp_path):
    (path := tmp_path / "table.csv").write_text("x,weight,density\n0,1,50%\n0.5,1,150%\n1,1,50%\n")
    with pytest.raises(InputError, match="50%"):
        Problem({"kind": "table", "path": str(path)}, 1, 1)


def test_a_column_can_be_named(tmp_path):
    (path := tmp_path / "two.csv").write_text("day,mild,hard\n0.5,-1,-2\n1,0,-3\n")
    with pytest.raises(InputError, match="column"):
        shock(path)
    hard = shock([[0.5, -2], [1, -3]])
    assert shock({"path": path, "t_column": "day", "column": "hard"}) == hard
    assert shock("[[0.5, -2], [1, -3]]") == hard
    assert shock(f"path={path},t_column=1,column=3") == hard


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([[0, 0.1], [1, 0]], "pair 1: the shock is 0.1 at t = 0"),
        ([[0.5, 0], [0.5, -1]], "make one t a little later"),
        ([[-1, 0]], "t of pair 1"),
        ([[1, "nan"]], "s of pair 1"),
        ([0.3, -0.4], r"Give \[t, s\] pairs"),
        ([], r"Give \[t, s\] pairs"),
        ("absent.csv", "absent.csv"),
        ((T, S[1:]), "4 times and 3 values"),
        (FRAME[["s", "stderr"]].set_axis(T), "index that may hold its times"),
        (FRAME[["s", "stderr"]].rename_axis("day"), "index that may hold its times"),
        (pd.DataFrame({"t": [0.5, 1], "s": [0.1, 0.3]}).T, "index that may hold its times"),
        (FRAME[["s", "stderr"]].set_axis([0, 5, 10, 15]), "the shock and stderr, but no times"),
        (FRAME.set_index("t").rename(columns={"s": "mean"}), "t, mean, stderr, which leave"),
        (xr.DataArray(np.abs(KNOTS), {"t": T}, ("t", "stress")), "leave t or s in doubt"),
        (np.ma.masked_equal([[0.5, -999], [1, 0]], -999), "s of pair 1 has a masked value"),
    ],
)
def test_a_bad_shock_is_refused_with_its_place(given, words):
    with pytest.raises(InputError, match=words):
        shock(given)


@pytest.mark.filterwarnings("error")
def test_a_column_after_the_shock_is_the_time_only_with_a_notice():
    with pytest.warns(StefanSweepWarning, match="column years was read as the time"):
        assert shock(pd.DataFrame({"s": S, "years": T})) == shock(KNOTS)


def test_two_lists_of_two_numbers_are_two_knots_unless_they_cannot_be():
    assert shock(([0.3, 0], [0.6, -0.2])) == shock([[0.3, 0], [0.6, -0.2]])
    assert shock(((0.1, 0.3), (0.5, 1))) == shock([[0.1, 0.3], [0.5, 1]])
    assert shock((np.array([0, 1]), np.array([0, -0.3]))) == shock([[1, -0.3]])
    assert shock(([0.5, 1], [-0.1, 0.3])) == shock([[0.5, -0.1], [1, 0.3]])
    with pytest.warns(StefanSweepWarning, match="read as two pairs"):
        assert shock(([0.5, 1], [0.1, 0.3])) == shock([[0.5, 1], [0.1, 0.3]])
