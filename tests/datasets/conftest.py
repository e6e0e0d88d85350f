import pytest

from tests.workflow.runs import published


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture(scope="module")
def datasets(results, request):
    """Those of the test module's STUDIES, published in `results`."""
    return published(results, request.module.STUDIES)
