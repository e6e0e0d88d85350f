"""The cluster layer on a real SLURM."""

import os
import signal
import socket
import ssl
import stat
import sys
import venv

import psutil
import pytest

from stefan_sweep.cluster.tls import run_key_file
from tests.cluster.support import (
    all_ended,
    await_workers,
    failure_of,
    hosted,
    listening,
    on_worker,
    opened,
    wait_until,
)
from tests.slurm.commands import (
    JOBQUEUE,
    NODE_CORES,
    ONE_NODE,
    SMALL_JOB,
    job_field,
    jobs,
    set_closed_partition,
    slurm_command,
)

pytestmark = pytest.mark.slurm


def job_of(cluster, address):
    return on_worker(cluster, address, os.getenv, "SLURM_JOB_ID")


def test_the_private_slurm_listens_on_loopback_only():
    assert {port.ip[:4] for port in listening(*psutil.Process().children())} == {"127."}


def test_each_job_is_one_worker_as_configured_and_none_is_submitted_in_excess(
    tmp_path, monkeypatch, new_jobs
):
    monkeypatch.setenv("SBATCH_PARTITION", "closed")
    given = SMALL_JOB | {
        "jobs": "50",
        "cores": "2",
        "memory": "1500MB",
        "queue": "main",
        "account": "abc",
        "directives": ['--comment="two words"'],
        "setup": ["export GREETING=$(echo hello)"],
    }
    with opened(given, tmp_path) as cluster:
        cluster.want(2)
        address = await_workers(cluster, 2)[0]
        job = job_of(cluster, address)
        fields = ("NumCPUs", "MinMemory", "Account", "Comment", "TimeLimit")
        found = [job_field(job, field) for field in fields]
        assert found == ["2", "1500M", "abc", "two words", "UNLIMITED"]
        assert cluster.workers()[address].threads == 2
        assert on_worker(cluster, address, os.getenv, "GREETING") == "hello"
        assert cluster.status() == "2 workers"
    assert len(new_jobs()) == 2 and not jobs()


@pytest.mark.parametrize(
    ("typed", "limit"),
    [
        ("90", "1:30:00"),
        ("10:00", "10:00"),
        ("1:00:00", "1:00:00"),
        ("2-12", "2-12:00:00"),
        ("1-2:30", "1-02:30:00"),
        ("1-2:30:00", "1-02:30:00"),
        ("0", "UNLIMITED"),
        ("-1", "UNLIMITED"),
        ("infinite", "UNLIMITED"),
    ],
)
def test_a_walltime_means_what_it_means_to_sbatch(tmp_path, typed, limit):
    with opened(SMALL_JOB | {"walltime": typed, "queue": "closed"}, tmp_path):
        assert job_field(wait_until(jobs)[0], "TimeLimit") == limit


def test_submitting_jobs_leaves_the_handler_of_ctrl_c_alone(tmp_path, kind):
    before = signal.getsignal(signal.SIGINT)
    with opened(SMALL_JOB | kind | {"queue": "closed"}, tmp_path):
        wait_until(jobs)
    assert signal.getsignal(signal.SIGINT) is before


def test_a_site_may_ask_for_memory_by_the_core(tmp_path, kind):
    with opened(
        SMALL_JOB | kind | {"directives": "--mem-per-cpu=1100M", "queue": "closed"}, tmp_path
    ):
        assert job_field(wait_until(jobs)[0], "MinMemory") == "1100M"


@pytest.mark.parametrize("name", ["a b; touch x $(touch y) `touch z` 'q' \"%j\"", "back\\slash %j"])
def test_paths_and_the_words_of_python_reach_the_job_as_text(tmp_path, monkeypatch, kind, name):
    (folder := tmp_path / name).mkdir()
    monkeypatch.chdir(folder)
    (folder / "env").symlink_to(sys.prefix)
    python = str(folder / "env/bin/python")
    words = ["env", "GREETING=two $(words)", python] if "$" in name else None
    with opened(SMALL_JOB | kind | {"python": words or python}, folder) as cluster:
        greeting = on_worker(cluster, *await_workers(cluster), os.getenv, "GREETING")
    assert greeting == (words and "two $(words)")
    assert "Registered" in (folder / "worker-1.log").read_text()
    made = {path.name for path in [*tmp_path.iterdir(), *folder.iterdir()]}
    assert made == {name, "env", "cluster.log", "job.sh", "worker-1.log"}


def test_only_the_holder_of_the_runs_key_gets_an_answer_from_any_port(tmp_path):
    def answers(port, key_file):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if key_file:
            context.load_cert_chain(key_file)
        try:
            with context.wrap_socket(socket.create_connection(port, timeout=60)) as connection:
                return bool(connection.recv(1))
        except (ssl.SSLError, ConnectionError):
            return False

    before = set(listening(psutil.Process()))
    with opened(SMALL_JOB, tmp_path / "logs") as cluster, run_key_file(tmp_path) as other_key:
        (address,) = await_workers(cluster)
        (key,) = (tmp_path / "logs").glob("*.pem")
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        worker = psutil.Process(on_worker(cluster, address, os.getpid))
        ports = set(listening(psutil.Process(), worker)) - before
        assert [port.ip for port in ports] == ["127.0.0.1"] * 2
        for port in ports:
            assert [answers(port, file) for file in (key, other_key, None)] == [True, False, False]
    assert not key.exists()


