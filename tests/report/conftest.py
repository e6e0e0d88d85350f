import pytest
import yaml

from tests.report.studies import STUDIES
from tests.workflow.runs import published


@pytest.fixture(scope="session")
def datasets(tmp_path_factory):
    """The datasets of `STUDIES`, by name. All tests share them, so a test changes only a copy."""
    return published(tmp_path_factory.mktemp("results"), yaml.safe_load(STUDIES))
