from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stefan_sweep.analysis.distances import METRICS, Curve, sup_distance
from stefan_sweep.report.charts import CHARTS, scales
from stefan_sweep.report.charts.model import PAPER, SCREEN, Axis, Panel, Series, Style
from stefan_sweep.report.charts.scales import Span
from stefan_sweep.report.charts.series import thinned
from stefan_sweep.report.charts.styles import GUIDE
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView
from tests.report.studies import series, view, widened

pytestmark = pytest.mark.filterwarnings("error")


def slope(line):
    return np.diff(np.log(line.y)).item() / np.diff(np.log(line.x)).item()


@pytest.mark.parametrize("linear", [False, True])
def test_thinning_keeps_a_jump_exact_and_the_rest_within_its_resolution(linear):
    t = np.linspace(0, 1, 25_601)
    loss = 0.5 * np.sqrt(t) + 0.01 * (np.arange(len(t)) >= 12_345)
    curve = Curve(t, loss, linear)
    thin = thinned(curve, 200)
    assert len(thin.t) < 500
    assert sup_distance(thin, curve) <= np.ptp(loss) / 200
    assert {t[0], t[12_344], t[12_345], t[-1]} <= set(thin.t)


@given(st.floats(1e-18, 1e12), st.floats(1.0001, 1e12), st.booleans(), st.integers(3, 8))
def test_ticks_are_few_and_lie_on_the_axis(low, ratio, log, most):
    ticks = scales.ticks(Axis("", log), Span(low, low * ratio), most)
    slack = 1e-8 * low * ratio
    assert len(ticks) <= most
    assert all(low - slack <= tick <= low * ratio + slack for tick in ticks)


@settings(max_examples=1000)
@given(
    st.floats(-30, 12),
    st.floats(-4, 1.5),
    st.integers(3, 8),
    st.lists(st.floats(0, 1), max_size=4, unique=True),
)
def test_a_logarithmic_axis_has_three_ticks_unless_it_is_narrow_and_they_keep_apart(
    start, length, most, own
):
    low, high = 10**start, 10 ** (start + 10**length)
    axis = Axis("", logarithmic=True, ticks=sorted({low * (high / low) ** share for share in own}))
    ticks = scales.ticks(axis, Span(low, high), most)
    assert (3 if most > 3 else 2) <= len(ticks) <= most
    assert np.diff(np.log(ticks)).min() > np.log(high / low) / (most + 3.001)
    assert low * (1 - 1e-11) <= ticks[0] and ticks[-1] <= high * (1 + 1e-11)


def test_two_meshes_get_the_tick_between_them():
    assert scales.ticks(Axis("", True, ticks=[100, 400]), Span(93, 430), 8) == [100, 200, 400]


def test_a_squeezed_jump_gets_a_close_up_with_its_foot_and_top(datasets):
    whole, close = CHARTS["loss"](view(datasets, "jump"), PAPER).rows[0]
    time, size = datasets["jump"]["jump_t"].item(), datasets["jump"]["jump_size"].item()
    start, end = close.x.limits
    assert start < time < end < scales.x_span(whole)[1] / 4
    marks = series(close, "jump of the limit")
    assert list(marks.x) == [time, time] and np.diff(marks.y) == pytest.approx(size)


def test_restarts_are_compared_in_one_window(datasets):
    rows = CHARTS["loss"](view(datasets, "restarts"), PAPER).rows
    assert rows[0][1].x.limits == rows[1][1].x.limits
    assert series(rows[1][0], "n = 50").x[0] == 0.002


def test_errors_have_a_row_for_each_a_and_a_column_for_each_alpha(datasets):
    study = StudyView(datasets["monomials"].sel(reference=["160"]))
    assert [[panel.title for panel in row] for row in CHARTS["errors"](study, PAPER).rows] == [
        ["a = 1, α = 0.5", "a = 1, α = 1"],
        ["a = 2, α = 0.5", "a = 2, α = 1"],
    ]