def test_a_job_that_is_cancelled_in_the_queue_or_killed_at_its_start_is_replaced(tmp_path):
    setup = f"mkdir {tmp_path}/first && kill -KILL $$"
    with opened(SMALL_JOB | {"queue": "closed", "setup": setup}, tmp_path) as cluster:
        for _ in range(2):
            slurm_command("scancel", *wait_until(jobs))
        set_closed_partition("UP")
        await_workers(cluster)


def test_the_cluster_grows_once_it_may_replaces_a_job_and_gives_back_an_idle_one(tmp_path):
    set_closed_partition("UP")
    with opened(SMALL_JOB | {"jobs": "9", "queue": "closed"}, tmp_path) as cluster:
        cluster.want(1)
        (first,) = await_workers(cluster)
        set_closed_partition("DRAIN")
        cluster.want(2)
        wait_until(lambda: cluster.status().startswith("1 worker, more are refused"))
        set_closed_partition("UP")
        await_workers(cluster, 2)
        slurm_command("scancel", job_of(cluster, first))
        idle, busy = await_workers(cluster, 2, without=[first])
        cluster.want(1, idle=[idle])
        assert await_workers(cluster) == [busy]
        wait_until(lambda: len(jobs()) == 1)
    assert not jobs()


def test_one_job_that_fails_at_its_start_does_not_end_the_run(tmp_path):
    setup = f"mkdir {tmp_path}/first && exit 1"
    with opened(SMALL_JOB | {"jobs": "2", "setup": setup}, tmp_path) as cluster:
        cluster.want(2)
        await_workers(cluster, 2)


def test_surplus_jobs_leave_the_queue_but_connected_workers_stay(tmp_path):
    with opened(ONE_NODE | {"jobs": "5", "cores": NODE_CORES // 2}, tmp_path) as cluster:
        cluster.want(99)
        addresses = await_workers(cluster, 2)
        wait_until(lambda: cluster.status().startswith("2 workers, 3 jobs queued ("))
        cluster.want(3)
        wait_until(lambda: len(jobs()) == 3)
        cluster.want(0)
        wait_until(lambda: cluster.status() == "2 workers")
        assert sorted(jobs()) == sorted(job_of(cluster, address) for address in addresses)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"queue": "nowhere"}, ["invalid partition", "cluster.queue"]),
        ({"directives": "--no-such-option"}, ["--no-such-option", "directives"]),
        ({"queue": "brief", "walltime": "1:00:00"}, ["PartitionTimeLimit", "cluster.walltime"]),
        ({"setup": "echo no such module >&2; exit 3"}, ["no such module", "worker-1.log"]),
        ({"setup": "echo loading; sleep 600", "start_timeout": "2"}, ["after 2 s", "loading"]),
        ({"python": "/no/such/python"}, ["/no/such/python", "cluster.python"]),
        (
            {"host": "127.0.0.2"},
            ["cannot connect to the run at tls://127.0.0.2", "cluster.interface"],
        ),
    ],
)
def test_a_cluster_that_cannot_work_says_why(tmp_path, kind, given, expected):
    with opened(SMALL_JOB | kind | given, tmp_path) as cluster:
        message = failure_of(cluster)
    assert all(words in message for words in expected), message
    assert not jobs()


def test_a_python_without_the_package_is_named(tmp_path):
    venv.create(tmp_path / "bare")
    given = SMALL_JOB | {"python": "bare/bin/python", "setup": "unset PYTHONPATH"}
    with opened(given, tmp_path) as cluster:
        assert "No module named 'stefan_sweep'" in failure_of(cluster)


def test_sigkill_empties_the_queue_and_removes_the_key(tmp_path, jobqueue_yaml):
    given = ONE_NODE | JOBQUEUE | {"jobs": "3", "cores": NODE_CORES}
    with hosted(given, tmp_path, ready="1 worker, 2 jobs queued") as host:
        children = psutil.Process(host.pid).children()
        host.kill()
        wait_until(lambda: not jobs() and all_ended(children))
    assert not list(tmp_path.rglob("*.pem"))
    assert len(list(tmp_path.rglob("worker-*.log"))) == 1, "a queued job was left to start"


def test_jobs_end_by_themselves_when_all_on_the_login_node_is_killed(tmp_path):
    given = ONE_NODE | {"jobs": "2", "cores": NODE_CORES}
    with hosted(given, tmp_path, ready="1 worker, 1 job queued") as host:
        host.send_signal(signal.SIGSTOP)
        for child in psutil.Process(host.pid).children():
            child.kill()
        host.kill()
        wait_until(lambda: not jobs())
    assert "The worker stops" in (tmp_path / "logs/worker-1.log").read_text()
    assert "cannot connect" in (tmp_path / "logs/worker-2.log").read_text()
