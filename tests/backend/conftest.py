import pytest

from clslab.pki import LabPki
from tests.backend.rig import Backend


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="module")
def shared_backend(tmp_path_factory, pki, database_kind):
    with Backend(tmp_path_factory.mktemp("backend"), pki).running() as backend:
        yield backend


@pytest.fixture
def backend(shared_backend):
    """Shared, so each test enrols boxes of its own."""
    yield shared_backend
    shared_backend.cut_all()
