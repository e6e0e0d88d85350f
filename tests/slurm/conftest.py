"""A private SLURM of three nodes, on loopback, for as long as the tests run."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from stefan_sweep.cluster.commands import RateLimit
from tests.cluster.support import free_ports, wait_until
from tests.slurm.commands import (
    JOBQUEUE,
    NODE_CORES,
    NODES,
    SMALL_JOB,
    jobs,
    set_closed_partition,
    slurm_command,
)
from tests.slurm.runs import STUDY, Run
from tests.workflow.runs import published

PACKAGES = "slurmctld slurmd slurm-client munge"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "squeue")


def pytest_configure(config):
    config.addinivalue_line("markers", "long_wait: idles for up to a minute of real time")


def pytest_collection_modifyitems(items):
    """Put first the tests that mostly wait, so that the others run meanwhile."""
    items.sort(key=lambda item: not item.get_closest_marker("long_wait"))


def _host_address() -> str:
    return socket.gethostbyname(socket.gethostname())


def _configuration(folder: Path) -> str:
    controller_port, *node_ports = free_ports(1 + len(NODES))
    options = {
        "ClusterName": "tests",
        "SlurmUser": getpass.getuser(),
        "SlurmdUser": getpass.getuser(),
        "SlurmctldHost": f"localhost({_host_address()})",
        "SlurmctldPort": controller_port,
        # With these, each daemon listens at the host name's address and not on every interface.
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "AuthInfo": f"socket={folder / 'munge'}",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder / "%n",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "%n.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerType": "sched/builtin",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdTimeout": 10,
        "ReturnToService": 2,
        # The nodes are as large as declared, so the tests find the same cluster on any machine.
        "SlurmdParameters": "config_overrides",
    }
    lines = [f"{key}={value}" for key, value in options.items()]
    lines += [
        f"NodeName={node} NodeHostname=localhost NodeAddr={_host_address()} Port={port} "
        f"CPUs={NODE_CORES} RealMemory=16000 Features=on-{node}"
        for node, port in zip(NODES, node_ports, strict=True)
    ]
    partitions = {
        "main": "Default=YES",
        "brief": "MaxTime=5",
        "closed": "State=DOWN",
        "wide": "MinNodes=2",
    }
    lines += [f"PartitionName={name} Nodes=ALL {more}" for name, more in partitions.items()]
    return "\n".join(lines) + "\n"


def _require_slurm() -> None:
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        pytest.fail(
            f"These tests need {', '.join(missing)}. On Debian: apt-get install {PACKAGES}",
            pytrace=False,
        )
    if not _host_address().startswith("127."):
        pytest.fail(
            "SLURM listens at the address of this machine's name, which must be loopback for "
            "these tests. Map the name to 127.0.0.1 in /etc/hosts.",
            pytrace=False,
        )


def _start_daemon(stack: ExitStack, folder: Path, *command: str) -> subprocess.Popen:
    log = stack.enter_context((folder / "daemons.log").open("ab"))
    tied = ["setpriv", "--pdeathsig", "TERM", *command]  # it ends even if pytest is killed
    daemon = subprocess.Popen(tied, stdout=log, stderr=log, start_new_session=True)

    @stack.callback
    def stop() -> None:
        daemon.terminate()
        try:
            daemon.wait(20)
        except subprocess.TimeoutExpired:
            daemon.kill()
            daemon.wait()

    return daemon


def _nodes_are_idle(daemons: list[subprocess.Popen]) -> bool:
    assert all(daemon.poll() is None for daemon in daemons)
    answer = subprocess.run(["sinfo", "-h", "-p", "main", "-o", "%T"], capture_output=True)
    return answer.stdout.strip() == b"idle"


@pytest.fixture(scope="session")
def slurm_daemons():
    with ExitStack() as stack:
        environment = stack.enter_context(pytest.MonkeyPatch.context())
        environment.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
        _require_slurm()
        # Not pytest's folder: munge wants a short path to its socket, which all may enter.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp")))
        folder.chmod(0o755)
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(secrets.token_bytes(128))
        (folder / "slurm.conf").write_text(_configuration(folder))
        for name in list(os.environ):
            if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_")):
                environment.delenv(name)
        environment.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        munge = [f"--{option}={folder / name}" for option, name in files.items()]

        def start_node(node: str) -> subprocess.Popen:
            (folder / node).mkdir(exist_ok=True)
            return _start_daemon(stack, folder, "slurmd", "-D", "-N", node)

        try:
            _start_daemon(stack, folder, "munged", "--foreground", "--origin=127.0.0.1", *munge)
            wait_until((folder / "munge").exists)
            controller = _start_daemon(stack, folder, "slurmctld", "-D")
            nodes = {node: start_node(node) for node in NODES}
            wait_until(lambda: _nodes_are_idle([controller, *nodes.values()]))
        except AssertionError:
            log = (folder / "daemons.log").read_text()
            pytest.fail(f"SLURM did not start. It may need root.\n{log[-3000:]}", pytrace=False)
        yield nodes, start_node


@pytest.fixture
def kill_node(slurm_daemons):
    """Ends a node's daemon, and with `processes` all that runs there. It is back after the test."""
    nodes, start_node = slurm_daemons
    killed = []

    def kill(node: str, processes=()) -> None:
        nodes[node].kill()
        nodes[node].wait()
        for process in processes:
            process.kill()
        killed.append(node)

    yield kill
    if left := jobs():
        slurm_command("scancel", *left)
    for node in killed:
        # This ends its completing jobs at once, which SLURM would try again only after a minute.
        slurm_command("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=killed")
        nodes[node] = start_node(node)
    wait_until(lambda: _nodes_are_idle(list(nodes.values())))


@pytest.fixture(autouse=True)
def slurm(slurm_daemons, monkeypatch):
    """Each test starts with an empty queue, and no job outlives the daemons."""
    monkeypatch.setattr(RateLimit, "SECONDS_PER_CALL", 1)  # whole runs keep the real pace
    yield
    if left := jobs():
        slurm_command("scancel", *left)
    wait_until(lambda: not jobs())
    set_closed_partition("DOWN")


@pytest.fixture
def start(tmp_path):
    def start(cluster: dict, study: dict = STUDY) -> Run:
        run = Run(tmp_path, SMALL_JOB | cluster, study)
        processes.enter_context(run.process)
        processes.callback(run.process.kill)
        return run

    with ExitStack() as processes:
        yield start


@pytest.fixture(scope="session")
def local_loss(tmp_path_factory):
    """The losses of `STUDY`, simulated in this process."""
    return published(tmp_path_factory.mktemp("local"), {"mine": STUDY})["mine"].loss


@pytest.fixture(params=[{"kind": "slurm"}, JOBQUEUE], ids=["slurm", "jobqueue"])
def kind(request, jobqueue_yaml):
    """Both spellings, which differ only in how a job's script is written."""
    return request.param


@pytest.fixture
def new_jobs():
    earlier = set(jobs("all"))
    return lambda: set(jobs("all")) - earlier
