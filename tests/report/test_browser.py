"""The page in Chromium. Drawing it takes seconds, so the tests share one visit."""

import io
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect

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


def named(page, name):
    return page.locator(f"figure[data-name='{name}']")


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path()


def drag(page, plot, start, end):
    """Zoom into the square between two shares of a plot's width and height."""
    plot.scroll_into_view_if_needed()
    area = plot.locator(".nsewdrag").bounding_box()
    for share, button in (start, page.mouse.down), (end, page.mouse.up):
        x, y = area["x"] + share * area["width"], area["y"] + share * area["height"]
        page.mouse.move(x, y, steps=5)
        button()


def ticks(plot):
    return [list(filter(None, plot.locator(f".{k}tick").all_text_contents())) for k in "xy"]


def test_every_figure_is_drawn_offline(page):
    for one in page.locator("figure").all():
        assert one.locator(".scatterlayer .trace, .barlayer .trace, .hm").count() > 0


def test_a_saved_figure_is_the_one_shown_with_its_titles_legend_and_zoom(page):
    shown = named(page, "ice/temperature")
    shown.locator("select[name=undercooling]").select_option("10")
    plot = shown.locator(".plot")
    before = ticks(plot)
    drag(page, plot, 0.05, 0.3)
    expect(plot.locator(".xtick").last).not_to_have_text(before[0][-1])

    name, path = saved(page, shown.get_by_text("Save SVG"))
    picture = ElementTree.parse(path).getroot()
    texts = ["".join(each.itertext()) for each in picture.findall(".//{*}text")]
    assert name == "ice-temperature-undercooling=10.svg" and not picture.findall(".//{*}image")
    legend = shown.locator(".legend li").all_text_contents()
    assert legend == ["t = 10 s", "t = 60 s", "Neumann's solution"]
    titles = ["ice: Temperature", "undercooling = 10 K", "position x (m)", "temperature (K)"]
    assert {*titles, *legend, *ticks(plot)[0]} <= set(texts) and before[0][-1] not in texts
    assert shown.locator("figcaption").text_content() in " ".join(texts)

    plot.hover()
    name, path = saved(page, plot.locator(".modebar-btn").last)
    with Image.open(path) as image:
        assert name == "ice-temperature-undercooling=10.png"
        assert image.size == tuple(3 * int(picture.get(side)) for side in ("width", "height"))
        colours = {rgb for _, rgb in image.convert("RGB").getcolors(2**24)}
    assert ImageColor.getrgb(plot.evaluate("plot => plot.data[0].line.color")) in colours


def test_a_zoomed_logarithmic_axis_keeps_its_numbers(page):
    plot = named(page, "free/errors").locator(".plot").first
    before = ticks(plot)
    drag(page, plot, 0.2, 0.3)
    expect(plot.locator(".xtick").last).not_to_have_text(before[0][-1])
    for axis, texts in zip("xy", ticks(plot), strict=True):
        low, high = (10**end for end in plot.evaluate(f"plot => plot.layout.{axis}axis.range"))
        assert len(texts) >= 2 and all(low <= float(text) <= high for text in texts)


@pytest.mark.parametrize("share", [0.15, 0.5, 0.85])
def test_a_bar_answers_anywhere_with_its_own_count(page, datasets, share):
    bars = named(page, "banks/histogram").locator(".barlayer .point path")
    losses = datasets["banks"].final_loss.isel(correlation=0, engine=0).values.ravel()
    values, counts = np.unique(losses, return_counts=True)
    bar = bars.nth(round(12 * (values[counts.argmax()] - values[0])))
    bar.scroll_into_view_if_needed()
    box = bar.bounding_box()
    page.mouse.move(0, 0)
    page.mouse.move(box["x"] + share * box["width"], box["y"] + 0.9 * box["height"], steps=3)
    told = f"L(T): {values[counts.argmax()]:.6g}share of the repeats: {counts.max() / 300:.6g}"
    expect(named(page, "banks/histogram").locator(".hovertext")).to_contain_text(told)


def test_each_outcome_has_its_own_caption(page):
    outcomes = named(page, "risk/outcomes")
    caption = outcomes.locator("figcaption").text_content
    assert caption().startswith("The chance that") and "median" not in caption()
    outcomes.locator("select[name=outcome]").select_option("final loss L(T)")
    assert caption().startswith("The loss at the horizon.") and "The chance" not in caption()


def test_a_link_leads_to_a_figure_with_its_picks(page):
    shown, address = named(page, "smooth/loss"), page.url
    shown.locator("select[name=scheme]").select_option("plain")
    link = shown.get_by_text("Link").evaluate("link => link.href")
    assert link == page.url != address
    other = page.context.new_page()
    other.goto(link)
    other.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert named(other, "smooth/loss").locator("h4").text_content() == "plain scheme"
    expect(named(other, "smooth/loss")).to_be_in_viewport()
    other.close()


def test_a_copied_table_has_plain_numbers(page, datasets):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    button = page.locator("section").filter(has=named(page, "ice/front")).locator("[data-copy]")
    button.click()
    expect(button).to_have_text("Copied")
    table = pd.read_csv(io.StringIO(page.evaluate("navigator.clipboard.readText()")), sep="\t")
    assert table["front (m)"].values == pytest.approx(datasets["ice"].final_front.values, rel=1e-5)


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
    assert shown == f"α: 0.5horizon T: 0.1final loss L(T): {expected:.6g}"


def test_a_title_full_of_markup_stays_text(page):
    assert page.locator("#study-7 h2").text_content() == AWKWARD_TITLE
    assert page.locator("#config").text_content() == f"title: {AWKWARD_TITLE}"
    assert page.locator("img").count() == 0 and page.title() == "stefan-sweep report"


def test_the_page_fits_a_phone_and_a_wide_table_keeps_its_parameters_in_view(visit):
    with visit(viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator(".plot").first.bounding_box()["width"] > 300
        frame = page.locator(".scroll").first
        cells = frame.locator("tbody tr").first.locator("th, td")
        before = [cell.bounding_box()["x"] for cell in cells.all()]
        frame.evaluate("frame => frame.scrollLeft = 150")
        moved = [x - cell.bounding_box()["x"] for x, cell in zip(before, cells.all(), strict=True)]
        assert moved == pytest.approx([0, 0, *[150] * (len(moved) - 2)], abs=1)


def test_printing_unfolds_the_results_and_leaves_the_page_as_it_was(page):
    page.locator("summary").first.click()
    folded = "document.querySelectorAll('.results details:not([open])').length"
    page.evaluate(f"addEventListener('beforeprint', () => window.foldedInPrint = {folded})")
    before = page.evaluate(folded), page.locator(".plot").count()
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.foldedInPrint") == 0 < before[0]
    assert (page.evaluate(folded), page.locator(".plot").count()) == before
    page.locator("summary").first.click()
