import numpy as np
import pandas as pd
import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import delimited
from tests.inputs.reading import DRAWS, POINTS, SAMPLES, TABLE, choosing, outcome

TABLES = {
    "writematrix": ["0,1,2.5,3", "0.25,0.5,0.125,0"],
    "save -ascii": ["   " + "   ".join(map("{:.7e}".format, row)) for row in np.transpose(POINTS)],
    "labels": ["x\t0\t1\t2.5\t3", "f\t0.25\t0.5\t0.125\t0"],
    "other labels": ["Ort;0;1;2,5;3", "Dichte;0,25;0,5;0,125;0"],
    "swapped": ["density,0.25,0.5,0.125,0", "x,0,1,2.5,3"],
    "swapped below a comment": ["# density x", "0.25 0.5 0.125 0", "0 1 2.5 3"],
    "named among more": ["x,0,1,2.5,3", "cdf,0,0.4,0.9,1", "density,0.25,0.5,0.125,0"],
    "title": ["Run 3", "0 1 2.5 3", "0.25 0.5 0.125 0"],
    "shape": ["2 4", "0 1 2.5 3", "0.25 0.5 0.125 0"],
    "pandas": pd.DataFrame(np.transpose(POINTS)).to_csv().split(),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_saved_as_rows_gives_its_points(read_lines, form):
    assert read_lines(TABLES[form], TABLE) == (POINTS, [])


@pytest.mark.parametrize("label", [[], ["distance"]])
@pytest.mark.parametrize("separator", [",", ", ", " ", "\t", ";"])
@pytest.mark.parametrize("values", [DRAWS, [0, 0.5, 1.25], [1, 2, 5, 4]])
def test_one_row_gives_its_samples(read_lines, label, separator, values):
    assert read_lines([separator.join(map(str, label + values))]) == (values, [])


@pytest.mark.parametrize(
    "lines",
    [
        ['"","V1","V2","V3"', '"1",0.5,2,1.25'],
        ['"V1" "V2" "V3"', '"1" 0.5 2 1.25'],
        [",0,1,2", "0,0.5,2.0,1.25"],
        ["0,1,2", "0.5,2.0,1.25"],
        ["A,B,C,Total", "0.5,2,1.25,3.75"],
        ["0,5 2 1,25"],
    ],
)
def test_the_names_around_a_row_are_no_samples(read_lines, lines):
    assert read_lines(lines)[0] == [0.5, 2, 1.25]


def test_two_by_two_is_columns_unless_its_rows_are_named(read_lines):
    assert read_lines(["0,0.25", "2,0.75"], TABLE) == ([[0, 0.25], [2, 0.75]], [])
    assert read_lines(["A,0,0.25", "B,2,0.75"], TABLE) == ([[0, 0.25], [2, 0.75]], [])
    assert read_lines(["x,0,2", "f,0.25,0.75"], TABLE) == ([[0, 0.25], [2, 0.75]], [])


def test_two_points_with_more_columns_stay_columns(read_lines):
    assert read_lines(["x,cdf,f", "0,0.1,0.5", "2,1,0.5"], TABLE) == ([[0, 0.5], [2, 0.5]], [])
    lines = ["0,0.1,0.5", "2,1,0.5"]
    assert read_lines(lines, choosing(TABLE, "1", "3")) == ([[0, 0.5], [2, 0.5]], [])


def test_three_points_in_rows_or_two_with_an_index_come_with_a_notice(read_lines):
    assert read_lines(["0,1,2", "1,0.5,0"], TABLE) == ([[0, 1], [1, 0.5], [2, 0]], [1])
    assert read_lines(["0,0.5,1.0", "1,1.5,1.0"], TABLE) == ([[0.5, 1], [1.5, 1]], [1])
    assert read_lines(["0,0.5,1", "1,1,1"], TABLE) == ([[0, 1], [0.5, 1], [1, 1]], [1])
    assert read_lines(["0,1,2", "1,4,3"], TABLE) == ([[1, 2], [4, 3]], [1])


def test_a_row_can_be_chosen_by_its_name(read_lines):
    lines = ["assets,7,8,9", "distance,0.5,2,1.25"]
    assert read_lines(lines, choosing(SAMPLES, "distance")) == ([0.5, 2, 1.25], [])


def test_a_column_chosen_across_long_rows_comes_with_a_notice(read_lines):
    lines = [",".join(map(str, DRAWS[:10])), ",".join(map(str, DRAWS[10:]))]
    assert read_lines(lines, choosing(SAMPLES, "2")) == ([DRAWS[1], DRAWS[11]], [1])


def test_the_decimal_mark_settles_a_lone_3_25(read_lines):
    assert read_lines(["3,25"], decimal="comma")[0] == [3.25]
    assert read_lines(["3,25"], decimal="point")[0] == [3, 25]


@pytest.mark.parametrize(
    "lines, wanted, message",
    [
        (["3,25"], SAMPLES, "line 1: 3,25 is ambiguous"),
        (["0,5, 1,25, 2,75"], SAMPLES, "line 1: .* some of its commas may mark decimals"),
        (["0.5 1.5 -2 3"], SAMPLES, "line 1, column 3: the position is -2"),
        (["0 1 2 3", "0.5 0.5 0.5"], TABLE, "line 2, column 4: the density is missing"),
        (["0.5 1 2", "1.5 2 3"], SAMPLES, "line 1: it is ambiguous which of 3 columns"),
        (["0.5", "1.5 2 3 4"], SAMPLES, "line 2: the position is 1.5 2 3 4"),
    ],
)
def test_a_fault_in_a_row_is_reported_with_its_place(read_lines, lines, wanted, message):
    with pytest.raises(InputError, match=message):
        read_lines(lines, wanted)


def test_very_long_rows_are_read_to_their_end(tmp_path):
    x = np.arange(10_000) / 7
    np.savetxt(tmp_path / "f", [x, np.exp(-x / 1000)])
    assert outcome(tmp_path / "f", TABLE) == (np.c_[x, np.exp(-x / 1000)].tolist(), [])


def test_long_rows_that_are_too_many_are_refused(read_lines):
    with pytest.raises(InputError, match="line 1: it has 70,000 cells"):
        read_lines(["1 " * 70_000] * 2)


def test_a_row_past_the_limit_is_refused(read_lines, monkeypatch):
    monkeypatch.setattr(delimited, "MOST_ROWS", 10)
    assert len(read_lines(["1.5 " * 10])[0]) == 10
    with pytest.raises(InputError, match="more values in a row than the limit of 10"):
        read_lines(["1.5 " * 11])
