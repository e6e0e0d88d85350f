"""The wider model as users meet it: in studies, their reports, and the commands."""

import numpy as np
import pytest
from scipy import stats

import stefan_sweep as ss
from stefan_sweep.analysis.rates import decay_rate, mean_rate
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.page import render_page
from stefan_sweep.report.view import StudyView
from stefan_sweep.study.config import load_config, read_config
from tests.reference import GAMMA

CRASH = [[0.1, 0], [0.2, -0.3]]
BASE = {"density": GAMMA, "alpha": 0.5, "horizon": 0.5, "n": [8, 16, 32], "engine": "grid"}
FLAGS = ["--density", "point:x=0.5", "--horizon", 1]
STUDIES = {
    "markets": BASE
    | {"horizon": [0.25, 0.5], "correlation": [0, 0.6], "scenario": [1, 2, 3], "reference": 128}
    | {"volatility": 0.8, "drift": 0.2, "field": [0.25]},
    "crossed": BASE
    | {"engine": "binomial", "correlation": 0.5, "scenario": [4, 5], "seed": [1, 2, 3]}
    | {"particles": [1000, 4000], "reference": [64, "grid"]},
    "shocks": BASE
    | {"alpha": [-1, 0], "shock": ["none", CRASH], "feedback": "log", "delay": 0.1}
    | {"reference": "limit", "field": [0.5]},
    "all lost": BASE | {"alpha": 1.2, "feedback": "log", "reference": "limit", "field": [0, 0.5]},
    "mixed": BASE
    | {"density": "monomial:a=1", "horizon": 1e-4, "drift": [0, 1], "reference": "limit"}
    | {"printed": "table1"},
    "wider": BASE | {"density": "monomial:a=1", "delay": 0.1, "reference": "limit"},
}


def test_the_front_follows_from_the_loss_and_the_common_noise_and_holds_between_steps(datasets):
    data = datasets["markets"]
    assert data.common_noise.dims == ("horizon", "scenario", "t")
    known = 0.2 * data.t + 0.8 * data.correlation * data.common_noise
    assert abs(data.front - 0.5 * data.loss + known).where(data.on_mesh).max() < 1e-15
    assert (data.front.diff("t").where(~data.on_mesh).fillna(0) == 0).all()
    assert data.front.isnull().equals(data.loss.isnull())
    problem = ss.Problem(GAMMA, 0.5, 0.25, drift=0.2, volatility=0.8, correlation=0.6, scenario=3)
    alone = ss.simulate(problem, 16, engine="grid", field=[0.25])
    there = data.sel(horizon=0.25, correlation=0.6, scenario=3, n=16, t=alone.t)
    for name in ("loss", "front", "common_noise"):
        assert np.array_equal(there[name], alone[name])
    assert "common_noise" not in datasets["shocks"]


def test_the_front_of_a_delayed_log_feedback_is_the_schemes_own(datasets):
    run = datasets["shocks"].sel(alpha=-1, n=32).isel(shock=1)
    kept, felt = np.exp(-0.5 / 32 / 0.1), [0.0]
    for loss in run.loss.values[1:]:
        felt.append(kept * felt[-1] + (1 - kept) * loss)
    expected = np.log1p(-np.array(felt)) - np.interp(run.t, [0.1, 0.2], [0, -0.3])
    assert run.front.values == pytest.approx(expected, abs=1e-15)


def test_rates_are_pooled_over_scenarios_with_an_interval_where_those_differ(datasets):
    data = datasets["markets"].sel(horizon=0.5, metric="sup", reference="128")
    errors = data.error.sel(correlation=0.6)
    rates, pooled = decay_rate(data.n.values, errors.values.T), data.sel(correlation=0.6)
    assert pooled.rate == pytest.approx(rates.mean())
    interval = stats.t.interval(0.95, 2, rates.mean(), stats.sem(rates))
    assert (pooled.rate_low, pooled.rate_high) == pytest.approx(interval)
    assert ss.fit_rate(errors).rate_low == pytest.approx(interval[0])
    assert data.rate_low.sel(correlation=0).isnull()


def test_the_interval_covers_the_mean_where_scenarios_share_their_seeds():
    random, trials = np.random.default_rng(1), 4000
    rates = sum(random.normal(size=(trials, *shape)) for shape in ((8, 1), (1, 4), (8, 4)))
    _, low, high = mean_rate(rates, 2)
    assert ((low > 0) | (high < 0)).sum() < stats.binom.isf(1e-4, trials, 0.05)


def test_the_papers_rates_appear_only_for_its_equation(datasets, tmp_path):
    for name in ("conjectured_rate", "printed_rate"):
        assert datasets["mixed"][name].notnull().values.tolist() == [True, False]
    assert "conjectured_rate" not in datasets["wider"]
    view = StudyView(datasets["mixed"])
    panels = [p for kind in ("errors", "errors_m1") for p in CHARTS[kind](view, PAPER).panels]
    assert [any("a+1" in one.label for one in p.series) for p in panels] == [1, 0, 0, 0]
    for key, value in (("printed", "table1"), ("bound", True)):
        with pytest.raises(ss.InputError, match=f"{key} .* the paper's equation"):
            read_config({"studies": {"s": STUDIES["wider"] | {key: value}}}, tmp_path)


