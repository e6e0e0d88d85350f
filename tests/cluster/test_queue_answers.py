"""What is made of a queue's answers, and how often it is asked."""

import re

import pytest

from stefan_sweep.cluster import commands
from stefan_sweep.cluster.launcher import JobState, LaunchError, NoAnswerError
from stefan_sweep.cluster.slurm import read_squeue_line


def status(state, exit_code="0", partition="main", reason="None", **options):
    return read_squeue_line(f"7|{state}|{exit_code}|{partition}|{reason}|", **options)[1]


@pytest.mark.parametrize(
    ("exit_code", "state"),
    [
        *[
            (code, JobState.FAILED)
            for code in ("256", "1:0", "", "N/A", "11", "0:11", "9:0", "2304")
        ],
        *[(code, JobState.INTERRUPTED) for code in ("9", "0:9", "0:15", "137:0", "36608")],
    ],
)
def test_a_failed_job_counts_as_interrupted_only_after_a_signal_from_outside(exit_code, state):
    assert status("FAILED", exit_code).state is state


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
    assert status("PENDING", reason=reason).state is JobState.QUEUED


def test_a_lasting_reason_blocks_a_job_unless_another_partition_may_take_it():
    assert status("PENDING", reason="PartitionTimeLimit").state is JobState.BLOCKED
    assert status("PENDING", partition="a,b", reason="PartitionTimeLimit").state is JobState.QUEUED


@pytest.mark.parametrize("new_wait_every", [10**6, 45, 2])
def test_the_queue_is_listed_six_times_in_a_first_minute_and_then_twice(
    monkeypatch, new_wait_every
):
    now, calls = 0, []
    monkeypatch.setattr(commands, "time", type("Clock", (), {"monotonic": lambda: now}))
    limit = commands.RateLimit()
    for now in range(3600):
        if limit.take_call():
            calls.append(now)
        if now % new_wait_every == 0:
            limit.begin_wait()
    for minutes in range(1, 60):
        assert 2 * minutes <= sum(at <= 60 * minutes for at in calls) <= 6 + 2 * (minutes - 1)


@pytest.mark.parametrize(
    ("line", "state"),
    [
        ("7|PENDING|0|short|QOSMaxWallDurationPerJobLimit|", JobState.BLOCKED),
        ("7|PENDING|0|short|AssocMaxCpuPerJobLimit|", JobState.BLOCKED),
        ("7|CONFIGURING|0|short|None|", JobState.QUEUED),
        ("7|PREEMPTED|0|short|None|", JobState.INTERRUPTED),
        ("7|FAILED|9|short|JobLaunchFailure|", JobState.INTERRUPTED),
        ("7|FAILED|256|short|NonZeroExitCode|", JobState.FAILED),
        ("7|OUT_OF_MEMORY|253|short|OutOfMemory|", JobState.FAILED),
    ],
)
def test_only_what_waiting_or_a_new_job_cannot_mend_counts_against_a_cluster(line, state):
    assert read_squeue_line(line)[1].state is state


@pytest.mark.parametrize(
    ("reason", "named"),
    [
        ("QOSMinGRES", "--gres directives"),
        ("QOSMinNode", "nodes kind"),
        ("QOSMinCpuNotSatisfied", "cores"),
        ("QOSMinMemory", "memory"),
        ("QOSMinBilling", "cores memory"),
        ("QOSMinLicense", "directives"),
        ("QOSMaxNodePerJobLimit", "nodes"),
        ("AssocMaxNodePerJobLimit", "nodes"),
        ("QOSMaxCpuPerNode", "cores"),
        ("AssocMaxMemPerJob", "memory"),
        ("QOSMaxMemoryPerNode", "memory"),
        ("QOSMaxGRESPerJob", "--gres directives"),
        ("AssocMaxBBPerNode", "directives"),
        ("QOSMaxCpuMinutesPerJobLimit", "walltime cores"),
        ("QOSMaxGRESMinutesPerJob", "walltime"),
    ],
)
def test_the_advice_for_a_limit_names_just_the_keys_that_it_bears_on(reason, named):
    advice = status("PENDING", reason=reason).advice
    assert re.findall(r"--gres|(?<=cluster\.)\w+", advice) == [*named.split(), "queue"]


@pytest.mark.parametrize(
    ("message", "may_pass"),
    [
        ("Unexpected message received", True),
        ("Unexpected missing socket error", True),
        ("Message receive failure", True),
        ("Message send failure", True),
        ("Communication shutdown failure", True),
        ("Rate limit exceeded, please retry momentarily", True),
        ("Connection forced closed by quiesce timeout", True),
        ("Process is shutting down and closing all communications", True),
        ("Unable to process incoming file descriptor", True),
        ("Invalid partition name specified", False),
        ("Requested time limit is invalid (missing or exceeds some limit)", False),
        ("Burst Buffer resource limit exceeded", False),
        ("Incompatible versions of client and server code", False),
    ],
)
def test_a_lost_message_or_a_busy_controller_is_told_from_a_refusal(message, may_pass):
    with pytest.raises(LaunchError, match=re.escape(message)) as caught:
        commands.call(["sh", "-c", f"echo 'Batch job submission failed: {message}' >&2; exit 1"])
    assert isinstance(caught.value, NoAnswerError) is may_pass
