"""`stefan-sweep submit`: the sweep as a real job, and as a chain of them."""

import re
import shlex
import sys
import time

import pytest
import xarray as xr

from stefan_sweep.pipeline.batch_job import RECORD_SECONDS
from stefan_sweep.pipeline.submission import Submission
from stefan_sweep.store.layout import Layout
from tests.cluster.support import wait_until
from tests.slurm.commands import (
    JOBQUEUE,
    NODE_CORES,
    ONE_NODE,
    SMALL_JOB,
    TIMED_OUT,
    job_field,
    jobs,
    set_closed_partition,
    slurm_command,
)
from tests.slurm.runs import ENDLESS, STUDY, Run, configure, stored_loss

pytestmark = pytest.mark.slurm

# A test stalls the sweep by closing its workers' partition.
STALLABLE = SMALL_JOB | {"queue": "closed"}


class Sweep:
    def __init__(self, folder, command):
        self.folder, self._command = folder, command

    def submit(self, cluster, *flags, study=STUDY):
        configure(self.folder, cluster, study)
        answer = self._command("submit", "my.yaml", *flags)
        assert answer.status == 0, answer.err
        job, log = re.fullmatch(r"Submitted job (\d+)\. Log: (.+)\n", answer.out).groups()
        assert log == str(self.folder / "out/logs/submit.log")
        return job

    def status(self):
        return self._command("status", "my.yaml").out.splitlines()[-1]

    def log(self):
        return (self.folder / "out/logs/submit.log").read_text()

    def end(self):
        """The last word of `status`. No job and no key is left."""
        wait_until(lambda: not jobs())
        assert not list(self.folder.rglob("*.pem"))
        assert "Traceback" not in self.log()
        return self.status()

    def loss(self):
        assert "finished the sweep" in self.end(), self.log()
        return stored_loss(self.folder)

    def stall_after_a_cell(self):
        set_closed_partition("UP")
        wait_until(lambda: list(self.folder.glob("out/cells/*.npz")))
        set_closed_partition("DOWN")
        slurm_command("scancel", "--partition=closed")


def size_and_state(job):
    return [job_field(job, field) for field in ("NumNodes", "NumCPUs", "State")]


