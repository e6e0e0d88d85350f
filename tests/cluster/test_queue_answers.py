"""What is made of a queue's answers, and how often it is asked."""

import pytest

from stefan_sweep.cluster import commands
from stefan_sweep.cluster.launcher import Phase
from stefan_sweep.cluster.slurm.states import read_queue_line


def report(state, exit_code="0", partition="main", reason="None", **options):
    return read_queue_line(f"7|{state}|{exit_code}|{partition}|{reason}|", **options)[1]


@pytest.mark.parametrize(
    ("exit_code", "phase"),
    [
        *[(code, Phase.FAILED) for code in ("256", "1:0", "", "N/A", "11", "0:11", "9:0", "2304")],
        *[(code, Phase.INTERRUPTED) for code in ("9", "0:9", "0:15", "137:0", "36608")],
    ],
)
def test_only_a_signal_from_outside_excuses_a_failed_job(exit_code, phase):
    assert report("FAILED", exit_code).phase is phase


@pytest.mark.parametrize(
    "reason",
    [
        "Priority",
        "JobHeldAdmin",
        "QOSMaxJobsPerUserLimit",
        "QOSMaxCpuPerUserLimit",
        "AssocGrpCpuLimit",
        "ReqNodeNotAvail, Reserved for maintenance",
        "Nodes required for job are DOWN, DRAINED or reserved for jobs in higher priority",
        "PartitionNodeLimit",
    ],
)
def test_a_reason_that_may_clear_is_waited_for(reason):
    assert report("PENDING", reason=reason).phase is Phase.QUEUED


def test_a_lasting_reason_blocks_a_job_unless_another_partition_may_take_it():
    assert report("PENDING", reason="PartitionTimeLimit").phase is Phase.BLOCKED
    assert report("PENDING", partition="a,b", reason="PartitionTimeLimit").phase is Phase.QUEUED


@pytest.mark.parametrize("new_wait_every", [10**6, 45, 2])
def test_the_queue_is_listed_six_times_in_a_first_minute_and_then_twice(
    monkeypatch, new_wait_every
):
    now, calls = 0, []
    monkeypatch.setattr(commands, "time", type("Clock", (), {"monotonic": lambda: now}))
    ration = commands.Ration()
    for now in range(3600):
        if ration.take():
            calls.append(now)
        if now % new_wait_every == 0:
            ration.begin_wait()
    for minutes in range(1, 60):
        assert 2 * minutes <= sum(at <= 60 * minutes for at in calls) <= 6 + 2 * (minutes - 1)
