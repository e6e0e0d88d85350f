"""What the job of `stefan-sweep submit` asks for, as its dry run prints it."""

import re

import pytest

from tests.slurm.runs import configure

JOB = {"kind": "allocation"}


@pytest.fixture
def header(tmp_path, command):
    def lines(cluster, *flags):
        configure(tmp_path, cluster)
        answer = command("submit", tmp_path / "my.yaml", "-n", *flags)
        assert answer.status == 0, answer.err
        return re.findall(r"(?m)^#SBATCH (.*)", answer.out)

    return lines


@pytest.mark.parametrize(
    ("flag", "asked", "spellings"),
    [
        ("--memory=12GB", "--mem=12288M", ["--mem-per-cpu=500M", "--mem 1G", "--mem-per-gpu=1G"]),
        ("--walltime=90", "--time=90", ["--time=5", "--time 5", "-t5", "-t -1"]),
        ("--queue=long", "--partition=long", ["--partition=a", "--part a", "-p a,b"]),
        ("--account=ours", "--account=ours", ["--account=a", "-Aa"]),
        ("--cores=3", "--cpus-per-task=3", ["-c 8", "--cpus-per-task=8", "--ntasks-per-node=8"]),
        ("--nodes=2", "--nodes=2", ["-N1", "--nodes 4-8", "--ntasks=1"]),
    ],
)
def test_a_flag_overrules_every_spelling_of_its_directive(header, flag, asked, spellings):
    lines = header(JOB | {"directives": spellings}, flag)
    assert asked in lines
    assert lines == header(JOB, flag)
    assert set(spellings) <= set(header(JOB | {"directives": spellings}))


def test_a_flag_leaves_the_other_options_of_a_directive(header):
    others = '--time-min=2 --comment="not -t 5" --mem-bind=local'
    given = JOB | {"directives": f"-Ot 5 {others} --mem=1G"}
    assert header(given, "--walltime=9", "--memory=2GB")[-1] == f"-O {others}"


def test_the_words_after_sbatch_overrule_both_flags_and_directives(header):
    given = JOB | {"directives": "--mem=1G"}
    for flags in ((), ["--memory=2GB"]):
        lines = header(given, *flags, "--sbatch", "--mem-per-cpu=3G")
        assert [line for line in lines if "mem" in line] == ["--mem-per-cpu=3G"]


def test_keys_and_flags_overrule_the_directives_of_the_sites_file(header, jobqueue_yaml):
    jobqueue_yaml(slurm={"job-extra-directives": ["-p site", "-t 5", "--qos=site"]})
    given = {"kind": "jobqueue", "manager": "slurm", "cores": 1, "memory": "1GB", "queue": "mine"}
    lines = set(header(given, "--walltime=9"))
    assert {"--partition=mine", "--time=9", "--qos=site"} <= lines
    assert not {"-p site", "-t 5"} & lines
