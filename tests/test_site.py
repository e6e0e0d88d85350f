"""The manual's site, in a browser that reaches nothing but its files."""

import subprocess
import sys

import pytest

from manual import ROOT, pages
from tests.browser import chromium

pytestmark = pytest.mark.browser

# Whatever MathJax could not read is an error's box, or in red.
BAD_MATHS = "mjx-merror, mjx-container [style*='color: red']"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "site"
    build = [sys.executable, "-m", "sphinx", "--quiet", "--conf-dir", "manual", ".", folder]
    subprocess.run(build, cwd=ROOT, check=True, timeout=600)
    return folder


@pytest.fixture
def page(site):
    complaints = []
    with chromium() as browser:
        page = browser.new_context(offline=True, viewport={"width": 1300, "height": 900}).new_page()
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("requestfailed", lambda request: complaints.append(request.url))
        page.goto((site / "index.html").as_uri())
        yield page
    assert not complaints


def test_the_contents_lead_to_every_page(page, site):
    links = page.locator(".sidebar-tree a").evaluate_all("links => links.map(a => a.href)")
    others = [each for each in pages() if each.name != "README.md"]
    wanted = [*others, *ROOT.glob("docs/gallery/*.ipynb")]
    assert set(links) == {
        (site / p.relative_to(ROOT)).with_suffix(".html").as_uri() for p in wanted
    }


def test_every_page_shows_its_pictures_and_its_mathematics(page, site):
    formulas = {}
    for each in pages():
        page.goto((site / each.relative_to(ROOT)).with_suffix(".html").as_uri())
        if count := page.locator(".math").count():
            page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready)")
        assert page.locator("mjx-container").count() == count
        assert not page.locator(BAD_MATHS).count(), each
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)"), each
        formulas[each.stem] = count
    assert formulas["model"] and formulas["methods"]


@pytest.mark.parametrize(
    "key", ["alpha", "n", "field", "delay", "neurons.tau_m", "existing.scheduler_file"]
)
def test_a_search_for_a_key_leads_first_to_its_row(page, key):
    page.fill(".sidebar-search", name := key.rpartition(".")[2])
    page.keyboard.press("Enter")
    page.locator("ul.search a").first.click()
    page.wait_for_url(f"**/config.html*#key-{key}")
    assert page.locator("tr:has(:target) td").first.inner_text() == name
