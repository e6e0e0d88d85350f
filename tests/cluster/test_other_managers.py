"""The keys of `kind: jobqueue`, and PBS, LSF and HTCondor, with stand-ins for their commands."""

import re
import shutil
import subprocess

import psutil
import pytest

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.cluster.base import ClusterError
from stefan_sweep.cluster.job_scripts import worker_script
from stefan_sweep.cluster.launcher import SchedulerAccess
from stefan_sweep.cluster.managers import MANAGERS, GenericQueue
from stefan_sweep.cluster.reading import read_cluster
from tests.cluster.support import all_ended, await_workers, failure_of, opened, wait_until

pytestmark = [pytest.mark.linux, pytest.mark.usefixtures("jobqueue_yaml")]

JOB = {"kind": "jobqueue", "cores": "2", "memory": "1GB", "interface": "lo"}
ASKED = {"queue": "short", "account": "abc", "walltime": "1-0:30"}
# Each submits the script that it is given last, or on its input.
STAND_INS = {
    "pbs": {"qsub": 'cp "${@: -1}" "$site/script"; echo 41.server', "qselect": "", "qdel": ""},
    "lsf": {
        "lsid": "echo IBM Spectrum LSF Standard 10.1.0.0",
        "bsub": 'cat > "$site/script"; echo "Job <41> is submitted to queue <short>."',
        "bjobs": "",
        "bkill": "",
    },
}


@pytest.mark.faults
@pytest.mark.parametrize(
    ("manager", "cancel", "lines"),
    [
        ("pbs", "qdel", ["-q short", "-A abc", "-l walltime=24:30:00", "-r n"]),
        ("lsf", "bkill", ["-q short", '-P "abc"', "-W 24:30", "-n 2", "-r n"]),
    ],
)
def test_a_script_asks_for_the_keys_and_starts_a_worker(tmp_path, site, manager, cancel, lines):
    for program, script in STAND_INS[manager].items():
        starts = '; bash "$site/script" >/dev/null 2>&1 &' * program.endswith("sub")
        site.command(program, script + starts)
    with opened(JOB | ASKED | {"manager": manager, "directives": "-r n"}, tmp_path) as cluster:
        (address,) = await_workers(cluster)
        assert address.startswith("tls://") and cluster.workers()[address].threads == 2
    assert set(lines) <= set(re.findall(r"(?m)^#[A-Z]+ (.*)", (site.folder / "script").read_text()))
    assert "41" in site.calls(cancel)
    wait_until(lambda: "The job ends" in (tmp_path / "worker-1.log").read_text())


def test_htcondor_is_asked_for_the_keys_with_the_sites_options(tmp_path, site, jobqueue_yaml):
    jobqueue_yaml(htcondor={f"{use}-command-extra": ["-name", "a"] for use in ("submit", "cancel")})
    site.command("condor_submit", 'echo "1 job(s) submitted to cluster 41."')
    for program in ("condor_q", "condor_rm"):
        site.command(program, "")
    given = {"manager": "htcondor", "account": "abc", "walltime": "10", "directives": "rank=Mips"}
    with opened(JOB | given, tmp_path) as cluster:
        wait_until(lambda: cluster.check() or "1 job queued" in cluster.status())
    asked = {"accounting_group = abc", "allowed_execute_duration = 600", "rank = Mips"}
    asked.add(f"Executable = {shutil.which('bash')}")
    assert asked <= set((tmp_path / "job.sh").read_text().splitlines())
    assert site.calls("condor_submit") == [f"-name a {tmp_path}/job.sh"]
    assert site.calls("condor_rm") == ["-name a 41"]
    assert site.calls("condor_q")[0].endswith(" -name a")


def script_of(given, folder):
    """The script of a worker's job, which writes to the log `folder`/log."""
    settings, access = read_cluster(JOB | given, folder), SchedulerAccess("tcp://127.0.0.1:1")
    return "\n".join(worker_script(settings, access, "job", "worker", folder / "log"))


@pytest.mark.parametrize(("ending", "status"), [("exec sleep 60", 143), ("exit 7", 7)])
def test_an_htcondor_job_and_its_worker_end_together(tmp_path, jobqueue_yaml, ending, status):
    jobqueue_yaml(htcondor={"interface": "lo"})
    python = ["sh", "-c", f"echo begun; {ending}"]
    quoted = re.search(
        r'Arguments = "-c \'(.*)\'"', script_of({"manager": "htcondor", "python": python}, tmp_path)
    )
    log = tmp_path / "log"
    with subprocess.Popen(["bash", "-c", quoted[1].replace("''", "'")]) as shell:
        if status == 143:
            wait_until(lambda: log.exists() and log.read_text())
            workers = psutil.Process(shell.pid).children()
            shell.terminate()  # HTCondor signals no other process
            wait_until(lambda: all_ended(workers), 30)
    assert shell.returncode == status
    assert log.read_text().splitlines()[1:] == [f"The job ends with status {status}"]