@pytest.fixture
def sweep(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    return Sweep(tmp_path, command)


@pytest.fixture
def end_walltime(site):
    """Spares the wait for a walltime, which is a minute at the least."""
    ending = site.folder / "ending"
    site.command(
        "squeue",
        f"""[[ $* = *TimeLeft* ]] || {{ real "$@"; exit; }}
        rm {ending} 2>/dev/null && left=0:01 || left=0:03
        real "$@" | sed "s/|.*|/|$left|/" """,
    )
    return ending.touch


@pytest.mark.long_wait
def test_at_its_walltime_the_sweep_goes_on_in_a_new_job(sweep, local_loss):
    first = sweep.submit(STALLABLE, "--queue", "main", "--walltime", "1")
    sweep.stall_after_a_cell()
    wait_until(lambda: first not in jobs())
    set_closed_partition("UP")
    xr.testing.assert_equal(sweep.loss(), local_loss)
    assert "The sweep goes on in job" in sweep.log()
    assert not sweep.status().startswith(f"Job {first},")
    assert size_and_state(first) == ["1", "1", "COMPLETED"]


def test_a_cell_spread_over_the_jobs_three_nodes_gives_the_local_numbers(sweep, local_loss):
    cluster = {"kind": "allocation", "interface": "lo", "cores": 2}
    job = sweep.submit(cluster, "--nodes", "3", study=STUDY | {"seed": [1], "workers": 3})
    xr.testing.assert_equal(sweep.loss(), local_loss.sel(seed=[1]))
    assert size_and_state(job) == ["3", "6", "COMPLETED"]


def test_a_local_sweep_that_the_controller_takes_twice_runs_once(sweep, site, local_loss):
    site.command("sbatch", 'real "$@" && real "$@" >/dev/null')
    job = sweep.submit({"kind": "local"}, "--cores", "2", study=STUDY | {"seed": [1, 2]})
    wait_until(lambda: set(jobs()) <= {job}, RECORD_SECONDS / 2)
    xr.testing.assert_equal(sweep.loss(), local_loss.sel(seed=[1, 2]))
    assert sweep.status().startswith(f"Job {job} finished")
    assert size_and_state(job) == ["1", "2", "COMPLETED"]


def test_status_follows_the_job_and_cancelling_it_cancels_running_and_queued_workers(
    sweep, command
):
    # Beside the sweep's own job, the node holds one worker.
    cluster = ONE_NODE | {"jobs": 3, "cores": NODE_CORES // 2}
    job = sweep.submit(cluster, "--queue", "closed", study=ENDLESS)
    wait_until(lambda: sweep.status().startswith(f"Job {job} is queued (PartitionDown)."))
    assert command("submit", "my.yaml").refuses(f"Job {job}", "has not ended")
    set_closed_partition("UP")
    wait_until(lambda: len(jobs("RUNNING")) == len(jobs("PENDING")) == 2)
    assert sweep.status().startswith(f"Job {job} is running.")
    slurm_command("scancel", job)
    assert sweep.end().startswith(f"Job {job} was cancelled.")


def test_where_a_node_may_not_submit_the_job_is_requeued(
    sweep, site, end_walltime, local_loss, jobqueue_yaml
):
    site.command("sbatch", '[[ $* = *afterany* ]] && { echo denied >&2; exit 1; }; real "$@"')
    job = sweep.submit(STALLABLE | JOBQUEUE, "--queue", "main")
    sweep.stall_after_a_cell()
    end_walltime()
    wait_until(lambda: job in jobs("PENDING"))
    time.sleep(2)  # a node refuses a job in the second in which it saw that job end
    slurm_command("scontrol", "update", f"JobId={job}", "StartTime=now")
    set_closed_partition("UP")
    xr.testing.assert_equal(sweep.loss(), local_loss)
    assert sweep.status().startswith(f"Job {job}, the sweep's job 2,")
    assert size_and_state(job) == ["1", "1", "COMPLETED"]


def test_where_the_controller_stays_busy_the_job_is_requeued(sweep, site, end_walltime):
    site.command("sbatch", f'[[ $* = *afterany* ]] && {TIMED_OUT}; real "$@"')
    job = sweep.submit(STALLABLE, "--queue", "main")
    sweep.stall_after_a_cell()
    end_walltime()
    wait_until(lambda: jobs() == jobs("PENDING") == [job])
    assert sweep.status().startswith(f"Job {job}, the sweep's job 2, is queued")


def test_cancelling_it_while_it_hands_over_leaves_no_successor(sweep, site, end_walltime):
    site.command(
        "sbatch", '[[ $* = *afterany* ]] && trap "" TERM && scancel $(<$site/job); real "$@"'
    )
    job = sweep.submit(STALLABLE, "--queue", "main")
    (site.folder / "job").write_text(job)
    sweep.stall_after_a_cell()
    end_walltime()
    assert sweep.end().startswith(f"Job {job} was cancelled.")
    assert sweep.log().count(" begins on ") == 1


def test_the_sweep_outlives_signals_that_announce_the_walltime_but_not_a_job_with_no_progress(
    sweep, end_walltime
):
    job = sweep.submit(STALLABLE | {"directives": "--signal=B:TERM@60"}, "--queue", "main")
    wait_until(lambda: " begins on " in sweep.log())
    slurm_command("scancel", "--batch", "--signal=USR1", job)
    sweep.stall_after_a_cell()
    assert jobs("RUNNING").count(job) == sweep.log().count(" begins on ") == 1
    slurm_command("scancel", "--batch", "--signal=TERM", job)
    wait_until(lambda: sweep.log().count(" begins on ") == 2 and jobs("PENDING"))
    end_walltime()
    assert "the sweep's job 2, reached its walltime with no progress" in sweep.end()


def test_a_second_submit_is_refused_while_sbatch_is_slow(sweep, site):
    again = shlex.join([sys.executable, "-m", "stefan_sweep", "submit", "my.yaml"])
    site.command("sbatch", f'[ $call = 1 ] && {again} 2> "$site/second"; real "$@"')
    assert [sweep.submit(STALLABLE)] == jobs()
    assert "in use" in (site.folder / "second").read_text()


def test_a_job_whose_config_has_moved_the_results_says_so(sweep):
    job = sweep.submit({"kind": "local"}, "--sbatch", "--hold")
    config = sweep.folder / "my.yaml"
    config.write_text(config.read_text().replace("results: out", "results: moved"))
    slurm_command("scontrol", "release", job)
    wait_until(lambda: not jobs())
    assert "another results folder" in sweep.log() and not (sweep.folder / "moved").exists()


def test_a_run_tells_of_a_queued_job_and_forgets_one_that_has_ended(sweep):
    job = sweep.submit({"kind": "local"}, "--queue", "closed", study=STUDY | {"seed": 1})
    (sweep.folder / "out/logs/tls-of-a-killed-run.pem").touch()
    run = Run(sweep.folder, {"kind": "local"}, STUDY | {"seed": 1})
    assert run.process.wait() == 0 and f"Job {job} was submitted" in run.console()
    slurm_command("scancel", job)
    assert run.end() == 0 and f"Job {job}" in sweep.status()
    layout = Layout(run.results)
    Submission.of(layout).yield_to_this_run(layout)  # as the next run begins
    assert "Job" not in sweep.status()


def test_a_job_that_can_never_start_is_told_which_flag_to_change(sweep, command):
    configure(sweep.folder, {"kind": "local"})
    answer = command("submit", "my.yaml", "--queue", "brief", "--walltime", "60")
    assert "Lower --walltime" in answer.err


def test_a_sweep_that_fails_has_no_successor(sweep):
    job = sweep.submit(SMALL_JOB | {"queue": "nowhere"}, "--queue", "main")
    assert sweep.end().startswith(f"Job {job} failed.")
    assert "invalid partition" in sweep.log() and job_field(job, "State") == "FAILED"


@pytest.mark.parametrize("first", [":", 'real "$@" >/dev/null'], ids=["not taken", "taken"])
def test_a_busy_controller_gets_the_sweep_once(sweep, site, first):
    site.command("sbatch", f'[ $call = 1 ] && {{ {first}; {TIMED_OUT}; }}; real "$@"')
    assert [sweep.submit(STALLABLE)] == jobs()


def test_a_job_that_slurm_refuses_is_an_error(sweep, command):
    configure(sweep.folder, SMALL_JOB)
    assert command("submit", "my.yaml", "--queue", "nowhere").refuses("invalid partition")
    assert command("submit", "my.yaml", "--nodes", "2").refuses("--nodes", "allocation")
    assert command("submit", "my.yaml", "--walltime", "1h").refuses("--walltime = 1h")
    assert command("submit", "my.yaml", "--sbatch", "--test").refuses("made no job")
    assert not jobs()


def test_a_dry_run_prints_the_script_and_leaves_nothing(sweep, command):
    configure(sweep.folder, SMALL_JOB | {"account": "abc", "setup": "module load x"})
    lines = command("submit", "my.yaml", "-n", "--sbatch", "--qos=long").out.splitlines()
    assert {"#SBATCH --account=abc", "#SBATCH --qos=long", "module load x"} <= set(lines)
    assert not jobs() and not (sweep.folder / "out").exists()


@pytest.mark.filterwarnings("ignore:The directive")
def test_flags_overrule_the_directives_of_the_config(sweep):
    directives = ["--mem-per-cpu=500M -t 7", "--part main", "-c 4"]
    flags = ["--memory=2GB", "--walltime=9", "--queue=closed", "--cores=2"]
    job = sweep.submit(SMALL_JOB | {"directives": directives}, *flags)
    fields = ("MinMemory", "TimeLimit", "Partition", "NumCPUs")
    assert [job_field(job, field) for field in fields] == ["2G", "9:00", "closed", "2"]
