import json

import jinja2
import numpy as np
import pytest

from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.page import render_page
from stefan_sweep.report.tables import TABLES
from tests.report.studies import AWKWARD_TITLE, widened

pytestmark = pytest.mark.filterwarnings("error")


def markup(datasets, config=""):
    """The page up to its data and scripts."""
    return render_page(datasets, config).partition("<script")[0]


def test_the_page_has_tables_with_figures_and_then_the_record(datasets):
    page = markup(datasets, "results: here")
    marks = ["Rates in the sup norm", "<figure", "results: here", "numpy", "Compute time"]
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places)


def test_warnings_come_before_the_tables_and_a_flood_of_them_is_cut_short(datasets):
    notices = json.dumps([f"cell {number} is inexact" for number in range(500)])
    dataset = datasets["free"].assign_attrs(warnings=notices)
    dataset["rate_unreliable"] = dataset["rate_unreliable"] | (dataset["a"] == 1)
    warnings = markup({"free": dataset}).partition("<table")[0]
    assert "cell 0 is inexact" in warnings and "490 more" in warnings
    assert "2 of 4 rates are unreliable" in warnings


def test_a_study_with_nothing_to_warn_of_shows_no_warnings(datasets):
    assert "Warnings" not in markup({"free": datasets["free"]})


def test_users_text_is_escaped(datasets):
    dataset = datasets["curves"].assign_attrs(title=AWKWARD_TITLE, warnings='["<img>"]')
    page = markup({"curves": dataset}, AWKWARD_TITLE)
    assert "<img" not in page and "{{ 7 * 7 }}" in page and "Compute time" in page


def test_the_page_of_a_study_of_ten_thousand_cells_can_still_be_mailed(datasets):
    dataset = widened(datasets["monomials"], 600)
    assert dataset["steps"].size > 10_000
    assert len(render_page({"wide": dataset}, "").encode()) < 10e6


def test_the_page_of_ten_thousand_scenarios_can_still_be_mailed(datasets):
    many = datasets["risk"].isel(scenario=np.arange(10_000) % 12)
    page = render_page({"many": many.assign_coords(scenario=np.arange(10_000))}, "")
    assert len(page.encode()) < 10e6 and "10,000 scenarios" in page


@pytest.mark.parametrize(
    ("kind", "names"), [("table", TABLES), ("figure", [*CHARTS, "errors_area"])]
)
def test_snakemakes_report_has_a_caption_for_each_kind(pytestconfig, kind, names):
    source = (pytestconfig.rootpath / "workflow" / "captions" / f"{kind}.rst").read_text("utf-8")
    texts = [jinja2.Template(source).render(snakemake={"wildcards": {kind: n}}) for n in names]
    openings = {text.strip().splitlines()[0] for text in texts}
    assert len(openings) == len(names) and all(len(opening) > 80 for opening in openings)
