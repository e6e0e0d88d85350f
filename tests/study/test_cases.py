import re
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

from stefan_sweep import InputError, Problem, StefanSweepWarning
from stefan_sweep.study.config import read_config
from stefan_sweep.study.from_python import as_plain
from stefan_sweep.study.schema import config_schema

GAMMA = "gamma:shape=1.5,scale=0.5"
BASE = {"density": GAMMA, "alpha": 1, "horizon": 1, "engine": "grid", "n": 10}
ROWS = [
    {"alpha": 0.8, "horizon": 1.3, "density": GAMMA},
    {"alpha": -1.5, "horizon": 0.008, "density": "exponential:mean=2"},
]
HEAD, FIRST = "alpha,horizon,density", f'0.8,1.3,"{GAMMA}"'
CSV = f"{HEAD}\n{FIRST}\n-1.5,0.008,exponential:mean=2\n"


def study(folder=Path(), **keys):
    given = {k: v for k, v in (BASE | keys).items() if v is not None}
    return read_config(as_plain({"studies": {"s": given}}), folder).studies["s"]


def problems(found):
    return [cell.simulation.problem for cell in found.cells.values()]


def test_cases_cross_with_the_axes_and_share_the_cells_of_plain_studies():
    found = study(cases=[{"alpha": 0.8}, ROWS[1]], n=[10, 20], alpha=None, horizon=1.3)
    assert found.axes == {"case": (0, 1), "n": (10, 20)}
    apart = [study(**row, n=[10, 20]).cells for row in ROWS]
    assert list(found.cells) == [*apart[0], *apart[1]]


def test_a_case_may_give_the_densitys_numbers_the_shock_and_the_method():
    rows = [{"shape": 2, "shock": [[1, -1]], "n": 5}, {"shape": 3, "scheme": "bridge"}]
    found = study(density={"kind": "gamma", "scale": 0.5}, cases=rows)
    apart = [
        study(density="gamma:shape=2,scale=0.5", shock=[[1, -1]], n=5),
        study(density="gamma:shape=3,scale=0.5", scheme="bridge"),
    ]
    assert list(found.cells) == [cell for each in apart for cell in each.cells]


def test_a_monomial_follows_each_cases_alpha():
    found = study(density="monomial:a=1", cases=[{"alpha": 1}, {"alpha": 2}])
    assert [problem.density.alpha for problem in problems(found)] == [1, 2]


def test_a_list_of_densities_is_an_axis_of_their_text_forms():
    given = [GAMMA, {"kind": "point", "x": [1, 2]}, "0.5*point:x=1+0.5*uniform:high=2"]
    names = (found := study(density=given)).axes["density"]
    assert names == (GAMMA, "point:x=1", "point:x=2", given[2])
    assert problems(found) == [Problem(name, 1, 1) for name in names]


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode(),
        CSV.replace("\n", "\r\n").encode("utf-16"),
        f"My cases, 2024\n\n{CSV}\n,,\n# the end\n".encode("utf-8-sig"),
        f"# {CSV}".encode(),
        f"{HEAD}\n{FIRST}\n{HEAD}\n-1.5, 8e-3 , exponential:mean=2\n".encode(),
        f"Alpha;HORIZON;density\n0,8;1,3;{GAMMA}\n−1,5;0,008;exponential:mean=2\n".encode(),
        b"alpha\thorizon\tdensity\n0.8\t1.3\t\n-1.5\t0.008\texponential:mean=2\n",
        b'"alpha" "horizon" "density"\n"1" 0.8 1.3 NA\n"2" -1.5 0.008 "exponential:mean=2"',
        pd.DataFrame(ROWS).to_csv().encode(),
        pd.DataFrame(ROWS).T.to_csv(header=False).encode(),
    ],
)
def test_a_file_of_cases_reads_alike_however_it_was_saved(tmp_path, content):
    (tmp_path / "cases.csv").write_bytes(content)
    assert study(tmp_path, cases="cases.csv").cells.keys() == study(cases=ROWS).cells.keys()


def test_a_workbook_and_a_dataframe_hold_cases_too(tmp_path):
    frame = pd.DataFrame([{"alpha": 0.8, "horizon": 1.3}, ROWS[1]])
    frame.to_excel(tmp_path / "cases.xlsx")
    for given in (frame, "cases.xlsx"):
        assert problems(study(tmp_path, cases=given)) == problems(study(cases=ROWS))


PRODUCT = pd.MultiIndex.from_product([[0.2, 0.4], [0, 1]], names=["alpha", "drift"]).to_frame()
FLAT = PRODUCT.reset_index(drop=True)


@pytest.mark.parametrize(
    "frame",
    [
        PRODUCT,
        FLAT.reset_index(),
        FLAT.rename_axis("id"),
        FLAT.set_index("drift", drop=False),
        FLAT.set_axis(["α", " Drift"], axis="columns").assign(Shape=1.5, label=list("abcd")),
    ],
)
def test_a_frame_of_cases_is_read_as_its_file_is(tmp_path, frame):
    frame.to_csv(tmp_path / "cases.csv")
    found = study(cases=frame)
    assert found.cases == study(tmp_path, cases="cases.csv").cases
    assert problems(found) == [Problem(GAMMA, a, 1, drift=d) for a in (0.2, 0.4) for d in (0, 1)]


def test_a_frames_doubtful_columns_are_named():
    with pytest.raises(InputError, match="cases has two columns for alpha, which differ"):
        study(cases=PRODUCT.assign(alpha=1))
    with pytest.warns(StefanSweepWarning, match="cases has the column notes, which was left out"):
        assert study(cases=FLAT.assign(notes="fine")).cases == study(cases=FLAT).cases


