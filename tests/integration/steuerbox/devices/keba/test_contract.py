import pytest

from clscore.address import Address
from clslab.devices.keba.server import SimulatedKeba
from steuerbox.devices.keba.driver import KebaCharger
from steuerbox.devices.keba.socket import KebaSocket
from tests.rigs.charger_contract import Bench, ChargerContract
from tests.rigs.keba import keba_settings

ANY_PORT = Address("127.0.0.1", 0)


class TestKebaOnUdp(ChargerContract):
    @pytest.fixture
    async def bench(self, fast_time, start):
        station = start(SimulatedKeba(ANY_PORT, reply_port=None))
        charger = KebaCharger(keba_settings(station.address), start(KebaSocket(ANY_PORT)), lambda: None)
        return Bench(start(charger), station)
