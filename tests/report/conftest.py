import pytest
import yaml

from stefan_sweep import open_study
from tests.report.studies import STUDIES
from tests.workflow.runs import published


@pytest.fixture(scope="session")
def datasets(made_once):
    """The datasets of `STUDIES`, by name. All tests share them, so a test changes only a copy."""
    studies = yaml.safe_load(STUDIES)
    results = made_once("report_studies", lambda folder: published(folder, studies))
    return {name: open_study(results, name).load() for name in studies}
