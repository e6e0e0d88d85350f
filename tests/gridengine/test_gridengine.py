"""`kind: jobqueue` on a real Grid Engine, in a network that has only loopback."""

import os
import shlex
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
import xarray as xr

from stefan_sweep.cluster.commands import RateLimit
from tests.cluster.support import all_ended, failure_of, hosted, opened, wait_until
from tests.workflow.runs import SMALL, SWEEP, Folder, published

pytestmark = [pytest.mark.gridengine, pytest.mark.usefixtures("jobqueue_yaml")]

# Unpacked and not installed, since installing starts their daemons and a mail server.
PACKAGES = [f"gridengine-{part}" for part in ("common", "client", "master", "exec")]
PROGRAMS = "/usr/lib/gridengine"
PORTS = {"SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}
JOB = {"kind": "jobqueue", "manager": "sge", "cores": 1, "memory": "1GB", "interface": "lo"}
STUDY = SMALL | {"n": [100, 200], "seed": list(range(1, 9)), "particles": 500_000}


class GridEngine:
    def __init__(self, process: int, root: Path) -> None:
        variables = {"SGE_ROOT": root, "PATH": f"{PROGRAMS}:{os.environ['PATH']}"}
        self._enter = ["nsenter", f"--target={process}", "--net", "--uts", "--mount", "--wd=."]
        self._enter.append(f"--pid=/proc/{process}/ns/pid_for_children")
        self._enter += ["env", *(f"{name}={value}" for name, value in (variables | PORTS).items())]

    def inside(self, *command):
        return [*self._enter, *command]

    def __call__(self, *command):
        return subprocess.check_output(self.inside(*command), text=True)

    def jobs(self, states="prs"):
        return [line.split()[0] for line in self("qstat", "-s", states).splitlines()[2:]]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    root = tmp_path_factory.mktemp("gridengine")
    subprocess.run(["apt-get", "download", "-qq", *PACKAGES], cwd=root, check=True)
    for package in root.glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, root / "debian"], check=True)
    variables = {"SGE_ROOT": str(root), "LD_LIBRARY_PATH": PROGRAMS, **PORTS}
    variables["PATH"] = f"{PROGRAMS}:{os.environ['PATH']}:/usr/sbin"
    # All that runs there ends with the first process of its namespace, and that with pytest.
    alone = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
    script = ["bash", Path(__file__).with_name("cluster.sh"), root]
    with subprocess.Popen(["setpriv", "--pdeathsig=KILL", *alone, *script], env=variables) as host:
        try:
            wait_until(lambda: host.poll() is not None or (root / "ready").exists())
            assert host.poll() is None, "Grid Engine did not start. It needs root."
            yield GridEngine(host.pid, root)
        finally:
            host.kill()


@pytest.fixture
def folder(tmp_path, grid):
    yield Folder(tmp_path)
    grid("qmod", "-e", "main")
    wait_until(lambda: not grid.jobs())
    assert not list(tmp_path.rglob("*.pem"))


@pytest.fixture
def grid_commands(grid, site):
    """Puts Grid Engine's commands on the PATH, for tests in which no worker has to connect."""
    for program in ("qsub", "qstat", "qdel"):
        site.command(program, f'exec {shlex.join(grid.inside(program))} "$@"')


def test_its_network_is_loopback_alone(grid):
    assert [
        line.split()[0] for line in grid("ip", "-brief", "link", "show", "up").splitlines()
    ] == ["lo"]


def test_a_run_replaces_a_deleted_job_and_gives_the_local_numbers(grid, folder, jobqueue_yaml):
    jobqueue_yaml(sge={"queue": "main", "job-script-prologue": ["echo from the site"]})
    setup = f"export PYTHONPATH={Path(__file__).parents[2]}"  # a job inherits no variable
    folder.configure(JOB | {"jobs": 2, "walltime": "1:00:00", "setup": setup}, mine=STUDY)
    run = grid.inside(*SWEEP, "run", "my.yaml", "--snakemake", "--until", "publish")
    with folder.started(run) as process:
        wait_until(lambda: " on tls://" in folder.log() or process.poll() is not None)
        assert process.poll() is None, process.stdout.read()
        first = grid.jobs("r")[0]
        assert "h_rt=3600" in grid("qstat", "-j", first)
        grid("qdel", first)
        printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert not grid.jobs()
    assert "Submitted worker-3" in (folder.out / "logs/cluster.log").read_text()
    assert "from the site" in (folder.out / "logs/worker-1.log").read_text()
    assert {path.name for path in folder.path.iterdir()} == {"my.yaml", "out", ".snakemake"}
    expected = published(folder.path / "local", {"mine": STUDY})["mine"]
    xr.testing.assert_equal(folder.dataset("mine").loss, expected.loss)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"queue": "nowhere"}, ["unknown queue", "cluster.queue"]),
        ({"setup": "echo no such module; exit 3"}, ["no such module", "worker-1.log"]),
        ({"directives": "-wd /nowhere"}, ["stuck in the queue", "cluster.directives"]),
    ],
)
def test_a_cluster_that_cannot_work_says_why(grid_commands, folder, monkeypatch, given, expected):
    monkeypatch.setattr(RateLimit, "SECONDS_PER_CALL", 1)
    with opened(JOB | given, folder.path) as cluster:
        message = failure_of(cluster)
    assert all(words in message for words in expected), message


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda ending: ending.name)
def test_a_signal_leaves_no_queued_job(grid, grid_commands, folder, ending):
    grid("qmod", "-d", "main")
    with hosted(JOB | {"jobs": 3}, folder.path, ready="3 jobs queued") as host:
        assert len(grid.jobs("p")) == 3
        children = psutil.Process(host.pid).children(recursive=True)
        os.killpg(host.pid, ending)
        wait_until(lambda: not grid.jobs() and all_ended([*children, psutil.Process(host.pid)]))
