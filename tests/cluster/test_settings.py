import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.cluster.machine import usable_cores, usable_memory
from stefan_sweep.cluster.reading import cluster_schema, read_cluster

GB = 2**30
SLURM = {"kind": "slurm", "cores": "16", "memory": "32GB"}
EXISTING = {"kind": "existing", "address": "127.0.0.1:8786"}
REPOSITORY = Path(__file__).parents[2]


def read(given):
    return read_cluster(given, Path("/site"))


def test_reading_settings_imports_no_dask():
    code = "import sys, stefan_sweep.cluster.reading; sys.exit('dask' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_default_is_one_worker_with_the_cores_asked_for_and_most_of_the_memory():
    capacity = read({}).capacity(1)
    assert (capacity.workers, capacity.threads) == (1, 1)
    assert usable_memory() / 2 < capacity.memory < usable_memory()
    assert read({}).capacity(10**6).threads == usable_cores()


def test_local_workers_share_the_machine():
    whole, third = read({}).capacity(2), read({"workers": "3"}).capacity(2)
    assert (third.workers, third.threads) == (3, 1)
    assert third.memory == pytest.approx(whole.memory / 3)


def test_a_jobs_capacity_ignores_the_login_node_and_leaves_memory_for_python():
    capacity = read(SLURM | {"jobs": "20"}).capacity(1)
    assert (capacity.workers, capacity.threads) == (20, 16)
    assert 31 * GB < capacity.memory < 32 * GB
    assert read(EXISTING).capacity(1) is None


@pytest.mark.parametrize("typed", ["2GB", "2G", "2g", "2 GiB", "2048", "2048M", "2097152K", "2.0G"])
def test_memory_means_what_it_means_to_sbatch(typed):
    assert read(SLURM | {"memory": typed}).memory == 2 * GB


def test_paths_start_at_the_folder_but_a_bare_python_is_left_to_the_job():
    assert read({"kind": "existing", "scheduler_file": "s"}).scheduler_file == Path("/site/s")
    assert read(SLURM | {"python": "env/bin/python"}).python == "/site/env/bin/python"
    assert read(SLURM | {"python": "python3"}).python == "python3"


def test_settings_survive_pickling():
    settings = read(SLURM | {"directives": ["#SBATCH --qos=long"], "setup": []})
    assert settings.directives == ("--qos=long",)
    assert pickle.loads(pickle.dumps(settings)) == settings


@pytest.mark.parametrize(
    ("given", "start"),
    [
        ({"kind": "slrum"}, "kind = slrum is not known. Did you mean slurm?"),
        ({"wokers": "2"}, "wokers (= 2) is not a known key. Did you mean workers?"),
        ({"jobs": "2"}, "jobs (= 2) does not apply to kind local"),
        ({"memory": "900TB"}, "memory = 900TB for each of 1 worker(s) is more than"),
        ({"kind": "slurm", "cores": "2"}, "memory is missing"),
        (SLURM | {"workers": "2"}, "workers (= 2) does not apply to kind slurm"),
        (SLURM | {"jobs": "0"}, "jobs = 0 is out of range"),
        (SLURM | {"memory": "32"}, "memory = 32 is out of range"),
        (SLURM | {"memory": "lots"}, "memory = lots is not an amount"),
        (SLURM | {"walltime": "1h"}, "walltime = 1h is not a time"),
        (SLURM | {"walltime": "1:2:3:4"}, "walltime = 1:2:3:4 is not a time"),
        (SLURM | {"walltime": "5\necho hello"}, "walltime = '5\\necho hello' is not a time"),
        (SLURM | {"queue": "short --exclusive"}, "queue = short --exclusive is not a plain name"),
        (SLURM | {"queue": "--exclusive"}, "queue = --exclusive is not a plain name"),
        (SLURM | {"account": "$(echo hello)"}, "account = $(echo hello) is not a plain name"),
        (SLURM | {"interface": "lo; echo"}, "interface = lo; echo is not a plain name"),
        (SLURM | {"host": "`echo`"}, "host = `echo` is not a host name"),
        (SLURM | {"python": "python\necho"}, "python = 'python\\necho' is not one line"),
        (SLURM | {"directives": "--qos=a\necho"}, "directives = '--qos=a\\necho' is not one line"),
        (SLURM | {"directives": "module load x"}, "directives = module load x is not an sbatch"),
        (SLURM | {"directives": "--array=1-9"}, "directives = --array=1-9 cannot be used"),
        (SLURM | {"worker_ports": "9000:9100"}, "worker_ports = 9000:9100 is not a range of"),
        (SLURM | {"worker_ports": "9100-9000"}, "worker_ports = 9100-9000 is out of range"),
        (SLURM | {"worker_ports": "0-70000"}, "worker_ports = 0-70000 is out of range"),
        ({"kind": "existing"}, "address is missing"),
        (EXISTING | {"address": "login1"}, "address = login1 is not a scheduler's address"),
        (EXISTING | {"scheduler_file": "s"}, "address = 127.0.0.1:8786 and scheduler_file"),
        (EXISTING | {"address": "tls://127.0.0.1:1"}, "tls_ca_file is missing"),
        (EXISTING | {"address": "tcp://127.0.0.1:1", "tls_cert": "c"}, "address = tcp://"),
    ],
)
def test_a_wrong_block_is_refused_by_its_key(given, start):
    with pytest.raises(InputError) as caught:
        read(given)
    assert str(caught.value).startswith(start)


