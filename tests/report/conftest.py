from pathlib import Path

import pytest
import yaml

from stefan_sweep.datasets.opening import open_study
from stefan_sweep.dispatch.work import run_cells
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.stages import Stages
from stefan_sweep.study.config import read_config
from tests.report.studies import STUDIES


@pytest.fixture(scope="session")
def datasets(tmp_path_factory):
    """The studies as the workflow publishes them, made in this process."""
    results = tmp_path_factory.mktemp("results")
    config = read_config({"results": str(results), "studies": yaml.safe_load(STUDIES)}, Path())
    plan = Plan(config, cores=1)
    outcome = run_cells(list(config.cells.values()), threads=1)
    assert not outcome.failed
    plan.store.load = lambda cells: {cell: outcome.done[cell] for cell in cells}
    stages = Stages(plan)
    for name, study in config.studies.items():
        stages.gather(name)
        if study.references:
            stages.measure(name)
            stages.fit(name)
        stages.publish(name)
    return {name: open_study(results, name).load() for name in config.studies}