def test_each_metric_has_its_own_figure_and_the_page_shows_them_together(datasets):
    study, at = view(datasets, "free"), {"a": 2, "reference": "limit"}
    for name, metric in (("errors", "sup"), ("errors_m1", "m1")):
        errors = datasets["free"].error.sel(at).sel(metric=metric).sortby("n")
        assert name in study.listed("figures")
        assert list(CHARTS[name](study, PAPER).panels[0].series[0].y) == list(errors)
    labels = [panel.y.label for panel in CHARTS["errors"](study, SCREEN).panels]
    assert labels == ["sup norm error", "M1 error"] * 2


def test_a_further_metric_gets_its_own_panels_and_tables(datasets, monkeypatch):
    monkeypatch.setitem(METRICS, "area", replace(METRICS["m1"], title="area"))
    three = datasets["smooth"].isel(metric=[0, 1, 1]).assign_coords(metric=["sup", "m1", "area"])
    study = StudyView(three)
    assert CHARTS["errors"](study, SCREEN).panels[-1].y.label == "area error"
    assert CHARTS["cost"](study, PAPER).panels[-1].y.label == "area error"
    assert CHARTS["local_rates"](study, PAPER).panels[-1].title == "area"
    assert TABLES["rates"](study)[-1].title == "Rates in area"
    assert TABLES["errors"](study)[-1].title == "Errors against the limit: area"


def test_errors_are_drawn_with_their_spread_their_rate_and_the_conjectured_slope(datasets):
    chart = CHARTS["errors"](view(datasets, "monomials"), PAPER)
    panel = next(panel for panel in chart.panels if panel.title == "a = 2, α = 1")
    here = datasets["monomials"].sel(a=2, alpha=1, metric="sup", reference="limit").sortby("n")
    line = series(panel, "against the limit")
    assert line.y == pytest.approx(here["error"].mean("seed").values)
    assert list(line.band[1]) == list(here["error"].max("seed").values)
    assert line.remark == f"rate {here['rate'].item():.3f}"
    assert slope(series(panel, "conjectured 1/(2(a+1))")) == pytest.approx(-1 / 6)


def guides(chart):
    return [[one for one in panel.series if one.style == GUIDE] for panel in chart.panels]


@pytest.mark.parametrize("name", ["errors", "errors_m1", "local_rates"])
def test_the_rate_of_one_half_is_drawn_just_for_the_plain_scheme_without_a_jump(datasets, name):
    def drawn(study, **where):
        chart = CHARTS[name](StudyView(datasets[study].sel(where)), PAPER)
        return [one for of_panel in guides(chart) for one in of_panel]

    assert {one.label for one in drawn("smooth")} == {"expected rate 1/2"}
    line = drawn("smooth")[0]
    assert line.y[0] == 0.5 if name == "local_rates" else slope(line) == pytest.approx(-0.5)
    assert drawn("smooth", scheme=["bridge"]) == drawn("jump") == []


def test_the_conjecture_is_drawn_just_in_the_sup_norm_for_the_papers_scheme(datasets):
    free = datasets["free"]
    assert all(guides(CHARTS["errors"](StudyView(free), PAPER)))
    assert not any(guides(CHARTS["errors_m1"](StudyView(free), PAPER)))
    for other in ({"scheme": "bridge"}, {"grading": 2.0}):
        study = StudyView(free.assign_coords(other))
        assert not any(guides(CHARTS["errors"](study, PAPER)))
        assert "1/(2(a+1))" not in CHARTS["local_rates"](study, PAPER).caption


def test_errors_below_the_noise_are_hollow_and_their_rate_is_flagged(datasets):
    noisy = datasets["monomials"].copy(deep=True)
    noisy["noise"].loc[{"n": 40}] = 1.0
    noisy["rate_unreliable"][:] = noisy["rate_in_noise"][:] = True
    chart = CHARTS["errors"](StudyView(noisy), PAPER)
    line = chart.panels[0].series[0]
    assert line.hollow == [False, False, True] and line.remark.endswith("†")
    assert any(note.startswith("† Unreliable") for note in chart.notes)


