import json
import re

import jinja2
import numpy as np
import pytest
import yaml

from stefan_sweep.report import products
from stefan_sweep.report.answer import answer
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.page import render_page
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.tables.clipboard import as_tabbed_text
from stefan_sweep.report.tables.model import Column, Table
from stefan_sweep.report.terms import terms_in
from stefan_sweep.report.view import StudyView
from stefan_sweep.study.config import read_config
from tests.report.studies import AWKWARD_TITLE, STUDIES, view, widened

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


@pytest.mark.parametrize(
    ("study", "sentence"),
    [
        ("ice", "to 4.373×10⁻⁴ m (undercooling = 10 K). It meets Neumann's exact front to a"),
        ("jump", "The rate at which the M1 error against the limit falls ranges from"),
        ("map", "The limit jumps in 45 of 81 cases, at the earliest at t = 0."),
        ("threshold", "The value of drift μ, from −1 to 1, at which the final loss is 0.5,"),
        ("steady", "In 2 of 9 cases there is no value. There are several steady states in 4 of"),
        ("sobol", "Of the parameters, drift μ matters most."),
    ],
)
def test_a_study_opens_with_its_answer(datasets, study, sentence):
    assert sentence in answer(view(datasets, study))


def test_an_answer_has_the_datasets_numbers(datasets):
    one = datasets["banks"].isel(correlation=[1], engine=[0])
    chance, low, high = (one[f"chance{end}"].item() for end in ("", "_low", "_high"))
    told = f"reaches 0.75 by the horizon is {chance:#.4g} (95% interval {low:#.4g} to {high:#.4g})."
    assert answer(StudyView(one)).endswith(told)


def test_the_page_links_each_file_that_its_studies_have_and_no_other(datasets, tmp_path):
    studies = read_config({"studies": yaml.safe_load(STUDIES)}, tmp_path).studies
    names = "jump", "adaptive", "banks", "ice"
    page = render_page({name: datasets[name] for name in names}, "")
    links = set(re.findall(r'<a href="([^#"][^"]*)"', page.partition("<script")[0]))
    files = {f"{name}/{file}" for name in names for file in products.files(studies[name])}
    assert links <= files and files - links == {"banks/outcomes.csv"}


def test_each_symbol_is_tied_to_its_key():
    terms = terms_in("μ = 1, ρ² = 0.09. M1 errors, by the paper's method.")
    assert list(terms) == ["μ", "ρ²", "M1", "the paper"]
    assert terms["ρ²"].startswith("The key asset_correlation.")


def test_a_copied_table_keeps_a_users_text_as_text():
    cells = ["−2.5×10⁻⁴†", "10⁷", "12,000", "–", "=1+1", "[−0.1, 10⁻³]"]
    copied = as_tabbed_text(Table("", "", [Column("@a", cells)]))
    assert copied.split("\n")[:-1] == [
        "'@a",
        "-2.5e-4",
        "1e7",
        "12000",
        "",
        "'=1+1",
        "[-0.1, 1e-3]",
    ]
