"""Snakemake's own flags and profiles mean here what they mean in any workflow."""

import ast
import os
import re
import shutil
import signal
import sys

import pytest

from stefan_sweep.basics.resources import ROOT
from stefan_sweep.pipeline.stamps import MOST_JOBS_IN_STUDY
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.lock import is_locked
from stefan_sweep.store.packs import Store, unpack
from tests.cluster.support import all_ended, wait_until
from tests.workflow.runs import SMALL, SNAKEMAKE, SWEEP, Folder, workers_of

MINE = SMALL | {"reference": 40}
CELLS = [f"mine/n={n},seed=1" for n in (10, 20, 40)]
HOST = """
import signal
from stefan_sweep import SNAKEFILE

module stefan:
    snakefile: str(SNAKEFILE)
    config: {"file": "my.yaml"}

use rule * from stefan as stefan_*

rule mine:
    default_target: True
    input: "out/mine/tables/loss.md"
    output: "copy.md"
    shell: "cp {input} {output}"

onsuccess:
    print("SIGTERM goes to", signal.getsignal(signal.SIGTERM).__module__)
    print("Threads:", workflow.execution_settings.use_threads)
"""

pytestmark = pytest.mark.slow


def snakemake(folder, *words, status=0):
    return folder.call([*SNAKEMAKE, "--cores", "2", "--configfile", "my.yaml", *words], status)


def hosting(folder, **studies):
    (folder.configure(**studies).path / "Snakefile").write_text(HOST)
    return [sys.executable, "-m", "snakemake", "--cores", "2"]


def jobs(printed):
    """The number of jobs of each rule, from Snakemake's table."""
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", printed, re.M)}


def stored(folder):
    return sorted(cell.record["name"] for path in folder.packs() for cell in unpack(path).values())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("finished")).configure(mine=MINE)
    snakemake(folder)
    return folder


@pytest.fixture
def done(finished, folder):
    shutil.copytree(finished.path, folder.path, dirs_exist_ok=True)
    return folder


def test_the_dag_and_the_summary_have_every_cell_even_when_it_is_stored(done):
    assert snakemake(done, "--dag").count('label = "simulate') == len(CELLS)
    rows = [line.split("\t") for line in snakemake(done, "--summary").splitlines()]
    plans = {row[0]: row[-1] for row in rows if len(row) > 2 and row[2] in ("simulate", "rates")}
    assert list(plans.values()) == ["no update"] * (len(CELLS) + 1)


def test_each_simulation_has_its_own_log(done):
    log = done.out / "logs/mine/simulate/alpha=0.8,a=-,n=20,seed=1.log"
    assert log.read_text().startswith("simulated mine/n=20,seed=1 in ")


def test_one_cell_is_a_target_and_until_stops_where_it_says(folder):
    folder.configure(mine=MINE)
    planned, again = (snakemake(folder, "-n") for _ in range(2))
    paths = [set(re.findall(r"\S+/mine/\S*\w", printed)) for printed in (planned, again)]
    assert paths[0] == paths[1], "two dry runs print the same paths"
    assert jobs(planned)["simulate"] == len(CELLS) and "alpha=0.8, a=-, n=20, seed=1" in planned
    assert not folder.out.exists()

    snakemake(folder, "--", *re.findall(r"output: (\S+alpha=0.8,a=-,n=20,seed=1)", planned))
    assert folder.simulated() == ["mine/n=20,seed=1"]
    # One job at a time: the second finds that its mesh came with the first.
    printed = snakemake(folder, "--until", "simulate", "--jobs", "1")
    assert jobs(printed) == {"simulate": 2, "total": 2} and folder.log().count(" start ") == 2
    assert not (folder.out / "mine").exists()
    snakemake(folder, "--until", "errors")
    assert {path.name for path in (folder.out / "mine").iterdir()} == {"dataset.zarr", "errors.csv"}
    assert "Nothing to be done" in snakemake(folder, "-n", "--", "out/mine/errors.csv")
    assert sorted(folder.simulated()) == CELLS


