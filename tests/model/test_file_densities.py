import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.model.densities import make_density
from stefan_sweep.model.densities.piecewise import MOST_BREAKPOINTS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load(tmp_path):
    def load(kind, content, **keys):
        if isinstance(content, str):
            (tmp_path / "f.csv").write_text(content)
        else:
            np.savetxt(tmp_path / "f.csv", content)
        return make_density({"kind": kind, "path": "f.csv", **keys}, 1, tmp_path)

    return load


def test_a_table_is_linear_between_its_points_and_zero_outside(load):
    table = load("table", "1,0.25\n3,0.75\n")
    assert table.pdf([0.9, 1, 2, 3, 3.1]).tolist() == [0, 0.25, 0.5, 0.75, 0]
    assert table.cdf([1, 2, 3]).tolist() == [0, 0.375, 1]
    assert table.breakpoints.tolist() == [0, 1, 3]


def test_mass_close_to_one_is_normalised_with_a_notice(load):
    with pytest.warns(StefanSweepWarning, match="mass 0.99, and was normalised"):
        assert load("table", "0,0.99\n1,0.99\n").pdf(0.5) == 1


def test_other_mass_is_normalised_only_on_request(load):
    with pytest.raises(InputError, match=r"mass 6, .*set normalise to true"):
        load("table", "0,3\n2,3\n")
    assert load("table", "0,3\n2,3\n", normalise="true").pdf(1) == 0.5


def test_a_table_counts_by_its_values_and_not_by_its_form(load):
    clean = load("table", "0,0.25\n2,0.75\n")
    messy = load("table", "x;f\n2,0;0,75\n-0;0,25\n2;0,75\n")
    edited = load("table", "0,0.75\n2,0.25\n")
    assert clean == messy != edited
    assert clean.identity() == messy.identity() != edited.identity()


def test_text_a_workbook_and_an_array_give_one_density(load, tmp_path):
    points = [[0, 0.1], [2, 0.9]]
    np.save(tmp_path / "f.npy", points)
    with pd.ExcelWriter(tmp_path / "f.xlsx") as book:
        pd.DataFrame([[0, 1], [1, 1]], columns=["x", "f"]).to_excel(book, sheet_name="2023")
        pd.DataFrame(points, columns=["x", "f"]).to_excel(book, sheet_name="2024")
    expected = load("table", points).identity()
    assert make_density("table:path=f.npy", 1, tmp_path).identity() == expected
    assert make_density("table:path=f.xlsx,sheet=2024", 1, tmp_path).identity() == expected
    assert load("table", points, path="f.xlsx", sheet=2).identity() == expected


def test_each_row_that_is_left_out_is_named_in_a_notice(load):
    clean = load("samples", "0.5\n2\n1.25\n")
    with pytest.warns(StefanSweepWarning) as notices:
        assert load("samples", "name,2024\nA,0.5\nB,2\nC,1.25\nTotal,5.0\n") == clean
    header, total = (str(notice.message) for notice in notices)
    assert "f.csv line 1: name,2024 was read as a header" in header
    assert "f.csv line 5: Total,5.0 was left out" in total


def test_a_worker_needs_no_access_to_the_file(load, tmp_path):
    sent = pickle.dumps(load("table", "0,0.5\n2,0.5\n"))
    (tmp_path / "f.csv").unlink()
    assert pickle.loads(sent).cdf(1) == 0.5


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "f.csv").write_text("0,0.5\n2,0.5\n")
    assert make_density("table:path=~/f.csv", 1, tmp_path / "elsewhere").cdf(1) == 0.5


def test_a_fine_table_reports_few_breakpoints_but_keeps_its_corner(load):
    x = np.arange(5001) / 2500
    table = load("table", np.c_[x, np.exp(-abs(x - 1.5))], normalise=True)
    assert len(table.breakpoints) <= MOST_BREAKPOINTS
    assert {0, 1.5, 2} <= set(table.breakpoints)


@pytest.mark.parametrize(
    "kind, content, message",
    [
        ("table", "0,1\n1,1\n1,0\n", "line 3: x = 1 has another density on line 2"),
        ("table", "1,1\n", "has only one point"),
        ("table", "0,0\n1,0\n", "has mass 0"),
        ("samples", "1.5\n1.5\n", "has only the position 1.5"),
        ("samples", "1.5\n1.6\n1.7\n1.8\n1.9\n1e300\n", "has positions up to"),
    ],
)
def test_values_that_make_no_density_are_refused(load, kind, content, message):
    with pytest.raises(InputError, match=f"^density.path: .*f.csv {message}"):
        load(kind, content)


def test_a_sample_shares_its_mass_between_the_two_nearest_nodes(load):
    density = load("samples", "2.25\n", bin_width=1)
    assert density.pdf([1, 2, 3, 4]).tolist() == [0, 0.75, 0.25, 0]


@pytest.mark.parametrize("law", [stats.expon(), stats.gamma(3), stats.lomax(1)])
def test_samples_recover_their_law_within_the_sampling_error(load, law):
    size = 10_000
    density = load("samples", law.rvs(size, random_state=1))
    x = law.ppf(np.linspace(0, 0.999, 500))
    assert abs(density.cdf(x) - law.cdf(x)).max() < stats.kstwo.isf(0.001, size)


def test_samples_do_not_lose_height_at_zero(load):
    evenly_spread = (np.arange(1000) + 0.5) / 1000
    assert load("samples", evenly_spread).pdf(0) == pytest.approx(1)


def test_the_order_of_samples_does_not_matter(load):
    positions = np.random.default_rng(1).exponential(size=300)
    assert load("samples", positions) == load("samples", positions[::-1])
