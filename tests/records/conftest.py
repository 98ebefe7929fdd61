import pytest

from tests.records.rig import opened


@pytest.fixture
def site(tmp_path):
    with opened(tmp_path) as running:
        yield running
