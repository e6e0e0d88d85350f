"""Real runs of the workflow in a scratch folder."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr
import yaml

from stefan_sweep import SNAKEFILE, open_study
from stefan_sweep.dispatch.work import run_task
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.rounds import Estimates
from stefan_sweep.pipeline.stages import Stages
from stefan_sweep.study.config import read_config
from stefan_sweep.study.tasks import make_tasks
from tests.forked import run_module

PATIENCE = 300
GAMMA = {"kind": "gamma", "shape": 1.5, "scale": 0.5}
SMALL = {"density": GAMMA, "alpha": 0.8, "horizon": 1.3, "n": [10, 20], "particles": 2000}
SWEEP = [sys.executable, "-m", "stefan_sweep"]
RUN = (*SWEEP, "run", "my.yaml")
# Tables and figures take longer than a small study's cells.
UNTIL_DATASETS = ("--snakemake", "--until", "publish")
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", str(SNAKEFILE)]


class Folder:
    def __init__(self, path):
        self.path, self.out = path, path / "out"

    def configure(self, cluster=None, **studies):
        config = {"results": "out", "studies": studies, "cluster": cluster or {}}
        (self.path / "my.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        return self

    def call(self, command, status=0):
        """Everything that the command printed."""
        if command[:3] == SNAKEMAKE[:3]:
            ended_with, printed = run_module("snakemake", command[3:], self.path, PATIENCE)
        else:
            with self.started(command) as process:
                printed = process.communicate(timeout=PATIENCE)[0]
            ended_with = process.returncode
        assert ended_with == status, printed
        assert "Traceback" not in printed, printed
        return printed

    def run(self, flags=(), status=0):
        return self.call([*RUN, *flags], status)

    @contextmanager
    def started(self, command=RUN):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(command, cwd=self.path, start_new_session=True, **pipes) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, 9)

    def log(self):
        path = self.out / "logs" / "run.log"
        return path.read_text() if path.exists() else ""

    def simulated(self):
        """The cells that all runs so far have simulated, by name."""
        return re.findall(r"simulated (.*) in ", self.log())

    def packs(self):
        return set((self.out / "cells").glob("*.npz"))

    def dataset(self, study):
        return xr.open_zarr(self.out / study / "dataset.zarr")


def simulated(cells):
    """The cells as a worker gives them to be stored, by id, made in this process."""
    return _stored([run_task(task) for task in make_tasks(cells, None)])


def _stored(outcomes):
    assert not any(outcome.failed for outcome in outcomes)
    return {key: cell for outcome in outcomes for key, cell in outcome.done.items()}


def _fill(store, cells):
    """Store the cells, with the rounds of any estimates."""
    estimates, new = Estimates(store, None), make_tasks(cells, None)
    while any(found := estimates.advance(new)):
        (tasks, ended), new = found, []
        store.add(_stored([*map(run_task, tasks), *(outcome for _, outcome in ended)]))
        for cell in (cell for task in tasks for cell in task.cells):
            estimates.take(cell, None)


def published(results, studies):
    """The studies' datasets as the workflow publishes them, made in this process."""
    config = read_config({"results": str(results), "studies": studies}, Path())
    plan = Plan(config, cores=1)
    _fill(plan.store, config.cells.values())
    stages = Stages(plan)
    for name, study in config.studies.items():
        stages.gather(name)
        if study.references:
            stages.measure(name)
        if study.has_rates:
            stages.fit(name)
        stages.publish(name)
    return {name: open_study(results, name).load() for name in config.studies}


def workers_of(process):
    found, run = [], psutil.Process(process.pid)
    for child in run.children(recursive=True):
        with suppress(psutil.Error, ProcessLookupError):
            is_standby = child.cmdline() == run.cmdline() and os.getsid(child.pid) == child.pid
            if is_standby or "stefan_sweep.cluster" in " ".join(child.cmdline()):
                found.append(child)
    return found


def in_own_mounts(script):
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*command, "true"], check=False).returncode:
        pytest.skip("needs a mount namespace")
    return [*command, script]
