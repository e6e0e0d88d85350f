"""The commands as programs, on terminals and with streams that cannot take all they print."""

import json
import os
import subprocess
import sys

import pytest

from stefan_sweep.basics.spelling import spelled
from tests.workflow.runs import GAMMA, published

GRID = "--density uniform:high=1 --alpha 0.5 --horizon 0.1 --engine grid --n 5"


def shell(line, folder=None, **settings):
    """`sweep` in the line is the command."""
    script = f'sweep() {{ "{sys.executable}" -m stefan_sweep "$@"; }}; {line}'
    environment = os.environ | settings
    return subprocess.run(["sh", "-c", script], cwd=folder, env=environment, capture_output=True)


@pytest.mark.parametrize(
    ("text", "encoding", "spelling"),
    [
        ("Λ = αL, with N = ∞", "ascii", "Lambda = alpha L, with N = infinity"),
        ("error·√N ≤ 2×10⁻¹²", "ascii", "error*sqrt N <= 2x10^-12"),
        ("Łódź, 中", "ascii", r"Lodz, \u4e2d"),
        ("café at α·2", "latin-1", "café at alpha·2"),
        ("α \udcff", "utf-8", "α \udcff"),
    ],
)
def test_only_what_an_encoding_lacks_is_spelled_out(text, encoding, spelling):
    assert spelled(text, encoding) == spelling


def test_help_is_whole_in_ascii_and_without_docstrings():
    done = shell("sweep simulate --help", PYTHONIOENCODING="ascii", PYTHONOPTIMIZE="2")
    assert b"Run the scheme once" in done.stdout
    assert b"The strength alpha of the feedback" in done.stdout


def test_on_a_latin_1_terminal_tables_stay_aligned_and_data_stays_exact(tmp_path):
    study = {"density": GAMMA, "alpha": 0.5, "horizon": 0.1, "n": 5, "engine": "grid"}
    published(tmp_path / "out", {"s": study | {"title": "Λ"}})
    (tmp_path / "out/s").rename(tmp_path / "out/αé")
    line = "sweep query out; sweep query out --format csv"
    assert shell(line, tmp_path, PYTHONIOENCODING="latin-1").stdout.splitlines() == [
        "study    cells  density  title".encode("latin-1"),
        "alpha é      1  gamma    Lambda".encode("latin-1"),
        b"study,cells,density,title",
        "αé,1,gamma,Λ".encode(),
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        pytest.param("sweep --help >/dev/full", "No space left on device", marks=pytest.mark.linux),
        ("ulimit -f 1; PYTHONUNBUFFERED=1 sweep schema >short.json", "File too large"),
        (f"sweep simulate {GRID} >&-", "Standard output is closed"),
        ("mkdir gone; cd gone; rmdir ../gone; sweep run", "working folder was deleted"),
    ],
)
def test_a_lost_output_or_folder_is_one_message_and_a_failure(tmp_path, line, cause):
    done = shell(line, tmp_path)
    (message,) = done.stderr.decode().splitlines()
    assert done.returncode == 1 and message.startswith("Error: ") and cause in message


def test_a_reader_that_leaves_early_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "stefan_sweep", "schema"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_with_standard_error_closed_no_message_passes_for_data(tmp_path):
    done = shell("sweep query nowhere 2>&-", tmp_path)
    assert (done.returncode, done.stdout) == (1, b"")


@pytest.mark.parametrize("action", ["error", "ignore"])
def test_a_notice_is_a_notice_whatever_python_is_told_of_warnings(tmp_path, action):
    parts = [{"kind": "uniform", "high": high, "weight": 3} for high in (1, 2)]
    study = {"density": {"kind": "mixture", "components": parts}, "alpha": 1, "horizon": 1, "n": 5}
    (tmp_path / "my.yaml").write_text(json.dumps({"studies": {"s": study}}))
    done = shell("sweep status my.yaml", tmp_path, PYTHONWARNINGS=action)
    assert done.returncode == 0 and done.stderr.startswith(b"Notice: ")
