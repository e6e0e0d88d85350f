"""The examples of README.md and docs/*.md run, and the reference tables are complete.

A page's fenced blocks run in order, in a scratch folder that holds config/, data/ and the
finished results of the starter config in out/.

    ```sh        runs in bash, and must succeed
    ```console   the same for its `$ ` lines; each other line must be printed, with ... for
                 anything, and a block that shows an `Error: ` must fail
    ```python    runs in one namespace for the page
    ```yaml      must be a valid config, once laid over the starter's top-level keys

Other blocks are left alone. A comment on the line above a block changes what happens to it:

    <!-- not run: REASON -->   it is only parsed, with the flags of its stefan-sweep commands
    <!-- save: NAME -->        it is also saved under that name, for later blocks
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from stefan_sweep.basics.resources import CONFIGS, ROOT
from stefan_sweep.cli import build_parser
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines import ENGINES
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.study.config import CONFIG_KEYS, load_config
from stefan_sweep.study.keys import STUDY_KEYS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (not run|save): ([^\n]+) -->\n)?```(\w*)\n(.*?)^```$", re.M | re.S)
SECONDS_FOR_A_BLOCK = 300

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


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
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {}
    for mark, name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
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


@pytest.mark.parametrize(
    ("page", "names"),
    [("configuration.md", [*CONFIG_KEYS, *STUDY_KEYS]), ("querying.md", VARIABLES)],
)
def test_every_key_and_variable_has_a_row(page, names):
    first_cells = " ".join(re.findall(r"^\|([^|]*)\|", text_of(page), re.M))
    assert [name for name in names if f"`{name}`" not in first_cells] == []


def test_the_table_of_engines_says_what_they_take():
    section = text_of("configuration.md").partition("## Which engine")[2].partition("\n## ")[0]
    header, _, *rows = (line.split("|")[1:-1] for line in re.findall(r"^\|.*", section, re.M))
    for column, engine in enumerate(header[1:], 1):
        listed = {key for row in rows if row[column].strip() for key in re.findall(r"\w+", row[0])}
        assert listed & PARAMETER_KEYS.keys() == ENGINES[engine.strip("` ")].takes
