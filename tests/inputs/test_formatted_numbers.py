"""A column of percentages or amounts never lets its neighbour be read in silence."""

import re

import pytest

from stefan_sweep import InputError, Problem, StefanSweepWarning

pytestmark = pytest.mark.filterwarnings("error")
each_format = pytest.mark.parametrize("cell", ["25%", "(3)", "$1.50"])


@pytest.fixture
def samples(tmp_path):
    def read(header, row, **keys):
        rows = (row.format(id=101 + 7 * k, x=x) for k, x in enumerate([1.5, 0.7, 2.25, 1.1]))
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text(
            "\n".join([header, *rows])
        )
        return Problem({"kind": "samples", "path": str(path), **keys}, 1, 1).density

    return read


@each_format
def test_ids_are_not_read_in_place_of_formatted_numbers(samples, cell):
    with pytest.raises(InputError, match=re.escape(cell)):
        samples("bank,ratio", "{id}," + cell)


@each_format
def test_another_column_is_read_with_a_notice_until_it_is_chosen(samples, cell):
    header, row = "name,ratio,assets", "B{id}," + cell + ",{x}"
    with pytest.warns(StefanSweepWarning, match="assets was read .* ratio was skipped"):
        guessed = samples(header, row)
    assert guessed == samples(header, row, column="assets") == samples("assets", "{x}")


def test_a_column_of_dates_gets_no_notice(samples):
    assert samples("day,assets", "2024-12-31,{x}") == samples("assets", "{x}")
