import numpy as np
import pandas as pd
import pytest

from tests.inputs.reading import DRAWS, POINTS, TABLE

NAMED = [f"B{number},{value}" for number, value in enumerate(DRAWS)]
SUM, MEAN = round(sum(DRAWS), 4), np.mean(DRAWS)
ROWS = [f"{x},{f}" for x, f in POINTS]


@pytest.mark.parametrize(
    "row",
    [
        "Total,5.0",
        "TOTAL:,5.0",
        '"Grand total",5',
        "Total (20 banks),5.0",
        "Total général,5.0",
        "Summe,5.0",
        "合計,5.0",
        "Average,5.0",
        "Median,5.0",
        "Count,20",
        "Std. dev.,5.0",
        f"Max,{max(DRAWS)}",
        f"min,{min(DRAWS)}",
        "N,20",
        f"SD,{np.std(DRAWS, ddof=1):.3f}",
        f"Mean distance,{MEAN:.3f}",
        f"All banks,{SUM}",
        f"Összeg,{SUM}",
        f",{MEAN:.2f}",
    ],
)
def test_a_summary_at_either_end_is_left_out_with_a_notice(read_lines, row):
    assert read_lines(["name,d", row, *NAMED]) == (DRAWS, [2])
    assert read_lines(["name,d", *NAMED, row]) == (DRAWS, [22])


def test_all_that_pandas_describes_is_left_out(read_lines):
    summary = pd.Series(DRAWS).describe().to_csv(header=False).split()
    assert read_lines([*NAMED, *summary]) == (DRAWS, list(range(21, 29)))
    assert read_lines([*summary, *NAMED]) == (DRAWS, list(range(1, 9)))


def test_a_summary_above_the_header_is_left_out(read_lines):
    assert read_lines(["Total,5.0", "Mean,1.5", "name,d", *NAMED]) == (DRAWS, [1, 2])


@pytest.mark.parametrize("last", ["Total,5.0", f",{SUM}"])
def test_a_summary_does_not_hide_an_index(read_lines, last):
    assert read_lines(["id,d", *(row[1:] for row in NAMED), last]) == (DRAWS, [22])


def test_a_label_may_stand_beside_bare_values_or_after_the_number(read_lines):
    assert read_lines([*(f",{value}" for value in DRAWS), "Total,5.0"]) == (DRAWS, [21])
    assert read_lines([*(f"{value},B" for value in DRAWS), "5.0,Total"]) == (DRAWS, [21])


@pytest.mark.parametrize("label", ["Subtotal", "Retail Total"])
def test_the_subtotals_of_groups_are_left_out(read_lines, label):
    first, second = (f"{label},{sum(part):.4f}" for part in (DRAWS[:3], DRAWS[3:]))
    lines = [*NAMED[:3], first, *NAMED[3:], second, f"Grand Total,{SUM}"]
    assert read_lines(lines) == (DRAWS, [4, 22, 23])


@pytest.mark.parametrize(
    "name", ["Total SA", "Total S.A.", "TotalEnergies", "Summit", "Allianz SE", "N", "SE", "N26"]
)
@pytest.mark.parametrize("place", [0, 10, 20])
def test_a_bank_whose_name_is_like_a_summary_is_a_value(read_lines, name, place):
    lines = [*NAMED[:place], f"{name},2.5", *NAMED[place:]]
    assert read_lines(lines) == ([*DRAWS[:place], 2.5, *DRAWS[place:]], [])


@pytest.mark.parametrize("row, place", [("Total,2.5", 10), ("Max,2.5", 20), (",2.5", 20)])
def test_a_row_that_only_may_be_a_summary_is_kept_with_a_notice(read_lines, row, place):
    lines = [*NAMED[:place], row, *NAMED[place:]]
    assert read_lines(lines) == ([*DRAWS[:place], 2.5, *DRAWS[place:]], [place + 1])


def test_max_beside_a_total_is_still_a_person(read_lines):
    assert read_lines([*NAMED, "Max,0.75", "Total,5"]) == ([*DRAWS, 0.75], [21, 22])


def test_a_category_called_average_is_no_summary(read_lines):
    ratings = ["Good", "Average", "Poor", "Average"] * 5
    assert read_lines(map("{},{}".format, ratings, DRAWS)) == (DRAWS, [])
    assert read_lines(f"mean,{value}" for value in DRAWS) == (DRAWS, [])


def test_a_note_may_point_at_a_true_value(read_lines):
    lines = ["d,note", *(f"{value}," for value in DRAWS), "9.5,maximum"]
    assert read_lines(lines) == ([*DRAWS, 9.5], [])


@pytest.mark.parametrize(
    "tail", [[SUM], [round(SUM, 1)], [MEAN], [20], [SUM, round(MEAN, 2), 20, max(DRAWS)]]
)
def test_what_autosum_leaves_is_left_out(read_lines, tail):
    assert read_lines([*DRAWS, *tail]) == (DRAWS, list(range(21, 21 + len(tail))))


def test_a_sum_above_the_values_is_left_out(read_lines):
    assert read_lines(["d", SUM, *DRAWS]) == (DRAWS, [2])


def test_a_sum_of_more_digits_than_were_saved_is_known(read_lines):
    draws = np.random.default_rng(2).exponential(size=2000)
    saved = [f"{value:.2f}" for value in [*draws, draws.sum()]]
    assert read_lines(saved) == (list(map(float, saved[:-1])), [2001])


@pytest.mark.parametrize("values", [[1, 2, 3], [1, 2, 3, 4, 10], [0.5, 1.5, 2]])
def test_a_sum_that_may_be_chance_is_kept_with_a_notice(read_lines, values):
    assert read_lines(values) == (values, [len(values)])


@pytest.mark.parametrize(
    "values", [[2.0**k for k in range(12)], [0] * 9 + [1.2345678] * 2, list(range(30)), [1.5] * 9]
)
def test_a_regular_series_loses_no_value(read_lines, values):
    assert read_lines(values) == (values, [])


def test_moving_a_value_among_the_others_keeps_it(read_lines):
    values = [*DRAWS[:10], SUM, *DRAWS[10:]]
    assert read_lines(values) == (values, [])


@pytest.mark.parametrize("row", ["Total,0.875", "Sum,6.5,0.875"])
def test_a_table_loses_its_total(read_lines, row):
    assert read_lines(["x,f", *ROWS, row], TABLE) == (POINTS, [6])


def test_a_table_loses_the_sums_of_both_columns(read_lines):
    assert read_lines([*ROWS, "6.5,0.875"], TABLE) == (POINTS, [5])


def test_a_point_of_a_table_may_be_called_the_mean(read_lines):
    lines = map("{},{}".format, ["start", "peak", "tail", "mean"], ROWS)
    assert read_lines(lines, TABLE) == (POINTS, [4])