def test_every_table_and_chart_is_made_and_names_the_model(datasets):
    page = render_page(datasets, "")
    for words in ("mean over 3 scenarios", "2 scenarios and 3 seeds", "log feedback", "σ = 0.8"):
        assert words in page
    for name in ("shocks", "all lost"):
        panels = CHARTS["temperature"](StudyView(datasets[name]), PAPER).panels
        assert not any("1/α" in one.label for panel in panels for one in panel.series)


def test_query_selects_a_shock_by_the_name_that_it_prints(datasets, results, command):
    name = datasets["shocks"].shock.values[1]
    words = ["front", "alpha=0", "n=8", f"shock={name}", "t=0.5", "--format", "csv"]
    printed = command("query", results, "shocks", *words).out
    assert printed.splitlines()[1:] == [f"0,{name},8,0.5,0.3"]


def test_query_gives_curves_together_and_takes_a_default_as_fixed(datasets, results, command):
    words = ["query", results, "wider", "loss,front", "n=8", "t=0.25,0.5", "--format", "csv"]
    header, *rows = command(*words, "drift=0").out.splitlines()
    there = datasets["wider"].sel(n=8, t=[0.25, 0.5])
    assert header == "n,t,loss,front"
    assert np.array_equal(np.loadtxt(rows, delimiter=",")[:, 2:].T, [there.loss, there.front])
    assert command(*words, "drift=1").refuses("drift = 1 is not in this study")


def test_a_shocks_file_is_beside_the_config_and_counts_by_its_values(tmp_path):
    (folder := tmp_path / "a,b={c}").mkdir()
    (folder / "crash.csv").write_text("t,s\n0.1,0\n0.2,-0.3\n")
    (tmp_path / "my.yaml").write_text(
        f"studies:\n  s: {BASE | {'shock': ['none', 'a,b={c}/crash.csv']}}"
    )
    typed = read_config({"studies": {"s": BASE | {"shock": [[[1, 0]], CRASH]}}}, tmp_path)
    cells = load_config(tmp_path / "my.yaml").cells
    assert cells.keys() == typed.cells.keys()
    assert list(cells.values())[-1].name == "s/shock=no.2,n=32"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"correlation": 0.5, "reference": "limit"}, "correlation = 0.5 .* finer mesh"),
        ({"correlation": 0.5, "restart": 0.1}, "correlation = 0.5 .* restart"),
        ({"shock": [[0.25, 0], [0.25 + 1e-16, 1]], "reference": "limit"}, "too suddenly"),
        ({"alpha": -1, "scheme": "implicit"}, "implicit needs an alpha of 0 or more"),
        ({"alpha": 0, "density": "monomial:a=1"}, "monomial"),
        ({"correlation": 1}, "correlation = 1 is too large"),
        ({"volatility": 0}, "volatility = 0 is too small"),
        ({"delay": -1}, "delay = -1 is too small"),
        ({"shock": [CRASH, CRASH[::-1]]}, "more than once"),
        ({"density": "point:x=0"}, "x = 0 is too small"),
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, keys, words):
    with pytest.raises(ss.InputError, match=words):
        read_config({"studies": {"s": BASE | keys}}, tmp_path)


def test_a_scenario_without_common_noise_is_noted_and_adds_no_cell(tmp_path):
    with pytest.warns(ss.StefanSweepWarning, match="Add a correlation"):
        config = read_config({"studies": {"s": BASE | {"scenario": [1, 2]}}}, tmp_path)
    assert config.cells.keys() == read_config({"studies": {"s": BASE}}, tmp_path).cells.keys()


def test_the_commands_print_what_python_gives_in_the_columns_asked_for(command, tmp_path):
    (path := tmp_path / "crash.txt").write_text("0.1 0\n0.2 -0.3\n")
    flags = [*FLAGS, "--alpha", -1, "--drift", -0.5, "--shock", path, "--delay", 0.1]
    keys = {"drift": -0.5, "shock": CRASH, "delay": 0.1}
    noisy = ["--correlation", 0.5, "--scenario", 2, "--n", 10, "--particles", 100]
    shared = ss.Problem("point:x=0.5", -1, 1, correlation=0.5, scenario=2, **keys)
    for words, columns, expected in (
        (["limit"], "front,t", ss.limit(ss.Problem("point:x=0.5", -1, 1, **keys))),
        (["simulate", *noisy], "t,loss,front,common_noise", ss.simulate(shared, 10, particles=100)),
    ):
        assert command(*words, *flags).out.startswith("t,loss\n")
        printed = command(*words, *flags, "--columns", columns).out
        table = np.genfromtxt(printed.splitlines(), delimiter=",", names=True)
        assert all(np.array_equal(table[name], expected[name]) for name in columns.split(","))
    assert command("limit", *flags, "--columns", "t,common_noise").refuses("--correlation")
    assert command("limit", *flags, "--columns", "t,frnt").refuses("Did you mean front")
