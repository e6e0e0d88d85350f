"""The manual's examples run, and its pages keep up with the code.

A page's fenced blocks run in order, in a scratch folder that holds config/, data/, docs/gallery/
and the finished results of the starter config in out/.

    ```sh        runs in bash, and must succeed
    ```console   the same for its `$ ` lines; each other line must be printed, with ... for
                 anything, and a block that shows an `Error: ` must fail
    ```python    runs in one namespace for the page
    ```yaml      must be a valid config, once laid over the starter's top-level keys

Other blocks are left alone. A comment on the line above a block changes what happens to it:

    <!-- not run: REASON -->   it is only parsed, with the flags of its stefan-sweep commands
    <!-- save: NAME -->        it is also saved under that name, for later blocks
    <!-- file: PATH -->        it shows that file, and is run by the page's commands
"""

import doctest
import inspect
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import matplotlib
import nbformat
import pytest
from docstring_parser import DocstringStyle, parse

import stefan_sweep
from manual import DOCS, pages
from manual.generated import outdated_pages, with_files_quoted
from manual.notebooks import executed
from manual.reference.python import GROUPS
from stefan_sweep.basics.resources import CONFIGS, ROOT
from stefan_sweep.cli import build_parser
from stefan_sweep.datasets.statistic_variables import ON_REFERENCE
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines import ENGINES
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.model.physics import PHYSICS
from stefan_sweep.study.config import load_config

BLOCK = re.compile(
    r"^(?:<!-- (not run|save|file): ([^\n]+) -->\n)?```(\w*)\n(.*?)^```$", re.M | re.S
)
PUBLIC = [name for names in GROUPS.values() for name in names]
SECONDS_FOR_A_BLOCK = 300
RESULTS = shutil.ignore_patterns("results*")

each_page = pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)


def text_of(name):
    return (DOCS / name).read_text(encoding="utf-8")


def commands_and_output(language, text):
    if language == "sh":
        return text, []
    lines = text.replace("\\\n", " ").splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    return script, [line for line in lines if not line.startswith("$ ")]


def parse_shell(script):
    subprocess.run(["bash", "-n"], input=script, text=True, check=True, timeout=60)
    for call in re.findall(r"(?:^|&& )stefan-sweep ([^|>&\n]*)", script.replace("\\\n", ""), re.M):
        build_parser().parse_args(shlex.split(call, comments=True))


def run_shell(script, expected):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-eo", "pipefail", "-c", script],
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            output, _ = shell.communicate(timeout=SECONDS_FOR_A_BLOCK)
        except BaseException:
            os.killpg(shell.pid, signal.SIGKILL)
            raise
    shows_error = any(line.startswith("Error: ") for line in expected)
    assert bool(shell.returncode) == shows_error, f"{script}\n{output}"
    printed = [" ".join(line.split()) for line in output.splitlines()]
    for line in filter(str.strip, expected):
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        assert any(re.fullmatch(pattern, each) for each in printed), f"No {line!r} in:\n{output}"


def check_config(text):
    Path("example.yaml").write_text(text, encoding="utf-8")
    load_config(CONFIGS / "starter.yaml", Path("example.yaml"))


@pytest.mark.examples
@each_page
def test_the_pages_examples_run(page, small_run, tmp_path, monkeypatch):
    for folder in (small_run / "out", CONFIGS, ROOT / "data"):
        shutil.copytree(folder, tmp_path / folder.name)
    shutil.copytree(DOCS / "gallery", tmp_path / "docs/gallery", ignore=RESULTS)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {}
    for mark, name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if mark == "file":
            continue
        if mark == "save":
            Path(name).write_text(text, encoding="utf-8")
        if language == "yaml" and mark != "not run":
            check_config(text)
        elif language == "python":
            code = compile(text, page.name, "exec")
            if mark != "not run":
                exec(code, namespace)
        elif language in ("sh", "console"):
            script, expected = commands_and_output(language, text)
            parse_shell(script) if mark == "not run" else run_shell(script, expected)


@each_page
def test_the_pages_links_lead_to_files(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.examples
@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstrings_example_holds(name, small_run_copy):
    text = inspect.getdoc(attrgetter(name)(stefan_sweep))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.examples
def test_the_notebook_prints_what_it_has_kept(tmp_path):
    def texts(notebook):
        outputs = (each for cell in notebook.cells for each in cell.get("outputs", ()))
        return [each.get("text") or each["data"]["text/plain"] for each in outputs]

    path = DOCS / "gallery" / "notebook.ipynb"
    assert texts(executed(path, tmp_path)) == texts(nbformat.read(path, as_version=4)) != []


def test_the_gallery_shows_and_runs_each_of_its_files():
    text = text_of("gallery.md")
    for task in [*DOCS.glob("gallery/*.yaml"), *DOCS.glob("gallery/*.py")]:
        assert f"<!-- file: gallery/{task.name} -->" in text
        assert re.search(rf"^\$ .* docs/gallery/{task.name}$", text, re.M)
        assert f"results-gallery/{task.stem}" in task.read_text(encoding="utf-8")


def test_no_page_lags_behind_the_code():
    assert list(outdated_pages()) == [], "Run make docs."


def test_a_quoted_file_replaces_just_its_block(tmp_path):
    (tmp_path / "a.yaml").write_text("n: \\1\n")
    (page := tmp_path / "a.md").write_text(
        "<!-- file: a.yaml -->\n```yaml\nold\n```\n```\nb\n```\n"
    )
    assert with_files_quoted(page) == page.read_text().replace("old", "n: \\1")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_documents_its_parameters_and_result(name):
    member = attrgetter(name)(stefan_sweep)
    told = parse(inspect.getdoc(member), DocstringStyle.NUMPYDOC)
    documented = [word for each in told.params for word in re.findall(r"\w+", each.arg_name)]
    block = PHYSICS[kind].keys if (kind := name.partition(".")[2]) else ()
    parameters = {*inspect.signature(member).parameters, *block} - {"keys" * bool(block)}
    assert sorted(documented) == sorted(parameters)
    assert inspect.isclass(member) or told.returns.description


def test_the_release_has_one_number():
    newest = re.search(r"^## (\d.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"), re.M)[1]
    assert newest == stefan_sweep.__version__
    assert f"\nversion: {newest}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_every_variable_has_a_row():
    first_cells = " ".join(re.findall(r"^\|([^|]*)\|", text_of("querying.md"), re.M))
    own = VARIABLES.keys() - {f"reference_{name}" for name in ON_REFERENCE}
    assert [name for name in own if f"`{name}`" not in first_cells] == []


def test_the_table_of_engines_says_what_they_take():
    section = text_of("configuration.md").partition("## Which engine")[2].partition("\n## ")[0]
    header, _, *rows = (line.split("|")[1:-1] for line in re.findall(r"^\|.*", section, re.M))
    for column, engine in enumerate(header[1:], 1):
        listed = {key for row in rows if row[column].strip() for key in re.findall(r"\w+", row[0])}
        assert (
            listed & PARAMETER_KEYS.keys() - {"asset_correlation"}
            == ENGINES[engine.strip("` ")].takes
        )
