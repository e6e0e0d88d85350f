import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.image
import numpy as np
import pytest

from stefan_sweep.report import products
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER, Axis, Chart, Panel, Series, Style
from stefan_sweep.report.figures import figure_files
from stefan_sweep.report.figures.layout import draw_chart
from stefan_sweep.report.page import render_page
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView
from tests.report.studies import AWKWARD_TITLE, view

pytestmark = pytest.mark.filterwarnings("error")

# A study that has each figure. The figures of the other metrics are drawn for "monomials".
STUDY_WITH = {
    "loss": "restarts",
    "outcomes": "map",
    "errors": "adaptive",
    "local_rates": "free",
    "cost": "jump",
    "noise": "noise",
    "tranches": "risk",
    "temperature": "jump",
    "bound": "jump",
    "tail": "banks",
    "histogram": "banks",
    "groups": "groups",
    "firing_rate": "spikes",
    "steady": "steady",
    "sobol": "sobol",
    "front": "ice",
    "voltage_density": "brunel",
}


def test_every_product_of_a_study_can_be_made():
    made = {f"tables/{name}.md" for name in TABLES} | {f"figures/{name}.png" for name in CHARTS}
    assert made == {file for file in products.every_file() if file.endswith((".md", ".png"))}


@pytest.mark.parametrize("name", CHARTS)
def test_a_figure_is_a_pdf_and_a_png_with_nothing_cut_off(datasets, name):
    study = STUDY_WITH.get(name, "monomials")
    files = figure_files(CHARTS[name](view(datasets, study), PAPER), ["pdf", "png"], AWKWARD_TITLE)
    assert files["pdf"].startswith(b"%PDF")
    pixels = matplotlib.image.imread(io.BytesIO(files["png"]))
    assert pixels.min() < 0.2
    assert (pixels[[0, -1]] == 1).all() and (pixels[:, [0, -1]] == 1).all()


def test_a_colour_bar_with_long_numbers_keeps_its_label_inside(datasets):
    chart = CHARTS["front"](view(datasets, "ice"), PAPER)
    scale = Axis("latent_heat (J/kg)", limits=(3e5, 3.4e5))
    chart = replace(chart, rows=[[replace(chart.panels[0], colour_scale=scale)]])
    pixels = matplotlib.image.imread(io.BytesIO(figure_files(chart, ["png"])["png"]))
    assert (pixels[:, -1] == 1).all()


def test_threads_draw_the_same_bytes(datasets):
    chart = CHARTS["loss"](view(datasets, "curves"), PAPER)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: figure_files(chart, ["pdf", "png"]), range(2))
    assert first == second


def test_points_ticks_and_labels_agree_on_a_logarithmic_axis():
    values = np.array([1.0, 10.0, 100.0, 1e4])
    line = Series(values, values, Style("#123456"))
    panel = Panel("", Axis("x", logarithmic=True, ticks=[1, 100, 1e4]), Axis("y"), [line])
    [axes] = draw_chart(Chart("", [[panel]], [])).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "linear")
    assert axes.lines[0].get_xdata().tolist() == values.tolist()
    ticks = [(label.get_position()[0], label.get_text()) for label in axes.get_xticklabels()]
    assert ticks == [(1, "1"), (100, "100"), (1e4, "10000")]


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_errors_that_are_zero_or_unknown_break_nothing(datasets, value):
    blank = {}
    # Every chart is built, and each kind that shows these variables is drawn.
    kinds = {
        "monomials": ["errors", "local_rates", "bound"],
        "noise": ["noise"],
        "jump": ["errors_m1", "local_rates", "cost", "temperature"],
    }
    for name, drawn in kinds.items():
        blank[name] = dataset = datasets[name].copy(deep=True)
        for variable, values in dataset.data_vars.items():
            if values.dtype == float and "rate" in variable and variable != "conjectured_rate":
                values[...] = np.nan
            elif variable in ("error", "window_error", "seconds", "temperature"):
                values[...] = value
        figures = view(datasets, name).listed("figures")
        charts = {figure: CHARTS[figure](StudyView(dataset), PAPER) for figure in figures}
        for figure in drawn:
            draw_chart(charts[figure])
    assert "No rate" in render_page(blank, "")


def test_one_mesh_and_one_seed_break_nothing(datasets):
    study = StudyView(datasets["monomials"].isel(n=[0], seed=[0], a=[0], alpha=[0]))
    for figure in ("loss", "errors", "bound"):
        draw_chart(CHARTS[figure](study, PAPER))
    for table in ("loss", "errors", "bound"):
        assert TABLES[table](study)[0].rows