def test_forced_cells_are_simulated_again_and_stored_once(done):
    rates, packs = (done.out / "mine/rates.csv").read_bytes(), done.packs()
    assert "Simulated 3 cells" in snakemake(done, "--forcerun", "simulate")
    assert stored(done) == CELLS
    assert not packs & done.packs()
    assert (done.out / "mine/rates.csv").read_bytes() == rates
    assert "Nothing to be done" in snakemake(done)
    assert jobs(snakemake(done, "-n", "--forceall"))["simulate"] == len(CELLS)


def test_a_forced_cell_stays_until_the_new_one_is_whole(done):
    packs = done.packs()
    with done.started([*SWEEP, "run", "my.yaml", "--snakemake", "--forceall"]) as process:
        workers = wait_until(lambda: workers_of(process))
        workers[0].suspend()
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert all_ended(workers)
    assert done.packs() == packs
    assert "simulate" not in jobs(snakemake(done, "-n"))


def test_forcing_a_later_rule_simulates_nothing_nor_does_losing_snakemakes_folder(done):
    ran = jobs(snakemake(done, "--forcerun", "rates", "--until", "rates"))
    assert ran["rates"] == 1 and "simulate" not in ran
    shutil.rmtree(done.path / ".snakemake")
    assert "Nothing to be done" in snakemake(done)


def test_touch_settles_dates_but_cannot_pass_off_another_configs_results(done):
    with (done.out / "mine/errors.csv").open("a") as errors:
        errors.write("\n")
    assert jobs(snakemake(done, "-n"))["rates"]
    snakemake(done, "--touch")
    assert "Nothing to be done" in snakemake(done, "-n")
    snakemake(done.configure(mine=MINE | {"alpha": 0.7}), "--touch")
    assert jobs(snakemake(done, "-n", "--", "out/mine/tables/loss.md"))["simulate"] == len(CELLS)


def test_a_file_of_another_config_is_remade_though_it_is_dated_in_the_future(done):
    table = done.out / "mine/tables/loss.md"
    os.utime(table, (4e9, 4e9))
    assert re.search(r"\b20\b", table.read_text())
    snakemake(done.configure(mine=MINE | {"n": 10}), "--", "out/mine/tables/loss.md")
    assert not re.search(r"\b20\b", table.read_text())


def test_a_sites_profile_and_a_folder_named_default_break_no_run(folder, monkeypatch):
    (folder.configure(mine=SMALL).path / "site").mkdir()
    (folder.path / "site/config.yaml").write_text("executor: slurm\njobs: 1\n")
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(folder.path / "site"))
    assert "Simulated 2 cells" in snakemake(folder, "--until", "simulate")
    (folder.path / "default").mkdir()
    folder.call([*SWEEP, "run", "my.yaml", "--snakemake", "--until", "publish"])
    assert (folder.out / "mine/dataset.zarr").exists()


def test_a_users_flags_win_over_ours(folder):
    command = [*SWEEP, "run", "my.yaml", "--snakemake", "--config", "results=elsewhere"]
    printed = folder.configure(mine=SMALL).call([*command, "--executor", "local", "-U", "simulate"])
    assert jobs(printed)["simulate"] == 1, "another executor has one job for the study"
    assert len(Store(Layout(folder.path / "elsewhere")).packs) == 2
    assert not folder.out.exists()


def test_a_module_makes_its_target_and_leaves_its_host_alone(folder):
    host = hosting(folder, mine=SMALL, other=SMALL | {"seed": 2})
    printed = folder.call(host)
    assert (folder.path / "copy.md").read_text() == (folder.out / "mine/tables/loss.md").read_text()
    assert sorted(folder.simulated()) == CELLS[:2]
    assert "SIGTERM goes to snakemake." in printed and "Threads: False" in printed
    assert "Nothing to be done" in folder.call(host)
    again = ["--forcerun", "stefan_simulate", "--until", "stefan_simulate", "--force-use-threads"]
    folder.call([*host, *again])
    assert len(folder.simulated()) == 4