@pytest.mark.parametrize(
    ("given", "notice"),
    [
        ({"directives": "--mem-per-cpu=500M"}, "--mem-per-cpu=500M asks for less than cluster.mem"),
        ({"directives": "--qos=a --mem 31g"}, "--mem 31g asks for less than cluster.memory"),
        ({"directives": "-c4"}, "-c4 asks for less than cluster.cores"),
        ({"directives": "-t 5", "walltime": "9"}, "cluster.walltime and the directive -t 5 set"),
    ],
)
def test_a_directive_that_undoes_a_key_gets_a_notice(given, notice):
    with pytest.warns(StefanSweepWarning, match=notice):
        read(SLURM | given)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "directive", ["--mem-per-cpu=2G", "--mem=0", "-c 32 --mem-per-cpu=1G", "-t 5"]
)
def test_a_directive_that_agrees_with_the_keys_gets_no_notice(directive):
    assert read(SLURM | {"directives": directive}).directives == (directive,)


def test_the_site_example_is_valid_to_the_reader_and_to_editors():
    text = (REPOSITORY / "config/slurm.yaml").read_text()
    assert read(yaml.load(text, yaml.BaseLoader)["cluster"]).walltime == "1:00:00"
    block = yaml.safe_load(text)["cluster"]
    jsonschema.validate(block, cluster_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(block | {"workers": 2}, cluster_schema())


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/user/job",
            "sys/fs/cgroup/user/job/memory.max": "max",
            "sys/fs/cgroup/user/job/cpu.max": "max 100000",
            "sys/fs/cgroup/user/memory.max": str(GB // 2),
            "sys/fs/cgroup/user/cpu.max": "50000 100000",
        },
        {
            "proc/self/cgroup": "4:memory:/job\n3:cpu,cpuacct:/job",
            "sys/fs/cgroup/memory/job/memory.limit_in_bytes": str(GB // 2),
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "100000",
            "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "100000",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_the_limits_of_a_control_group_bind(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (1, GB // 2)
    shutil.rmtree(tmp_path / "sys")
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (1, GB // 2), "they are read once"


def test_the_memory_of_a_slurm_job_binds(monkeypatch):
    assert usable_memory() > 200 * 2**20
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    assert usable_memory() == 200 * 2**20
    monkeypatch.delenv("SLURM_MEM_PER_CPU")
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "3")
    monkeypatch.setenv("SLURM_MEM_PER_GPU", "50")
    assert usable_memory() == 150 * 2**20


@pytest.mark.parametrize(("granted", "used"), [("3", 3), ("128", 64), ("", 64)])
def test_the_cores_of_a_slurm_job_bind_where_the_site_does_not(
    tmp_path, monkeypatch, granted, used
):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", granted)
    assert usable_cores(tmp_path) == used


@pytest.mark.linux
def test_a_process_that_pins_itself_to_one_core_uses_one():
    code = (
        "import os; from stefan_sweep.cluster.machine import usable_cores; usable_cores();"
        "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); assert usable_cores() == 1"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
