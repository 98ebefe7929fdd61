"""A site's simulated relay module, with the four FNN outputs and a heat pump on two more."""

import time
from collections.abc import Mapping

from clscore.address import Address
from clscore.config import Settings
from clscore.messages.base import Name
from clslab.devices.heat_pump import HeatPump
from clslab.devices.modbus.server import ModbusServer
from clslab.devices.relay_module import RelayModule

FNN_CONTACTS = ("S1", "S2", "W3", "W4")
SG_READY_CONTACTS = ("SG1", "SG2")


class RelayHardware(Settings):
    listen: Address
    """Modbus TCP, unit 1. Coils 0 to 3 are S1, S2, W3 and W4; 4 and 5 are the heat pump's."""
    heat_pump: Name | None = None
    """The name of the SG-Ready heat pump, if there is one."""


class SimulatedRelays:
    def __init__(self, hardware: RelayHardware) -> None:
        self.module = RelayModule([*FNN_CONTACTS, *SG_READY_CONTACTS])
        self._server = ModbusServer(hardware.listen, {1: self.module})
        self._heat_pumps = {hardware.heat_pump: HeatPump()} if hardware.heat_pump else {}
        self.module.watchers.append(self._signal)

    async def run(self) -> None:
        await self._server.run()

    @property
    def contacts(self) -> dict[str, bool]:
        return {name: self.module.contacts[name] for name in FNN_CONTACTS}

    @property
    def devices(self) -> dict[str, dict[str, str | float | None]]:
        self._signal(self.module.contacts)
        return {
            name: {
                "protocol": "sg-ready",
                "limit_w": pump.limit_w,
                "mode": pump.mode,
                "power_w": pump.power_w,
            }
            for name, pump in self._heat_pumps.items()
        }

    @property
    def power_w(self) -> float:
        self._signal(self.module.contacts)
        return sum(pump.power_w for pump in self._heat_pumps.values())

    def _signal(self, contacts: Mapping[str, bool]) -> None:
        first, second = (contacts[name] for name in SG_READY_CONTACTS)
        for pump in self._heat_pumps.values():
            pump.signal(first, second, time.monotonic())