@pytest.mark.faults
def test_the_rerun_of_a_modules_interrupted_job_keeps_the_stored_cells(folder):
    host = hosting(folder, mine=SMALL)
    with folder.started(host) as process:
        wait_until(lambda: workers_of(process))
    wait_until(lambda: not is_locked(Layout(folder.out).lock))
    # A kill just after the last cell leaves the same state, but cannot be timed.
    snakemake(folder, "--until", "simulate")
    printed = folder.call([*host, "--nolock", "--rerun-incomplete", "--force-use-threads"])
    assert jobs(printed)["stefan_simulate"] == 1
    assert len(folder.simulated()) == 2


@pytest.mark.faults
def test_between_a_hosts_jobs_a_dry_run_harms_nothing_and_another_config_is_refused(folder):
    host = [*hosting(folder, mine=MINE), "--force-use-threads"]
    waiting = 'rule wait:\n    output: touch("waited")\n    input: "out/mine/errors.csv"\n'
    waiting += '    shell: "touch waiting; until [ -e go ]; do sleep 0.1; done"\n'
    (folder.path / "Snakefile").write_text(HOST + waiting)
    with folder.started([*host, "--", "waited"]) as process:
        wait_until((folder.path / "waiting").exists)
        stamps = {path: path.read_text() for path in folder.path.glob(".snakemake/*/*/mine/*")}
        folder.configure(mine=MINE | {"alpha": 0.7}).call([*host, "-n"])
        assert "Another run is using" in folder.call([*host, "--nolock"], status=1)
        assert stamps and stamps == {path: path.read_text() for path in stamps}
        (folder.path / "go").touch()
        assert process.wait() == 0
    assert sorted(folder.simulated()) == CELLS


def test_two_modules_share_a_results_folder(folder):
    host = hosting(folder, mine=SMALL)
    second = {"results": "out", "studies": {"other": SMALL | {"seed": 2}}}
    (folder.path / "Snakefile").write_text(
        f"{HOST}\nmodule two:\n    snakefile: str(SNAKEFILE)\n    config: {second}\n\n"
        "use rule * from two exclude page as two_*\n"
    )
    folder.call([*host, "--force-use-threads", "--", "copy.md", "out/other/tables/loss.md"])
    assert [list(folder.dataset(name).seed.values.flat) for name in ("mine", "other")] == [[1], [2]]


def test_nothing_of_snakemakes_is_replaced_and_nothing_private_is_read():
    def belongs_to_snakemake(node):
        return bool(re.match(r"(self\.)?(workflow|dag|job)\b", ast.unparse(node.value)))

    folders = "stefan_sweep", "snakemake_executor_plugin_stefan_sweep"
    sources = [path for name in folders for path in (ROOT / name).rglob("*.py")]
    # In cluster/ a job is a queue's.
    sources = [path for path in sources if path.parent.name != "cluster"]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text()))]
    used = [n for n in nodes if isinstance(n, ast.Attribute) and belongs_to_snakemake(n)]
    assert used
    assert [n.attr for n in used if n.attr.startswith("_") or isinstance(n.ctx, ast.Store)] == []


@pytest.mark.faults
def test_a_failed_cell_is_retried_and_holds_up_no_study_that_shares_another(folder):
    limits = {"density": "exponential:mean=2", "alpha": 0.3, "engine": "limit"}
    horizons = [1e-250, *(k / 1000 for k in range(1, MOST_JOBS_IN_STUDY + 3))]  # the first fails
    folder.configure(large=limits | {"horizon": horizons}, small=limits | {"horizon": 0.003})
    printed = snakemake(folder, "--retries", "1", "--until", "publish", status=1)
    assert jobs(printed)["simulate"] == 2 and "No tables were made for: large." in printed
    assert folder.log().count("failed large/horizon=1e-250") == 2
    assert len(folder.simulated()) == len(horizons) - 1
    assert folder.dataset("small").final_loss > 0
