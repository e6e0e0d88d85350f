"""Runs in the surroundings that users have. Each run takes seconds, so each has several faults."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stefan_sweep as ss
from stefan_sweep.basics import folders
from stefan_sweep.basics.folders import cache_folder
from tests.workflow.runs import SNAKEMAKE, SWEEP, Folder

STUDY = {"title": "α", "alpha": 0.5, "horizon": 0.1, "n": 5, "engine": "grid"}
UNIFORM = STUDY | {"density": "uniform:high=1"}
ASCII = ["LC_ALL=C", "PYTHONCOERCECLOCALE=0", "PYTHONUTF8=0"]
NOTEBOOK = "MPLBACKEND=module://matplotlib_inline.backend_inline"
STRICT = ["PYTHONWARNINGS=error", "NUMBA_DISABLE_JIT=1", "NUMBA_NUM_THREADS=0"]
OWN_DASK = [
    *(f"DASK_DISTRIBUTED__{node}__PRELOAD=['site_plugin']" for node in ("CLIENT", "WORKER")),
    "DASK_DISTRIBUTED__SCHEDULER__PRELOAD=['site_plugin']",
    "DASK_DISTRIBUTED__WORKER__LIFETIME__DURATION=1ms",
]


@pytest.fixture
def nameless():
    """The start of a command for a user id with no name and no home, who cannot override a mode.

    The compiled kernels are still found, which saves the time.
    """
    user = ["unshare", "--map-user=54321", "--map-group=54321"]
    if not shutil.which("unshare") or subprocess.run([*user, "true"], check=False).returncode:
        pytest.skip("needs a user namespace")
    names = ["USER", "LOGNAME", "LNAME", "USERNAME", "HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"]
    kernels = f"STEFAN_SWEEP_CACHE={cache_folder('.')}"
    return [*user, "env", *(f"--unset={name}" for name in names), kernels]


@pytest.mark.faults
def test_a_run_in_a_container_writes_where_its_relative_paths_point(tmp_path, nameless):
    expected = ss.simulate(ss.Problem("uniform:high=1", 0.5, 0.1), 5, engine="grid").loss.values
    (work := tmp_path / "work").mkdir()
    (work / "f.csv").write_text("x,density\n0,1\n1,1\n")
    folder = Folder(work).configure(α=STUDY | {"density": "table:path=f.csv"})
    work.chmod(0o555)
    settings = [*ASCII, NOTEBOOK, *STRICT, *OWN_DASK, "TMPDIR=/nonexistent"]
    settings += ["PYTHONWARNDEFAULTENCODING=1"]
    # Snakemake's notes go to the cache, and so here is one that shares only the kernels.
    (cache := tmp_path / "cache").mkdir()
    for kernels in cache_folder(".").iterdir():
        (cache / kernels.name).symlink_to(kernels)
    command = [*nameless, *settings, f"STEFAN_SWEEP_CACHE={cache}", *SWEEP, "run", "my.yaml"]

    printed = folder.call(command, status=1)
    assert printed.splitlines()[-1].startswith(f"Error: Cannot write {work}/out: Permission denied")

    targets = ["../results/report.html", "../results/α/figures/loss.png"]
    printed = folder.call([*command, "--snakemake", *targets, "--config", "results=../results"])
    assert "Simulated 1 cells" in printed and "Matplotlib" not in printed
    logs = [log.read_text() for log in tmp_path.glob("results/logs/*.log")]
    assert not re.search(r"/stefan_sweep/\S+ EncodingWarning", "".join([printed, *logs]))
    assert all((work / target).exists() for target in targets)
    assert ss.open_study(tmp_path / "results", "α").loss.values.ravel() == pytest.approx(expected)


@pytest.mark.faults
def test_a_bare_snakemake_needs_no_name_no_writable_home_and_no_utf8(folder, nameless):
    (home := folder.path / "home").mkdir(mode=0o555)
    (folder.path / "matplotlibrc").write_text("text.usetex: True\nbackend: module://theirs\n")
    settings = [f"HOME={home}", *ASCII, NOTEBOOK, *STRICT]
    command = [*nameless, *settings, *SNAKEMAKE, "--cores", "2", "--configfile", "my.yaml"]
    assert "Simulated 1 cells" in folder.configure(mine=UNIFORM).call(command)
    assert (folder.out / "mine" / "figures" / "loss.png").exists()
    printed = folder.configure(α=UNIFORM).call(command, status=1)
    assert "alpha cannot name a file" in printed and "Set PYTHONUTF8=1" in printed


@pytest.mark.faults
@pytest.mark.linux
def test_a_run_whose_messages_cannot_be_written_goes_on(small_run_copy):
    (report := small_run_copy / "out" / "report.html").unlink()
    script = 'exec "$@" run config.yaml <&- >&- 2>/dev/full'
    assert Folder(small_run_copy).call(["sh", "-c", script, "sh", *SWEEP]) == ""
    assert report.exists()


def test_with_no_temporary_folder_a_run_takes_the_one_in_memory_or_else_says_so(monkeypatch):
    def none():
        raise FileNotFoundError

    monkeypatch.setattr(folders.tempfile, "gettempdir", none)
    if Path("/dev/shm").is_dir():
        assert str(folders.temporary_folder()) == "/dev/shm"
    monkeypatch.setattr(folders, "is_writable", lambda _: False)
    with pytest.raises(ss.StefanSweepError, match="Set TMPDIR"):
        folders.temporary_folder()


def in_python(script, folder, **settings):
    command, environment = [sys.executable, "-c", script], os.environ | settings
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_drawing_leaves_the_users_backend_settings_and_variables_as_they_were(tmp_path):
    (tmp_path / "rc").write_text("lines.linewidth: 7\nno.such.key: 1\n")
    script = """
import os
import xarray
before = dict(os.environ)
import stefan_sweep.report.figures
import matplotlib
print(matplotlib.get_backend(), matplotlib.rcParams["lines.linewidth"], os.environ == before)
"""
    settings = {"MPLBACKEND": "svg", "MATPLOTLIBRC": "rc", "MPLCONFIGDIR": "/dev/null/no"}
    done = in_python(script, tmp_path, **settings)
    assert (done.stdout, done.stderr) == ("svg 7.0 True\n", "")


def test_a_matplotlibrc_that_is_not_utf8_is_passed_over_or_else_named(tmp_path):
    (tmp_path / "matplotlibrc").write_bytes(b"# caf\xe9\n")
    (tmp_path / "elsewhere").mkdir()
    script = """
from stefan_sweep.report.matplotlib_import import importing_matplotlib
with importing_matplotlib():
    import matplotlib
"""
    assert not in_python(script, tmp_path / "elsewhere", MATPLOTLIBRC=str(tmp_path)).stderr
    assert f"cannot read {tmp_path}/matplotlibrc" in in_python(script, tmp_path).stderr
