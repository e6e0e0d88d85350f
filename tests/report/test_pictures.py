"""The choice of a picture, for a study and for a query."""

import numpy as np
import pytest

from stefan_sweep.datasets.conditions import read_conditions
from stefan_sweep.datasets.selection import select
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER, Axis
from stefan_sweep.report.charts.roles import PlotFlags
from stefan_sweep.report.charts.selection import selection_chart
from stefan_sweep.report.charts.series import histogram
from stefan_sweep.report.figures.layout import draw_chart
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView
from tests.report.studies import series, view, widened

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def plot(datasets):
    def plot(words, **plot_flags):
        study, names, *conditions = words.split()
        chosen = select(datasets[study], names.split(","), read_conditions(conditions))
        return selection_chart(chosen, PlotFlags(**plot_flags))

    return plot


def test_a_long_axis_is_a_colour_scale_with_every_curve(datasets):
    wide = widened(datasets["monomials"], 50)
    chart = CHARTS["loss"](StudyView(wide), PAPER)
    panel = chart.panels[0]
    assert len({one.style.colour for one in panel.series}) == 50
    assert (panel.colour_scale.label, panel.colour_scale.limits) == ("α", (0.01, 0.5))
    assert "n = 40" in chart.notes[0] and "seed = 1" in chart.notes[-1]


def test_two_long_axes_are_a_map_with_the_border_of_the_jumps(datasets, plot):
    found = datasets["map"]
    panels = CHARTS["outcomes"](view(datasets, "map"), PAPER).panels
    for panel in (panels[2], *plot("map final_loss").panels):
        assert (panel.x.label, panel.y.label, panel.y.logarithmic) == ("α", "horizon T", True)
        np.testing.assert_array_equal(panel.tiles.values, found.final_loss.T)
        # An exponential law jumps just if α is above its mean.
        border = series(panel, "border of the jumps")
        assert set(border.x[~np.isnan(border.x)]) == {1.125}


def test_cases_in_two_keys_are_coloured_dots_with_a_border_between_them(datasets, plot):
    found, [panel] = datasets["drawn"], plot("drawn first_jump_size").panels
    blank, dots = panel.series[:2]
    assert blank.x.max() < 1 < dots.x.min()
    np.testing.assert_array_equal(dots.colour_values, found.first_jump_size.dropna("case"))
    border = series(panel, "border of the jumps").x
    assert np.nanmin(border) > 0.5 and np.nanmax(border) < 1.5


def test_many_scenarios_are_a_fan_with_the_final_losss_histogram(datasets, plot):
    found = datasets["risk"].sel(correlation=0.6, n=10)
    in_study = [row[1] for row in CHARTS["loss"](view(datasets, "risk"), PAPER).rows]
    for fan, bars in (in_study, plot("risk loss correlation=0.6").panels):
        assert series(fan, "median").y == pytest.approx(found.loss.median("scenario").values)
        assert fan.series[0].band[1][-1] == found.final_loss_quantile.sel(quantile=0.95)
        left, right = bars.series[0].bars
        assert bars.series[0].y.sum() == 12
        assert (left[0], right[-1]) == (found.final_loss.min(), found.final_loss.max())


def test_a_histogram_of_few_particles_has_no_false_spikes():
    [bars] = histogram("", np.tile(np.arange(60) / 60, 100), Axis(""), {}).series
    assert len(set(bars.y)) == 1


def test_cases_are_coloured_by_any_key_and_the_others_are_named(plot):
    assert "The lines also differ in T." in plot("drawn loss").notes
    [panel] = plot("named final_loss density=point:x=0.5", x="alpha", hue="name").panels
    assert [(one.label, *one.x) for one in panel.series] == [("<img src=x>", 0.5), ("b", 0.7)]


def test_chances_come_first_with_their_intervals(datasets):
    found = datasets["risk"].sel(level=0.7, n=10)
    line = series(CHARTS["outcomes"](view(datasets, "risk"), PAPER).panels[0], "level = 0.7")
    assert [list(line.y), list(line.band[1])] == [list(found.chance), list(found.chance_high)]
    table = TABLES["outcomes"](view(datasets, "risk"))[0]
    assert table.rows[-1][:3] == ("0.6", "0.7", f"{found.chance[1]:.4f}")