def test_a_dataframes_index_counts_if_it_has_a_name_or_holds_names():
    frame = pd.DataFrame({"alpha": [0.1, 0.9], "drift": [0, 1]}, index=["low", "high"])
    assert study(cases=frame.set_index("alpha")).all_values("alpha") == [0.1, 0.9]
    assert study(cases=frame).all_values("name") == ["low", "high"]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("name,n\na,1\nb,2\nTotal,3\n", "line 4: Total,3 was left out"),
        ("n,Remarks\n1,fine\n2,\n", "Remarks, which was left out"),
        ("n\n1.000\n2.000\n", "For thousands"),
        ("N\n1\n2\n", "N, which was read as n"),
    ],
)
def test_what_a_file_may_not_mean_gets_a_notice(tmp_path, text, notice):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.warns(StefanSweepWarning, match=notice):
        assert study(tmp_path, cases="cases.csv").all_values("n") == [1, 2]


def test_a_case_need_not_take_the_keys_of_another_cases_engine():
    found = study(cases=[{"restart": 0.5}, {"engine": "binomial", "seed": 2}])
    runs = [cell.simulation for cell in found.cells.values()]
    assert [(run.restart, run.seed) for run in runs] == [(0.5, None), (0, 2)]


def test_one_column_may_have_decimal_commas_and_a_large_seed_keeps_its_digits(tmp_path):
    (tmp_path / "a").write_text("alpha\n0,5\n1,25\n")
    (tmp_path / "b").write_text(f"seed\n{2**63 - 1}\n")
    assert study(tmp_path, cases="a").all_values("alpha") == [0.5, 1.25]
    assert study(tmp_path, cases="b", engine="binomial").all_values("seed") == [2**63 - 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.8,1.3\n", "no header of keys"),
        ("alpha,horizn\n0.8,1.3\n", "Did you mean horizon?"),
        ("alpha,alpha\n1,2\n", "two columns for alpha"),
        ("alpha,horizon\n", "no rows"),
        ("alpha,horizon\n0.8,1\n0.8,soon\n", "line 3: horizon = soon is not a number"),
        ("alpha,horizon\n0.8,#N/A\n", "line 2: horizon"),
        ("alpha,horizon\n0,8,1,3\n", "line 2: 0,8,1,3 has 4 cells"),
        (f"alpha,density\n0.8,{GAMMA}\n", "Put quotes"),
        ("alpha;horizon\n1;1,250\n", "ambiguous"),
        ("alpha  drift  horizon\n1      0      1\n1             2\n", "line 3: 1  "),
        ('name,alpha\n"two\nlines",1\n', "no whole row"),
        ("0.5,1\nalpha,horizon\n0.8,1.3\n", "above the header"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        study(tmp_path, cases="cases.csv")


def test_a_sample_is_sobols_and_a_larger_one_keeps_the_smaller():
    def drawn(count, **keys):
        return study(sample={"count": count, **keys}).cases

    intervals = {"drift": [-1, 1], "alpha": [0.5, 2]}
    expected = qmc.scale(qmc.Sobol(2, rng=3).random(16), [0.5, -1], [2, 1])
    assert pd.DataFrame(drawn(16, seed=3, **intervals)).values == pytest.approx(expected)
    assert drawn(200, **intervals)[:21] == drawn(21, **dict(reversed(intervals.items())))
    delays = [case["delay"] for case in drawn(4, delay={"from": 1e-4, "to": 1, "log": True})]
    assert sorted(np.floor(np.log10(delays))) == [-4, -3, -2, -1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": ROWS, "alpha": [1, 2]}, "alpha is both an axis and a key"),
        ({"cases": [{"alpha": 1}, {"drift": 1}], "alpha": None}, "case 1: alpha is missing"),
        ({"cases": [{"alpha": [1, 2]}]}, "case 0: alpha = [1, 2] is not one value"),
        ({"cases": [{"shpe": 1}]}, "Did you mean shape"),
        ({"cases": [{"horizon": 1}, {"horizon": 0.1}], "restart": 0.5}, "case 1: restart"),
        ({"cases": []}, "holds no cases"),
        ({"cases": [{"shape": 2}, ROWS[1]]}, "whole densities"),
        ({"cases": ROWS, "sample": {"count": 1, "drift": [0, 1]}}, "Keep one"),
        ({"sample": {"count": 4}}, "nothing to draw"),
        ({"sample": {"count": 4, "alpha": [2, 1]}}, "lower end first"),
        ({"sample": {"count": 4, "horizon": [-1, 1]}}, "too small"),
        ({"sample": {"count": 4, "n": [1, 9]}}, "sample.n"),
        ({"density": [GAMMA, GAMMA]}, "more than once"),
        ({"engine": "limit"}, "n = 10 does not apply to the engine limit"),
        ({"engine": ["limit", "grid"]}, "use reference: limit"),
        ({"engine": "limit", "n": None, "reference": "limit"}, "reference does not apply"),
        ({"alpha": "critical"}, "Leave out engine"),
        ({"alpha": "critical", "engine": None, "n": None, "correlation": 0.1}, "scenario"),
        ({"levels": [0.5, 1.5]}, "levels = 1.5 is too large"),
    ],
)
def test_what_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study(**keys)


def test_the_schema_lets_cases_give_the_required_keys():
    def is_valid(keys):
        return jsonschema.Draft7Validator(config_schema()).is_valid({"studies": {"s": keys}})

    assert is_valid({"cases": ROWS, "n": {"from": 1, "to": 8, "factor": 2}})
    assert not is_valid({"density": GAMMA, "alpha": 1})
