"""Text as Octave's `save` and Fortran's `write` leave it."""

import pytest

from stefan_sweep.basics.errors import InputError
from tests.inputs.reading import DRAWS, POINTS, SAMPLES, TABLE

X, F = zip(*POINTS, strict=True)
SCALAR = ["# name: alpha", "# type: scalar", "0.3", "", ""]
LABEL = ["# name: label", "# type: string", "# elements: 1", "# length: 5", "banks", "", ""]


def matrix(name, rows):
    shape = [f"# rows: {len(rows)}", f"# columns: {len(rows[0])}"]
    lines = [" " + " ".join(map(str, row)) for row in rows]
    return [f"# name: {name}", "# type: matrix", *shape, *lines, "", ""]


COLUMN = matrix("x0", [[draw] for draw in DRAWS])


def test_one_of_octaves_variables_is_read_and_so_are_two_rows_by_their_names(read_lines):
    assert read_lines(COLUMN) == read_lines([*LABEL, *COLUMN]) == (DRAWS, [])
    assert read_lines([*matrix("f", [F]), *matrix("x", [X])], TABLE) == (POINTS, [])


@pytest.mark.parametrize(
    ("lines", "wanted", "message"),
    [
        ([*SCALAR, *COLUMN], SAMPLES, "several of Octave's variables: alpha, x0"),
        ([*matrix("a", POINTS), *matrix("b", [[4, 0]])], TABLE, "variables: a, b"),
        (["# name: x", "# type: double_range", "0.5 2 0.25"], SAMPLES, "x as Octave's double_r"),
        (["******", *DRAWS], SAMPLES, "line 1: .* overflow"),
        (["x", "******", *DRAWS], SAMPLES, "line 2: .* overflow"),
        (["****** 0.5 0.7 0.9"], SAMPLES, "column 1: .* overflow"),
        (["******12.500", "0.5 0.1", "1 0.2"], TABLE, "line 1: .* overflow"),
        (["-nan(ind)", *DRAWS], SAMPLES, "line 1: .* not a finite number"),
    ],
)
def test_what_is_no_value_is_not_read_and_no_value_is_dropped(read_lines, lines, wanted, message):
    with pytest.raises(InputError, match=message):
        read_lines(lines, wanted)


def test_a_banner_of_stars_is_a_title(read_lines):
    assert read_lines(["*" * 60, "*** Banks ***", "*" * 60, *DRAWS]) == (DRAWS, [])
