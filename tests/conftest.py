import fcntl
import gc
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml
from hypothesis import settings

from stefan_sweep.cli import main
from tests.cluster.site import Site

# With all our libraries loaded, Python's usual collections take a tenth of the tests' time.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A script's background job ignores SIGINT, and the processes that tests stop would inherit that.
# They do not inherit a handler.
for number in (signal.SIGINT, signal.SIGTERM):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)

# What the starter config lacks: runs that end at different times, on meshes that do not nest,
# with one seed, a field, and a title that a spreadsheet or a terminal would obey.
UNEVEN_STUDY = r"""
  uneven:
    title: "=1+1 \e[31m<b>&"
    density: exponential:mean=0.5
    alpha: 0.4
    horizon: [0.1, 1.3]
    n: [4, 50]
    engine: binomial
    reference: grid
    field: {times: [0.05, 0.1], x_max: 2, bins: 10}
"""


def pytest_collection_modifyitems(items):
    """Skip the tests that need Linux elsewhere. Put whole runs first, so that no core ends idle."""
    for item in items if sys.platform != "linux" else ():
        if any(map(item.get_closest_marker, ("linux", "slurm", "gridengine"))):
            item.add_marker(pytest.mark.skip(reason="it needs Linux"))
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "dispatch"))


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives a folder by its name, which `make` fills once for all processes of a session."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def folder(name, make):
        with (shared / f"{name}.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (done := shared / f"{name}.done").exists():
                make(shared / name)
                done.touch()
        return shared / name

    return folder


@pytest.fixture(scope="session")
def small_run(made_once) -> Path:
    """A folder with config.yaml and its finished results, out. Tests must not change it.

    The studies are the starter config's `mine` and `jump`, and `uneven`.
    """

    def run(folder):
        main(["init", str(folder)])
        with (folder / "config.yaml").open("a") as config:
            config.write(UNEVEN_STUDY)
        command = [sys.executable, "-m", "stefan_sweep", "run", "config.yaml"]
        ran = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
        assert ran.returncode == 0, ran.stderr

    return made_once("small_run", run)


@pytest.fixture
def small_run_copy(small_run, tmp_path, monkeypatch) -> Path:
    """A copy of `small_run` to change, as the working folder."""
    shutil.copytree(small_run, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@dataclass(frozen=True)
class Answer:
    status: int
    out: str
    err: str

    def refuses(self, *words: str) -> bool:
        """Whether it is a message with all these words, a failure, and no data."""
        is_message = self.err.startswith("Error: ") and "Traceback" not in self.err
        return (
            bool(self.status) and not self.out and is_message and all(w in self.err for w in words)
        )


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `stefan-sweep` in this process, which spares its start-up. It cannot start a sweep."""
    for start in ("become_snakemake", "Standby.prepare"):
        monkeypatch.setattr(f"stefan_sweep.cli.run.{start}", lambda _: pytest.fail("A run began"))

    def run(*words: object) -> Answer:
        capsys.readouterr()
        try:
            main([str(word) for word in words])
            status = 0
        except SystemExit as end:
            status = int(end.code or 0)
        return Answer(status, *capsys.readouterr())

    return run


@pytest.fixture
def site(tmp_path_factory, monkeypatch) -> Site:
    return Site(tmp_path_factory.mktemp("site"), monkeypatch)


@pytest.fixture
def jobqueue_yaml(tmp_path_factory, monkeypatch):
    """Writes the site's file, for this process and those it starts."""
    import dask

    folder = tmp_path_factory.mktemp("dask")
    monkeypatch.setenv("DASK_CONFIG", str(folder))
    monkeypatch.setattr(dask.config, "PATH", str(folder))  # where the library leaves a template

    def write(**managers: dict) -> None:
        (folder / "jobqueue.yaml").write_text(yaml.safe_dump({"jobqueue": managers}))
        dask.config.refresh(paths=[str(folder)])

    yield write
    dask.config.refresh(paths=[])
