import pytest

from clslab.pki import LabPki


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))