def test_local_rates_are_drawn_towards_the_conjectured_ones(datasets):
    rates, gaps = CHARTS["local_rates"](view(datasets, "free"), PAPER).panels
    local = datasets["free"]["local_rate"].sel(a=2, metric="sup", reference="limit", n=[20, 40])
    assert list(series(rates, "a = 2").y) == list(local.values)
    assert series(gaps, "a = 2").y == pytest.approx(abs(local.values - 1 / 6))
    assert [one.end_label for one in rates.series if one.end_label] == ["1/4", "1/6"]


def test_cost_includes_the_adaptive_mesh_of_the_study_beside(datasets):
    by_steps, by_time = CHARTS["cost"](view(datasets, "jump"), PAPER).rows[0]
    assert [one.label for one in by_steps.series] == ["plain scheme", "bridge scheme", "adaptive"]
    assert list(series(by_steps, "adaptive").x) == list(datasets["adaptive"]["steps"].values)
    assert list(series(by_time, "adaptive").x) == list(datasets["adaptive"]["seconds"].values)


def test_noise_is_drawn_from_few_particles_to_many_beside_its_law(datasets):
    law, _ = CHARTS["noise"](view(datasets, "noise"), PAPER).panels
    assert list(series(law, "n = 10").x) == [1e3, 1e9]
    assert slope(series(law, "slope of 1/√N")) == pytest.approx(-0.5)


def test_the_temperature_near_the_front_rises_above_the_critical_level_before_the_jump(datasets):
    whole, near = CHARTS["temperature"](view(datasets, "jump"), PAPER).rows[0]
    level = series(near, "level 1/α").y[0]
    start, before, after = (series(near, f"t = {t}") for t in (0, 0.002, 0.01))
    assert level == 1 / 1.5
    assert before.x[before.y > level][0] < start.x[start.y > level][0]
    assert after.y.max() < level
    loss = datasets["jump"]["loss"].sel(scheme="plain", n=3000).sel(t=0.01, method="ffill")
    fronts = [one.x[0] for one in whole.series if one.style.dash == "dot"]
    assert fronts[-1] == pytest.approx(1.5 * loss.item())


@pytest.mark.parametrize("other", [{"feedback": "log"}, {"delay": 0.1}, {"alpha": -1.0}])
def test_only_a_linear_front_that_can_jump_has_a_critical_level(datasets, other):
    assert "1/α" in CHARTS["temperature"](view(datasets, "tail"), PAPER).caption
    study = StudyView(datasets["tail"].assign_coords(other))
    assert "1/α" not in CHARTS["temperature"](study, PAPER).caption


def test_a_field_is_shown_where_the_front_travels_and_wide_bins_get_a_hint(datasets):
    fitted, wide = (CHARTS["temperature"](view(datasets, k), PAPER) for k in ("tail", "wide"))
    front = datasets["tail"].front.max().item()
    start, end = fitted.panels[0].x.limits
    assert start < 0 and front < end <= front + 2 * 0.1**0.5 and not fitted.hints
    assert wide.panels[0].x.limits[1] < datasets["wide"].x.max() / 100
    assert "x_max: front" in wide.hints[0] and "x_max" not in wide.caption


def test_a_run_outside_the_theorems_window_is_shown_as_such(datasets):
    panel = CHARTS["bound"](view(datasets, "jump"), PAPER).panels[0]
    assert "outside for all n" in panel.note and all(series(panel, "its second term").hollow)


@pytest.mark.parametrize("name", ["errors", "local_rates", "cost", "bound"])
def test_a_chart_says_when_it_leaves_problems_out(datasets, name):
    chart = CHARTS[name](StudyView(widened(datasets["monomials"], 50)), PAPER)
    assert len(chart.panels) <= PAPER.most_panels
    assert any(note.endswith("shown, spread evenly.") for note in chart.notes)
    assert chart.panels[-1].title.endswith("α = 0.5")


def test_a_point_that_no_line_reaches_gets_a_dot():
    line = Series(np.arange(6.0), np.array([1, np.inf, 2, 3, np.nan, 4]), Style("black"), "median")
    whole, dots = Panel("", Axis("x"), Axis("y"), [line]).drawn
    assert whole is line and dots.style.marker and dots.x.tolist() == [0, 5]
