import pytest

from clslab.devices.modbus.makes import MAKES
from tests.rigs.charger_contract import ChargerContract


class TestEveryMake(ChargerContract):
    @pytest.fixture(params=MAKES)
    async def bench(self, request, lab):
        """The make that has only RS-485 is reached through a transparent gateway."""
        return await lab.bench(
            request.param, framing="rtu" if request.param.startswith("heidelberg") else "tcp"
        )
