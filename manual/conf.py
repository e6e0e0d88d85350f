"""Sphinx's settings. Its source folder is the project's, so a link works as it does in Markdown."""

import re
import shutil
from itertools import groupby
from pathlib import Path

from sphinx.application import Sphinx

from stefan_sweep.version import __version__

project, release = "stefan-sweep", __version__
extensions = ["myst_nb", "sphinx_copybutton", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/reference/*.md", "docs/gallery/*.ipynb"]
exclude_patterns = [".*", "build", "results*"]  # only to spare the search through them
nitpicky = True
smartquotes = False  # they would turn a flag's -- into a dash

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebook keeps its outputs, and a test runs it
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
html_copy_source = html_show_copyright = html_use_index = False
html_show_search_summary = False  # a site that is opened from its files cannot fetch excerpts

# A row of the README's table of pages. Its first cell names a part, or is empty to go on with one.
_PAGE_ROW = re.compile(r"^\| *(?:\*\*(.+?)\*\*)? *\| \[(.+?)\]\((\S+)\.md\) \|", re.M)
_BELOW = {"docs/gallery": "gallery/notebook"}


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("source-read", _index_keys)
    app.connect("build-finished", _add_index)
    # Sphinx would mark the searched text in the page that is found: for the key n, every letter n.
    app.add_js_file(None, body='localStorage.removeItem("sphinx_highlight_terms");')


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages themselves have no directives, since those read badly as Markdown."""
    if name in _BELOW:
        source[0] += _contents([_BELOW[name]])
    if name == root_doc:
        part, entries = "", []
        for own, title, page in _PAGE_ROW.findall(source[0]):
            entries.append((part := own or part, f"{title} <{page}>"))
        for part, rows in groupby(entries, key=lambda entry: entry[0]):
            source[0] += _contents([f":caption: {part}", *(entry for _, entry in rows)])


def _index_keys(app: Sphinx, name: str, source: list[str]) -> None:
    """Tell the search of each config key's anchor."""
    for anchor, key in re.findall(r'<a id="(key-([^"]+))"></a>', source[0]):
        app.env.domains.standard_domain.note_object("confval", key, anchor)


def _contents(lines: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", *lines, "```", ""])


def _add_index(app: Sphinx, failure: Exception | None) -> None:
    if not failure:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))
