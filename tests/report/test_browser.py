"""The page in Chromium. Drawing it takes seconds, so the tests share one visit."""

from contextlib import contextmanager

import pytest

from stefan_sweep.report.page import render_page
from tests.browser import chromium
from tests.report.studies import AWKWARD_TITLE

pytestmark = pytest.mark.browser

LINES = """plot => Object.fromEntries(
    plot.data.filter(trace => trace.name).map(trace => [trace.name, [trace.x, trace.y]]))"""


@pytest.fixture(scope="module")
def visit(datasets, tmp_path_factory):
    """Opens the page, and fails if it logs an error or asks for anything but itself."""
    titled = datasets | {"curves": datasets["curves"].assign_attrs(title=AWKWARD_TITLE)}
    file = tmp_path_factory.mktemp("page") / "report.html"
    file.write_text(render_page(titled, f"title: {AWKWARD_TITLE}"), encoding="utf-8")

    @contextmanager
    def visit(**device):
        complaints, requests = [], []
        with browser.new_context(offline=True, **device) as context:
            page = context.new_page()
            page.on("console", lambda m: m.type == "error" and complaints.append(m.text))
            page.on("pageerror", lambda error: complaints.append(str(error)))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(file.as_uri())
            page.wait_for_selector("body[data-drawn]", timeout=120_000)
            yield page
        assert not complaints
        assert [url for url in requests if not url.startswith("blob:")] == [file.as_uri()]

    with chromium() as browser:
        yield visit


@pytest.fixture(scope="module")
def page(visit):
    """The page on a desktop. Each test that picks or zooms does so in a study of its own."""
    with visit(viewport={"width": 1200, "height": 900}) as page:
        yield page


def figure(page, study, title):
    return page.locator(f"#study-{study} figure").filter(has=page.locator(f"h3:text-is('{title}')"))


def test_every_figure_is_drawn_offline_and_can_be_saved(page):
    for one in page.locator("figure").all():
        assert one.locator(".scatterlayer .trace, .barlayer .trace, .hm").count() > 0
    plot = page.locator(".plot").first
    plot.hover()
    with page.expect_download():
        plot.locator(".modebar-btn").last.click()


def test_pickers_choose_the_curves_and_the_numbers_are_the_datasets(page, datasets):
    loss = figure(page, 1, "Loss")
    before = loss.locator(".plot").evaluate(LINES)
    assert list(before) == ["n = 10", "n = 20", "n = 40", "reference, n = 160", "limit"]
    for axis, value in {"a": "2", "alpha": "1", "seed": "3", "n": "40"}.items():
        loss.locator(f"select[name={axis}]").select_option(value)
    after = loss.locator(".plot").evaluate(LINES)
    picked = datasets["monomials"].sel(a=2, alpha=1)
    run = picked["loss"].sel(n=40, seed=3)
    assert list(after) == ["n = 40", "reference, n = 160", "limit"]
    assert after["n = 40"] == [run["t"].values.tolist(), run.values.tolist()] != before["n = 40"]

    # The study's other figures have followed.
    here = picked.sel(metric="sup", reference="limit").sortby("n")
    errors = figure(page, 1, "Errors").locator(".plot").first.evaluate(LINES)
    n, means = errors[f"against the limit: rate {here['rate'].item():.3f}"]
    assert n == [10, 20, 40] and means == pytest.approx(here["error"].mean("seed").values)


def test_the_first_table_shows_the_datasets_rates(page, datasets):
    rates = datasets["monomials"]["rate"].sel(metric="sup", reference="160").values.ravel()
    cells = page.locator("table").first.locator("tbody tr td:nth-of-type(3)").all_inner_texts()
    assert [cell.rstrip("†") for cell in cells] == [f"{rate:.3f}" for rate in rates]


def test_a_reader_can_zoom_into_a_jump_and_read_its_top(page, datasets):
    plot = figure(page, 3, "Loss").locator(".plot").first
    plot.scroll_into_view_if_needed()
    area = plot.locator(".nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 2, area["y"] + area["height"] / 2)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] / 6, area["y"] + area["height"] / 2, steps=5)
    page.mouse.up()
    jump = datasets["jump"]["jump_t"].item()
    start, end = plot.evaluate("plot => plot.layout.xaxis.range")
    assert start < jump < end < 0.025

    top = datasets["jump"]["limit_loss"].values[datasets["jump"]["limit_t"].values == jump][1]
    low, high = plot.evaluate("plot => plot.layout.yaxis.range")
    area = plot.locator(".nsewdrag").bounding_box()
    x = area["x"] + area["width"] * (jump - start) / (end - start)
    page.mouse.move(x, area["y"] + area["height"] * (high - top) / (high - low), steps=3)
    shown = float(plot.locator(".hovertext").text_content().partition("loss L: ")[2])
    # Several rows of the limit lie within a pixel of the top.
    assert shown == pytest.approx(top, abs=0.01)
    assert abs(datasets["jump"]["limit_loss"] - shown).min() < 1e-6


def test_a_study_opens_with_its_map_beside_its_table_and_a_tile_tells_its_values(page, datasets):
    opening = page.locator("#study-8 .opening")
    opening.scroll_into_view_if_needed()
    table, plot = (opening.locator(part).first.bounding_box() for part in ("table", ".nsewdrag"))
    assert table["x"] + table["width"] < plot["x"] and abs(table["y"] - plot["y"]) < 200
    opening.locator("select[name=outcome]").select_option("final loss L(T)")
    plot = opening.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(plot["x"] + plot["width"] / 6, plot["y"] + plot["height"] / 18, steps=3)
    expected = datasets["map"]["final_loss"].sel(alpha=0.5, horizon=0.1).item()
    shown = opening.locator(".hovertext").text_content()
    assert shown == f"α: 0.5T: 0.1final loss L(T): {expected:.6g}"


def test_a_title_full_of_markup_stays_text(page):
    assert page.locator("#study-7 h2").text_content() == AWKWARD_TITLE
    assert page.locator("#config").text_content() == f"title: {AWKWARD_TITLE}"
    assert page.locator("img").count() == 0 and page.title() == "stefan-sweep report"


def test_the_page_fits_a_phone(visit):
    with visit(viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator(".plot").first.bounding_box()["width"] > 300


def test_printing_unfolds_the_results_and_leaves_the_page_as_it_was(page):
    page.locator("summary").first.click()
    folded = "document.querySelectorAll('.results details:not([open])').length"
    page.evaluate(f"addEventListener('beforeprint', () => window.foldedInPrint = {folded})")
    before = page.evaluate(folded), page.locator(".plot").count()
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.foldedInPrint") == 0 < before[0]
    assert (page.evaluate(folded), page.locator(".plot").count()) == before
    page.locator("summary").first.click()