@pytest.mark.parametrize(
    ("manager", "theirs"),
    [
        ("slurm", ["-p site", "--account=site", "--time 7:07"]),
        ("pbs", ["-q site", "-A site", "-l walltime=7:07"]),
        ("lsf", ["-q site", "-P site", "-W 7:07"]),
        ("sge", ["-q site", "-P site", "-l h_rt=7:07"]),
    ],
)
def test_the_configs_keys_overrule_the_sites_directives(tmp_path, jobqueue_yaml, manager, theirs):
    jobqueue_yaml(**{manager: {"job-extra-directives": [*theirs, "-v kept"]}})
    given = {"manager": manager, "cores": "1"}
    assert all(line in script_of(given, tmp_path) for line in theirs)
    script = script_of(given | ASKED, tmp_path)
    assert "-v kept" in script and not any(line in script for line in theirs)


@pytest.mark.parametrize(
    ("asked", "selected", "cancelled"),
    [
        ({"queue": "short@far"}, " -q @far", ["41.far.org@far", "42.far.org@far"]),
        (
            {"directives": "-r n -q @far:15"},
            " -q @far:15",
            ["41.far.org@far:15", "42.far.org@far:15"],
        ),
        ({"queue": "short", "directives": "-M me@home"}, "", ["41", "42"]),
    ],
)
def test_pbs_jobs_are_listed_and_cancelled_at_the_server_of_their_queue(
    tmp_path, site, asked, selected, cancelled
):
    site.command("qsub", "echo 41.far.org")
    site.command("qselect", "echo 42.far.org")
    (script := tmp_path / "job.sh").write_text(script_of({"manager": "pbs"} | asked, tmp_path))
    queue = GenericQueue(MANAGERS["pbs"])
    jobs = [queue.submit(script, None), *queue.listing(60)]
    assert site.calls("qselect") == [f"-N {queue.name}{selected}"]
    assert queue.cancel_command(jobs) == ["qdel", *cancelled]


def test_a_rejection_by_lsf_is_quoted_from_both_of_its_streams(tmp_path, site):
    for program, script in STAND_INS["lsf"].items():
        site.command(program, script)
    site.command("bsub", "echo Name a project.; echo Job not submitted. >&2; exit 255")
    with opened(JOB | {"manager": "lsf"}, tmp_path) as cluster:
        assert re.search(r"Name a project\.\s+Job not submitted\.", failure_of(cluster))


def test_a_manager_whose_commands_are_missing_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match=r"qsub was not found, and cluster\.manager = pbs"):
        opened(JOB | {"manager": "pbs"}, tmp_path)


def test_sizes_come_from_the_sites_file_in_dasks_units(tmp_path, jobqueue_yaml):
    jobqueue_yaml(pbs={"cores": 36, "memory": "100GB", "interface": "ib0"})
    settings = read_cluster({"kind": "jobqueue", "manager": "pbs", "cores": "4"}, tmp_path)
    assert (settings.cores, settings.interface) == (4, "ib0")
    assert settings.memory == pytest.approx(10**11, abs=2**20)


@pytest.mark.parametrize(
    ("given", "start"),
    [
        (JOB, "manager is missing"),
        (JOB | {"manager": "lfs"}, "manager = lfs is not known"),
        ({"kind": "jobqueue", "manager": "pbs"}, "cores is missing. Add it here, or under"),
        (JOB | {"manager": "lsf", "walltime": "1:30"}, "walltime = 1:30 would be minutes:seconds"),
        (JOB | {"manager": "pbs", "walltime": "unlimited"}, "walltime = unlimited is only for"),
        (JOB | {"manager": "htcondor", "queue": "a"}, "queue does not apply to htcondor"),
        (JOB | {"manager": "pbs", "directives": "module load x"}, "directives = module load x"),
        (JOB | {"manager": "slurm", "directives": "-a 1-9"}, "directives = -a 1-9 cannot be used"),
    ],
)
def test_a_wrong_block_is_refused_by_its_key(tmp_path, given, start):
    with pytest.raises(InputError) as caught:
        read_cluster(given, tmp_path)
    assert str(caught.value).startswith(start)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("job-script-prologue", "module load x"),
        ("job-script-prologue", [5]),
        ("job-extra-directives", "--qos=long"),
        ("job-extra-directives", 5),
        ("job-extra-directives", ["--comment=it's"]),
        ("python", ["env", "python"]),
        ("walltime", 3600),  # as YAML reads 1:00:00
        ("walltime", "soon"),
    ],
)
def test_a_wrong_value_in_the_sites_file_is_refused_by_its_key(tmp_path, jobqueue_yaml, key, value):
    jobqueue_yaml(slurm={key: value})
    with pytest.raises(InputError, match=rf"^{key} .*jobqueue\.yaml"):
        read_cluster(JOB | {"manager": "slurm"}, tmp_path)


def test_threads_that_grid_engine_would_not_know_of_get_a_notice(tmp_path):
    with pytest.warns(StefanSweepWarning, match="-pe smp 2"):
        read_cluster(JOB | {"manager": "sge"}, tmp_path)
