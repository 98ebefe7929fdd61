import pytest

from clslab.pki import LabPki
from tests.trust.rig import TIMING, own_backend


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki):
    with own_backend(tmp_path_factory.mktemp("backend"), pki).running(TIMING) as backend:
        yield backend
