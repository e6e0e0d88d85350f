"""Newer, busier and stricter SLURMs: wrappers change the answers, and the jobs are real."""

import pytest

from stefan_sweep.cluster.supervised import BLOCKED_SECONDS
from tests.cluster.support import await_workers, failure_of, opened, wait_until
from tests.slurm.commands import (
    NO_WORKER,
    SMALL_JOB,
    TIMED_OUT,
    job_field,
    jobs,
    set_closed_partition,
)

pytestmark = pytest.mark.slurm

WAITING = SMALL_JOB | {"queue": "closed"}
# From a wait status to the form of SLURM 23.02 and later.
STATUS_AND_SIGNAL = '$3 ~ /^[0-9]+$/ { $3 = int($3 / 256) ":" $3 % 128 }'


def change_listing(site, rule):
    site.command("squeue", f"""real "$@" | awk -F'|' -v OFS='|' '{rule} 1'""")


def await_running_jobs(cluster, new_jobs, running, ever):
    """Wait until so many jobs run, of so many that were ever submitted."""

    def counts():
        cluster.check()
        return len(new_jobs()), len(jobs("RUNNING")), cluster.status()

    wait_until(lambda: counts() == (ever, running, f"0 workers, {running} starting"))


def give_reason(site, reason):
    site.command("squeue", f"""real "$@" | sed "s/PartitionDown/{reason}/" """)


@pytest.mark.parametrize("rule", ["", STATUS_AND_SIGNAL, '{ $3 = "" }'], ids=["256", "1:0", "none"])
def test_a_failed_job_is_replaced_whatever_the_form_of_its_exit_code(
    tmp_path, site, new_jobs, rule
):
    change_listing(site, rule)
    setup = [f"mkdir {tmp_path}/first && trap - EXIT && exit 1", NO_WORKER]  # its log does not tell
    with opened(SMALL_JOB | {"jobs": "2", "setup": setup}, tmp_path) as cluster:
        cluster.want(2)
        await_running_jobs(cluster, new_jobs, running=2, ever=3)
    assert ", FAILED" in (tmp_path / "cluster.log").read_text()


def test_a_signal_in_a_newer_exit_code_is_not_held_against_the_setup(tmp_path, site, new_jobs):
    change_listing(site, STATUS_AND_SIGNAL)
    setup = [f"mkdir {tmp_path}/first && kill -KILL $$", NO_WORKER]
    with opened(SMALL_JOB | {"setup": setup}, tmp_path) as cluster:
        await_running_jobs(cluster, new_jobs, running=1, ever=2)
    assert len(new_jobs()) == 2


@pytest.mark.parametrize(
    "answer",
    [
        "Submitted batch job $id on cluster tests",
        "$id;tests",
        r"$id\nYour project has used 80 of its hours in 2026",
        r"Hours left:\n1\n$id",
        "",
    ],
)
def test_jobs_are_followed_whatever_sbatch_prints(tmp_path, site, new_jobs, answer):
    site.command("sbatch", f'id=$(real "$@") && printf "{answer}"')
    with opened(WAITING | {"jobs": "2"}, tmp_path) as cluster:
        cluster.want(2)
        wait_until(lambda: "2 jobs queued (PartitionDown)" in cluster.status())
        cluster.want(1)
        wait_until(lambda: len(jobs()) == 1)
        assert jobs() == [min(new_jobs(), key=int)]
    assert len(new_jobs()) == 2 and not jobs()


def test_a_quiet_sbatch_starts_one_job_and_tls_can_be_turned_off(tmp_path, new_jobs):
    with opened(SMALL_JOB | {"directives": "--quiet", "tls": "false"}, tmp_path) as cluster:
        assert await_workers(cluster)[0].startswith("tcp://")
    assert len(new_jobs()) == 1


@pytest.mark.parametrize(
    ("reason", "key"),
    [
        ("Job's QOS not permitted to use this partition (closed allows a,b not c)", "--qos"),
        (
            "Job's account not permitted to use this partition (closed allows a not b)",
            "account",
        ),
        ("QOSMaxWallDurationPerJobLimit", "cluster.walltime"),
    ],
)
def test_a_reason_that_never_clears_stops_the_run_and_names_the_key(tmp_path, site, reason, key):
    give_reason(site, reason)
    with opened(WAITING, tmp_path) as cluster:
        _, quoted, remedy = failure_of(cluster).partition(reason)
    assert quoted and key in remedy and not jobs()


