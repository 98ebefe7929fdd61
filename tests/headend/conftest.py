import contextlib

import pytest
import pytest_asyncio

from clslab.pki import LabPki
from tests.headend.rig import Rig, real_broker


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=["nats", "mosquitto"])
async def broker(request, tmp_path_factory):
    async with real_broker(request.param, tmp_path_factory.mktemp(request.param)) as broker:
        yield broker


@pytest_asyncio.fixture(loop_scope="module")
async def rig(pki, broker):
    async with contextlib.AsyncExitStack() as stack:
        rig = Rig(pki, broker, stack)
        await rig.start()
        yield rig