def test_the_flags_x_hue_and_log_overrule_the_choice(datasets, plot):
    [lines] = plot("map final_loss", x="horizon", hue="alpha", log={"values": True}).panels
    assert (lines.tiles, lines.x.label, lines.colour_scale.label, lines.y.logarithmic) == (
        None,
        "horizon T",
        "α",
        True,
    )
    assert list(lines.series[0].y) == list(datasets["map"].final_loss.sel(alpha=0.25))
    [turned] = plot("map final_loss", x="horizon", log={"x": False}).panels
    assert (turned.x.label, turned.x.logarithmic, turned.y.label) == ("horizon T", False, "α")
    assert len(plot("risk loss correlation=0.6", hue="scenario").panels[0].series) == 12
    [across] = plot("map loss t=0.001 horizon=0.001", x="alpha").panels
    assert list(across.series[0].y) == list(datasets["map"].final_loss.sel(horizon=0.001))


def test_what_has_no_room_or_no_value_is_named(plot):
    assert "There is no jump in 36 of 81 cases." in plot("map first_jump_t").notes
    at_once = plot("map first_jump_t", hue="horizon", log={"y": True})
    assert "The logarithmic axis leaves out 45 values of 0 or less." in at_once.notes
    assert any(note.startswith("Of the 9 panels") for note in plot("map loss,front").notes)


def test_losses_are_steps_and_errors_fall_on_log_axes_with_their_seeds_in_a_band(datasets, plot):
    [panel] = plot("monomials loss a=1 alpha=1 seed=1").panels
    assert [(line.label, line.stepped) for line in panel.series] == [
        (f"n = {n}", True) for n in (10, 20, 40)
    ]
    [panel] = plot("monomials error a=1 alpha=1 metric=sup reference=160").panels
    errors = datasets["monomials"].error.sel(a=1, alpha=1, metric="sup", reference="160")
    assert panel.x.logarithmic and panel.y.logarithmic
    assert list(panel.series[0].band[0]) == list(errors.min("seed"))


def test_a_rate_and_its_ends_share_a_panel_and_names_are_ticks(plot):
    chart = plot("monomials rate,rate_low a=1 alpha=1,0.5 reference=160 metric=sup")
    assert [one.label for one in chart.panels[0].series] == ["rate", "rate_low"]
    [axes] = draw_chart(plot("free rate a=1")).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["sup", "m1"]


def test_a_table_of_cases_has_their_keys(datasets):
    [table] = TABLES["outcomes"](view(datasets, "named"))
    assert [column.head for column in table.columns[:5]] == [
        "case",
        "name",
        "α",
        "steps n",
        "density",
    ]
    assert table.rows[-1][:5] == ("1", "b", "0.7", "8", "uniform:high=1")


def test_the_histogram_of_few_particles_has_a_bar_for_each_count_beside_infinitely_many(datasets):
    stored = datasets["banks"].sel(correlation=0.6, engine="particles", n=10)
    panel = CHARTS["histogram"](view(datasets, "banks"), PAPER).panels[2]
    bars, beside = series(panel, "N = 12"), series(panel, "N = ∞")
    counts = np.rint(12 * bars.x).astype(int)
    assert bars.y == pytest.approx(stored.defaults_chance[counts].values)
    assert bars.y.sum() == pytest.approx(1) == beside.y[1:-1:2].sum()


def test_the_tail_passes_through_each_levels_chance_and_its_interval(datasets):
    stored = datasets["banks"].sel(correlation=0.6, engine="particles", n=10, level=0.75)
    panel = CHARTS["tail"](view(datasets, "banks"), PAPER).panels[2]
    line = series(panel, "N = 12")
    top, foot = np.flatnonzero(line.x == 0.75)
    assert panel.y.logarithmic and line.y[foot] < line.y[top] == pytest.approx(stored.chance.item())
    interval = stored.chance_low.item(), stored.chance_high.item()
    assert [end[top] for end in line.band] == pytest.approx(interval)


def test_the_fan_of_repeats_has_their_quantiles_and_their_mean(datasets):
    stored = datasets["banks"].sel(correlation=0.6, engine="grid", n=10)
    panel = CHARTS["loss"](view(datasets, "banks"), PAPER).panels[3]
    assert np.array_equal(series(panel, "median").y, stored.loss_quantile.sel(quantile=0.5))
    assert np.array_equal(series(panel, "mean").y, stored.loss_mean)


def test_a_query_summarises_repeats_as_it_does_scenarios(plot):
    (panel,) = plot("banks final_loss correlation=0.6 engine=grid").panels
    assert panel.series[0].y.sum() == 300
    assert len(plot("banks loss_quantile correlation=0.6 engine=grid").panels[0].series) == 5
