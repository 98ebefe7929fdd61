import pytest

from tests.access.rig import worker
from tests.backend.conftest import pki  # noqa: F401


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki, database_kind):  # noqa: F811
    """Shared, so each test enrols a group of its own."""
    with worker(tmp_path_factory.mktemp("backend"), pki) as running:
        yield running