def test_a_node_limit_is_waited_out_where_nodes_may_come_back(tmp_path, site, new_jobs):
    give_reason(site, "PartitionNodeLimit")
    with opened(WAITING, tmp_path) as cluster:
        wait_until(lambda: "PartitionNodeLimit" in cluster.status())
        looks = len(site.calls("squeue")) + 2 * BLOCKED_SECONDS  # they are a second apart or more
        wait_until(lambda: cluster.check() or len(site.calls("squeue")) > looks)
        set_closed_partition("UP")
        await_workers(cluster)
    assert len(new_jobs()) == 1


def test_a_node_limit_that_bars_a_single_node_stops_the_run(tmp_path):
    with opened(SMALL_JOB | {"queue": "wide", "directives": "--nodes=1"}, tmp_path) as cluster:
        message = failure_of(cluster)
    assert "PartitionNodeLimit" in message and "cluster.queue" in message


@pytest.mark.parametrize(
    "first", [":", 'real "$@" >/dev/null'], ids=["job not taken", "job taken all the same"]
)
def test_a_busy_controller_gets_no_duplicate(tmp_path, site, new_jobs, first):
    site.command("sbatch", f'[ $call = 1 ] && {{ {first}; {TIMED_OUT}; }}; real "$@"')
    site.command("squeue", f'[ $call -le 2 ] && {TIMED_OUT}; real "$@"')
    with opened(WAITING, tmp_path) as cluster:
        wait_until(lambda: cluster.check() or "(PartitionDown)" in cluster.status())
        set_closed_partition("UP")
        await_workers(cluster)
    assert len(new_jobs()) == 1 and not jobs()


def test_a_job_that_is_taken_after_its_replacement_is_cancelled(tmp_path, site, new_jobs):
    keep = """printf '%q ' "$@" > "$site/late" """
    deliver = 'eval "real $(cat "$site/late")" >/dev/null'
    site.command("sbatch", f'[ $call = 1 ] && {{ {keep}; {TIMED_OUT}; }}; real "$@" && {deliver}')
    with opened(WAITING, tmp_path):
        wait_until(lambda: len(new_jobs()) == 2 and len(jobs()) == 1)
        assert jobs() == [min(new_jobs(), key=int)]


def test_a_cancellation_that_fails_is_tried_again(tmp_path, site, capsys):
    site.command("scancel", f'[ $call -le 2 ] && {TIMED_OUT}; real "$@"')
    with opened(WAITING, tmp_path) as cluster:
        wait_until(lambda: "(PartitionDown)" in cluster.status())
    assert not jobs()
    assert "cancelled" not in capsys.readouterr().err


def test_a_job_that_cannot_be_cancelled_is_named(tmp_path, site, capsys):
    site.command("scancel", TIMED_OUT)
    with opened(WAITING, tmp_path) as cluster:
        wait_until(lambda: "(PartitionDown)" in cluster.status())
    (left,) = jobs()
    message = capsys.readouterr().err
    assert f"could not be cancelled: {left}." in message
    assert f"--name={job_field(left, 'Name')}" in message


def test_the_config_wins_over_the_environment(tmp_path, site, monkeypatch, kind):
    variables = {"QOS": "theirs", "CONSTRAINT": "on-n1", "CLUSTERS": "elsewhere", "TIMELIMIT": "5"}
    for name, value in (variables | {"JOB_NAME": "theirs", "ARRAY_INX": "1-3"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    site.command("sbatch", 'real --verbose "$@" 2> "$site/understood"')
    given = {"directives": ["--qos=ours", "--constraint=on-n3"], "walltime": "10"}
    with opened(SMALL_JOB | kind | given | {"setup": NO_WORKER}, tmp_path):
        (job,) = wait_until(lambda: jobs("RUNNING"))
        assert [job_field(job, field) for field in ("NodeList", "TimeLimit")] == ["n3", "10:00"]
    understood = [
        line.split()[1:] for line in (site.folder / "understood").read_text().splitlines()
    ]
    assert ["qos", ":", "ours"] in understood  # which a SLURM without accounting does not keep
