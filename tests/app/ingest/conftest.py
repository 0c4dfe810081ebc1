import pytest

from tests.app.ingest.school import School


@pytest.fixture
def school(tmp_path):
    return School(tmp_path)
