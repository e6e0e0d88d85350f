import pytest

from stefan_sweep.basics.errors import InputError
from tests.inputs.reading import DRAWS, POINTS, SAMPLES, TABLE, choosing

NAMED = [f"B{number},{value}" for number, value in enumerate(DRAWS)]
NUMBERED = [f"{number},{value}" for number, value in enumerate(DRAWS, 1)]
ROWS = [f"{x},{f}" for x, f in POINTS]


@pytest.mark.parametrize(
    "first, rest",
    [
        ("name,2024", NAMED),
        ("name,0.05", NAMED),
        ("Institut,2024", NAMED),
        ("bank,2024Q1", NAMED),
        ("bank,31.12.2024", NAMED),
        ("id,2024", NUMBERED),
        (",2024", NUMBERED),
        ("2024", DRAWS),
        ("20241231", DRAWS),
        ("20", DRAWS),
        ("20.0", DRAWS),
        ("20 1", DRAWS),
        ("20,1", DRAWS),
        ("20,1", NAMED),
        ("20", NUMBERED),
    ],
)
def test_a_numeric_header_or_a_count_is_no_sample(read_lines, first, rest):
    assert read_lines([first, *rest]) == (DRAWS, [1])


@pytest.mark.parametrize("first", ["2023,2024", "x,2024", "x,0.5", "Ort,2024", "4", "4 2"])
def test_a_numeric_header_or_a_count_is_no_point(read_lines, first):
    assert read_lines([first, *ROWS], TABLE) == (POINTS, [1])


def test_a_count_that_looks_like_a_point_is_known_by_its_size(read_lines):
    points = [[step / 10, 0.5] for step in range(21)]
    assert read_lines(["21 2", *(f"{x} {f}" for x, f in points)], TABLE) == (points, [1])


def test_a_short_file_loses_its_year_too(read_lines):
    assert read_lines(["name,2024", "A,1", "B,2.5"]) == ([1, 2.5], [1])
    assert read_lines([2024, 0.5, 2, 1.25]) == ([0.5, 2, 1.25], [1])


@pytest.mark.parametrize(
    "top, named",
    [
        (["My banks", "20"], [2]),
        (["20", "distance"], [1]),
        (["2024", "distance"], [1]),
        (["2024", "20"], [1, 2]),
    ],
)
def test_counts_titles_and_headers_come_in_any_order(read_lines, top, named):
    assert read_lines([*top, *DRAWS]) == (DRAWS, named)


def test_a_count_and_a_sum_do_not_hide_each_other(read_lines):
    assert read_lines([60, *DRAWS * 3, round(3 * sum(DRAWS), 4)]) == (DRAWS * 3, [1, 62])
    assert read_lines(["20,1", *NAMED, "Total,5"]) == (DRAWS, [1, 22])


def test_a_year_below_a_header_is_a_second_header_if_it_has_no_name(read_lines):
    assert read_lines(["bank,d", ",2024", *NAMED]) == (DRAWS, [2])
    assert read_lines(["bank,d", "Alder,2024", *NAMED]) == ([2024, *DRAWS], [2])


def test_a_year_can_be_chosen_as_a_column(read_lines):
    lines = ["name,2023,2024", "A,1999.5,2000.5", "B,2100.5,1950.5"]
    assert read_lines(lines, choosing(SAMPLES, "2024"))[0] == [2000.5, 1950.5]
    with pytest.raises(InputError, match=r"which of 2 columns of numbers to read \(2023, 2024\)"):
        read_lines(lines)


@pytest.mark.parametrize(
    "values", [[3, 1, 2.5, 4], [2024, 1850.5, 2210.25], [19, *DRAWS], [1, *DRAWS]]
)
def test_a_first_value_that_may_be_none_is_kept_with_a_notice(read_lines, values):
    assert read_lines(values) == (values, [1])


@pytest.mark.parametrize("values", [[2024, 1850, 2210, 1999], [2024.5, *DRAWS], [2, 3, *DRAWS]])
def test_an_ordinary_first_value_is_kept_in_silence(read_lines, values):
    assert read_lines(values) == (values, [])


def test_a_falling_table_keeps_a_first_point_that_is_also_its_count(read_lines):
    points = [[x, 1] for x in range(10, -1, -1)]
    assert read_lines([f"{x} {f}" for x, f in points], TABLE)[0] == points


@pytest.mark.parametrize("value", [21, 2024])
def test_moving_a_first_value_among_the_others_keeps_it(read_lines, value):
    values = [*DRAWS[:5], value, *DRAWS[5:]]
    assert read_lines(values) == (values, [])


@pytest.mark.parametrize(
    "first, second, rows, named",
    [
        ("name,d", "name,d", NAMED, [10]),
        ("d", "d", DRAWS, [10]),
        ("name,2024", "name,2024", NAMED, [1, 10]),
        ("name,2023", "name,2024", NAMED, [1, 10]),
        ("2023", "2024", DRAWS, [1, 10]),
        (",0", ",0", NUMBERED, [10]),
        ("8", "12", DRAWS, [1, 10]),
    ],
)
def test_joined_files_lose_each_header(read_lines, first, second, rows, named):
    assert read_lines([first, *rows[:8], second, *rows[8:]]) == (DRAWS, named)


def test_joined_tables_lose_each_header(read_lines):
    assert read_lines(["x,f", *ROWS[:2], "x,f", *ROWS[2:]], TABLE) == (POINTS, [4])


def test_zeros_that_may_be_the_headers_of_pandas_come_with_a_notice(read_lines):
    values = [0, *DRAWS[:8], 0, *DRAWS[8:]]
    assert read_lines(values) == (values, [1])
    assert read_lines(["0,1", "1.0,0.5", "2.0,0.0"], TABLE) == ([[1, 0.5], [2, 0]], [1])


def test_a_first_row_with_only_a_name_is_not_taken_for_the_header(read_lines):
    lines = ["name,density,x", "A,,", "B,0.25,0", "C,0.75,2"]
    assert read_lines(lines, TABLE) == ([[0, 0.25], [2, 0.75]], [2])


def test_the_short_header_of_r_below_a_title_needs_no_notice(read_lines):
    assert read_lines(["My banks", "d", "A 0.5", "B 1.25"]) == ([0.5, 1.25], [])


def test_a_word_among_the_first_values_is_no_header(read_lines):
    with pytest.raises(InputError, match="line 2: the position is oops"):
        read_lines([0.5, "oops", *DRAWS])
