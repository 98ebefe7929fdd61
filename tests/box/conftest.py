import pytest

from clslab.pki import LabPki
from tests.box.rig import box_rig


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest.fixture
async def rig(tmp_path, pki):
    async with box_rig(tmp_path, pki) as running:
        yield running
