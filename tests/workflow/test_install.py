"""The installed package runs a whole sweep far from the checkout, with nothing activated."""

import os
import subprocess
import sys

import pytest

from stefan_sweep.basics.resources import ROOT

pytestmark = pytest.mark.install


def call(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_command_runs_a_sweep(environment, tmp_path, source):
    if source == "wheel":
        call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    pip = environment / "bin" / "pip"
    call(pip, "uninstall", "--quiet", "--yes", "stefan-sweep")
    call(pip, "install", "--quiet", "--constraint", ROOT / "requirements.txt", package)
    (installed,) = environment.glob("lib/*/site-packages/stefan_sweep")
    assert (installed / "py.typed").exists()

    bare = {"PATH": os.defpath, "HOME": str(tmp_path)}
    command = environment / "bin" / "stefan-sweep"
    call(command, "init", "study", cwd=tmp_path, env=bare)
    config = "quick" if source == "wheel" else "study/config.yaml"
    call(command, "run", config, cwd=tmp_path, env=bare)
    assert list(tmp_path.glob("*/report.html"))
    assert list(tmp_path.glob("*/*/rates.csv"))
