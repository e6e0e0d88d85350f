import pytest

from tests.workflow.runs import Folder


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
