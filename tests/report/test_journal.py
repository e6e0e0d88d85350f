"""Figures can go into a paper as they are."""

import io
import re
import shutil
import subprocess
from itertools import combinations

import pytest
from pypdf import PdfReader

from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.figures import figure_files, journal_style
from stefan_sweep.report.figures.latex import as_latex
from stefan_sweep.report.figures.layout import draw_chart
from stefan_sweep.report.view import StudyView
from tests.report.studies import AWKWARD_TITLE, view, widened

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def errors(datasets):
    return CHARTS["errors"](StudyView(datasets["monomials"].sel(reference=["160"])), PAPER)


def faults_of_layout(chart):
    """Texts that are cut off or overlap, and logarithmic axes with under three ticks."""
    faults, texts = [], []
    with journal_style():
        figure = draw_chart(chart)
        figure.draw_without_rendering()
        for axes in figure.axes:
            texts += axes.texts
            for axis in (axes.xaxis, axes.yaxis):
                texts += [axis.label, *(t for t in axis.get_ticklabels() if not t.get_rotation())]
                if axis.get_scale() == "log" and len(axis.get_ticklocs()) < 3:
                    faults.append(("ticks", axis.label.get_text()))
        for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
            texts += legend.get_texts()
        boxes = [(t.get_text(), t.get_window_extent().padded(-1)) for t in texts if t.get_text()]
    inside = figure.bbox.contains
    faults += [("cut", text) for text, box in boxes if not (inside(*box.p0) and inside(*box.p1))]
    return faults + [(a[0], b[0]) for a, b in combinations(boxes, 2) if a[1].overlaps(b[1])]


@pytest.mark.parametrize("study", ["monomials", "jump", "noise", "map", "risk", "named"])
def test_no_text_is_cut_off_or_hidden(datasets, study):
    names = view(datasets, study).listed("figures")
    faults = {name: faults_of_layout(CHARTS[name](view(datasets, study), PAPER)) for name in names}
    assert faults == {name: [] for name in names}


def test_a_pdf_has_its_text_in_one_embedded_font_and_no_caption(errors):
    files = figure_files(errors, ["svg", "pdf"], "Figure 2: a title.", "The settings.")
    [page] = PdfReader(io.BytesIO(files["pdf"])).pages
    text = page.extract_text()
    assert "a = 2, α = 0.5" in text.replace("\xa0", " ")
    for words in ("Figure", "settings", "bands"):
        assert words not in text and words.encode() in files["svg"]
    [font] = (font.get_object() for font in page["/Resources"]["/Font"].values())
    assert "/FontFile2" in font["/DescendantFonts"][0]["/FontDescriptor"]
    sizes = {float(font[1]) for font, kind in page.get_contents().operations if kind == b"Tf"}
    column = 86 / 25.4 * 72
    assert min(sizes) * column / float(page.mediabox.width) > 5.99


def test_panels_are_lettered_share_a_rows_y_axis_and_show_all_their_points(errors):
    axes = draw_chart(errors).axes
    assert [each.get_title("left").strip() for each in axes] == ["(a)", "(b)", "(c)", "(d)"]
    assert axes[0].get_ylim() == axes[1].get_ylim() != axes[2].get_ylim() == axes[3].get_ylim()
    for each, panel in zip(axes, errors.panels, strict=True):
        low, high = each.get_ylim()
        assert low < panel.series[0].band[0].min() and panel.series[0].band[1].max() < high


def test_every_number_in_a_key_is_called_a_rate(datasets):
    charts = [CHARTS[name](view(datasets, "monomials"), PAPER) for name in ("errors", "errors_m1")]
    remarks = [one.remark for chart in charts for panel in chart.panels for one in panel.series]
    assert any(remarks) and all(remark.startswith("rate ") for remark in remarks if remark)


def test_a_caption_leaves_the_number_to_latex(errors):
    text = as_latex(errors, "errors", "my study-errors", "Figure 2: slow fronts.", "Monomials.")
    assert "]{Slow fronts. Monomials. Sup norm errors of the loss $L$ against" in text
    assert r"\label{fig:my-study-errors}" in text


@pytest.fixture(scope="module")
def snippets(datasets, errors):
    """The PDF and the LaTeX of figures with one, four and many panels."""
    charts = {
        "one": CHARTS["errors"](view(datasets, "jump"), PAPER),
        "four": errors,
        "many": CHARTS["errors"](StudyView(widened(datasets["monomials"], 8)), PAPER),
    }
    return {
        name: (figure_files(chart, ["pdf"])["pdf"], as_latex(chart, "errors", name, AWKWARD_TITLE))
        for name, chart in charts.items()
    }


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_snippets_compile_from_another_folder_and_fit_the_page(snippets, columns, tmp_path):
    for name, (pdf, latex) in snippets.items():
        (folder := tmp_path / name).mkdir()
        (folder / "errors.pdf").write_bytes(pdf)
        (folder / "errors.tex").write_text(latex, "ascii")
    body = "".join(rf"\input{{{name}/errors}}" for name in snippets)
    start = rf"\documentclass[{columns}]{{article}}\usepackage{{graphicx}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(start + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Float too large" not in run.stdout
    assert all(f"{name}/errors.pdf" in run.stdout.replace("\n", "") for name in snippets)
    assert all(float(over) < 30 for over in re.findall(r"Overfull \\hbox \((.*?)pt", run.stdout))
