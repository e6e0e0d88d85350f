"""The results folder's lock, on disks whose `flock` holds on one node only, or not at all."""

import errno
import fcntl
import subprocess
import sys

import pytest

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.store import lock
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.lock import ResultsLock, is_in_use


@pytest.fixture(params=["localflock", "noflock"])
def layout(request, tmp_path, monkeypatch):
    def flock(file, operation):
        if request.param == "noflock":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    return Layout(tmp_path)


def on_node(monkeypatch, name):
    monkeypatch.setattr(lock, "_machine", lambda: (name, f"boot of {name}"))


def test_a_run_on_another_node_is_refused_until_the_first_has_ended(layout, monkeypatch):
    on_node(monkeypatch, "login1")
    with ResultsLock(layout) as first:
        on_node(monkeypatch, "login2")
        assert is_in_use(layout)
        with pytest.raises(
            StefanSweepError, match=r"in use by another run \(process \d+ on login1"
        ):
            ResultsLock(layout)
        first.check()
    assert not is_in_use(layout)
    ResultsLock(layout).close()
    assert [path.name for path in layout.root.iterdir()] == [".lock"]


def test_a_silent_run_loses_the_folder_and_may_write_no_more(layout, monkeypatch):
    monkeypatch.setattr(lock, "DEAD_SECONDS", 0.05)
    monkeypatch.setattr(ResultsLock, "_beat", lambda self: None)
    on_node(monkeypatch, "login1")
    with ResultsLock(layout) as silent:
        on_node(monkeypatch, "login2")
        with ResultsLock(layout), pytest.raises(StefanSweepError, match="lost its hold"):
            silent.check()


def test_a_killed_run_of_this_machine_is_not_waited_for(tmp_path, capsys):
    code = (
        "import os, pathlib, sys; from stefan_sweep.store import layout, lock;"
        "held = lock.ResultsLock(layout.Layout(pathlib.Path(sys.argv[1]))); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    assert list(tmp_path.glob(".lock.*"))
    ResultsLock(Layout(tmp_path)).close()
    assert not list(tmp_path.glob(".lock.*")) and "Waiting" not in capsys.readouterr().err
