"""`stefan_sweep.run`, in a script and in a real Jupyter kernel."""

import logging
import os
import textwrap
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
from jupyter_client.manager import start_new_kernel
from scipy import stats

import stefan_sweep
from stefan_sweep import InputError, Problem, simulate
from tests.cluster.support import wait_until
from tests.workflow.runs import PATIENCE, Folder

LOOPBACK = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
SLOW = {"density": "point:x=1", "alpha": 1, "horizon": 1, "n": 4000, "particles": 300_000}


def test_a_users_client_runs_a_dict_and_the_command_finds_it_done(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    densities = [stats.gamma(1.5, scale=0.5), (lambda x: 2 * x, (0, 1)), ([0, 1], np.ones(2))]
    study = {"density": densities, "alpha": np.array([0.2, 0.4]), "horizon": np.float64(0.5)}
    config = {
        "results": Path("out"),
        "studies": {"s": study | {"engine": "grid", "n": range(5, 6)}},
    }
    with distributed.Client(processes=False, **LOOPBACK) as client:
        handlers = logging.getLogger("distributed").handlers.copy()
        tree = stefan_sweep.run(config, client=client)
        assert logging.getLogger("distributed").handlers == handlers
        assert client.submit(abs, -1).result() == 1
        assert "inproc://" in Folder(tmp_path).log()
    for place, density in enumerate(densities):
        alone = simulate(Problem(density, 0.4, 0.5), 5, engine="grid")
        assert tree["s"].final_loss.sel(alpha=0.4)[place] == alone.final_loss
    assert [*tmp_path.iterdir()] == [tmp_path / "out"] and Path(
        "out/s/figures/outcomes.png"
    ).exists()

    written = Path("out/report.html").stat().st_mtime_ns
    assert stefan_sweep.run(config).identical(tree)
    assert Path("out/report.html").stat().st_mtime_ns == written
    with pytest.raises(InputError, match="client is closed"):
        stefan_sweep.run(config, client=client)


def test_a_path_gives_the_commands_results(small_run_copy):
    tree = stefan_sweep.run("config.yaml")
    assert tree["mine"].to_dataset().identical(stefan_sweep.open_study("out", "mine"))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ([1], "Give a dict"),
        ({"studies": {"s": SLOW | {"alpha": {1, 2}}}}, "studies.s.alpha = {1, 2} is a set"),
        ({"studies": {"s": SLOW | {"n": np.array([1.5])}}}, "studies.s.n = 1.5 is a fraction"),
    ],
)
def test_a_wrong_config_raises_and_writes_nothing(tmp_path, monkeypatch, config, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message.replace("{", r"\{")):
        stefan_sweep.run(config)
    assert not [*tmp_path.iterdir()]


class Notebook:
    def __init__(self, folder):
        self.scratch = folder / "tmp"
        self.scratch.mkdir()
        variables = os.environ | {"TMPDIR": str(self.scratch), "IPYTHONDIR": str(folder / "ipy")}
        self.manager, self.kernel = start_new_kernel(cwd=folder, env=variables)
        self.process = psutil.Process(self.manager.provisioner.pid)

    def execute(self, code, interrupt_when=lambda printed: False):
        """What the cell printed, and the name of its error."""
        printed, interrupted = [], []

        def hear(message):
            printed.append(message["content"].get("text", ""))
            if not interrupted and interrupt_when("".join(printed)):
                interrupted.append(self.manager.interrupt_kernel())

        code = textwrap.dedent(code)
        reply = self.kernel.execute_interactive(code, output_hook=hear, timeout=PATIENCE)
        return "".join(printed), reply["content"].get("ename")

    def leftovers(self):
        return self.process.children(recursive=True) + list(self.scratch.glob("stefan*"))


@pytest.fixture
def notebook(tmp_path):
    opened = Notebook(tmp_path)
    config = {"results": "out", "studies": {"s": SLOW | {"seed": {"from": 1, "to": 12}}}}
    opened.execute(f"import stefan_sweep\nconfig = {config}")
    yield opened
    opened.kernel.stop_channels()
    opened.manager.shutdown_kernel(now=True)


def has_begun(printed):
    return any(f"| {done}/12 cells" in printed for done in range(1, 12))


@pytest.mark.faults
def test_a_notebook_shows_a_bar_and_an_interrupt_leaves_only_finished_cells(notebook, tmp_path):
    run = "print(stefan_sweep.run(config)['s'].final_loss.size)"
    printed, error = notebook.execute(run, has_begun)
    assert error == "KeyboardInterrupt" and "\rSimulating" in printed
    assert not notebook.leftovers() and 0 < len(Folder(tmp_path).simulated()) < 12

    assert notebook.execute(run, lambda printed: "Making" in printed)[1] == "KeyboardInterrupt"
    assert not notebook.leftovers() and not list(tmp_path.glob("out/.lock.*"))

    printed, error = notebook.execute(run)
    assert (printed.split()[-1], error) == ("12", None)
    simulated = Folder(tmp_path).simulated()
    assert len(simulated) == len(set(simulated)) and not (tmp_path / ".snakemake").exists()


@pytest.mark.faults
def test_an_interrupt_leaves_a_users_client_open_and_without_our_tasks(notebook):
    notebook.execute(
        f"from distributed import Client\nclient = Client(processes=False, **{LOOPBACK})"
    )
    error = notebook.execute("stefan_sweep.run(config, client=client)", has_begun)[1]
    count = "print(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))"
    assert error == "KeyboardInterrupt"
    wait_until(lambda: notebook.execute(count) == ("0\n", None))
