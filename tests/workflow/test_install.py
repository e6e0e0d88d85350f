"""The installed package runs a whole sweep far from the checkout, with nothing activated."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from stefan_sweep.basics.resources import ROOT

pytestmark = pytest.mark.install


def call(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


def test_a_wheel_and_a_git_address_install_the_same_files_and_these_run_a_sweep(tmp_path):
    call(sys.executable, "-m", "venv", environment := tmp_path / "environment")
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    # Python compiles the few modules that it imports, in far less time than pip does all.
    install = [environment / "bin" / "pip", "install", "--quiet", "--no-compile"]

    def installed_files():
        folders = environment.glob("lib/*/site-packages/*stefan_sweep")
        return {path.relative_to(each.parent) for each in folders for path in each.rglob("*")}

    call(*install, "--no-deps", f"git+{ROOT.as_uri()}")
    from_git = installed_files()
    call(environment / "bin" / "pip", "uninstall", "--quiet", "--yes", "stefan-sweep")
    call(*install, "--constraint", ROOT / "requirements.txt", *tmp_path.glob("*.whl"))
    assert installed_files() == from_git, "Commit new files, since git installs only those."
    assert Path("stefan_sweep/py.typed") in from_git

    (folder := tmp_path / "elsewhere").mkdir()
    bare = {"cwd": folder, "env": {"PATH": os.defpath, "HOME": str(folder)}}
    command = environment / "bin" / "stefan-sweep"
    call(command, "init", "study", **bare)
    call(command, "plan", "study/config.yaml", **bare)
    call(command, "run", "quick", **bare)
    assert list(folder.glob("*/report.html"))
    assert list(folder.glob("*/*/rates.csv"))
