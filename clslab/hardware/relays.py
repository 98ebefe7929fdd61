"""A relay module and an SG-Ready heat pump in the configuration of `clslab hardware`."""

from typing import Literal

from pydantic import Field

from clscore.address import Address
from clscore.messages.base import Name
from clslab.devices.device import Wiring
from clslab.devices.heat_pump import HeatPump
from clslab.devices.relay_module import RelayModule
from clslab.hardware.kinds import DeviceHardware


class RelayHardware(DeviceHardware):
    kind: Literal["relays"]
    listen: Address
    """Modbus TCP, unit 1."""
    relays: tuple[Name, ...] = Field(("S1", "S2", "W3", "W4"), max_length=64)
    """The contacts, from coil 0 on."""

    def build(self, wiring: Wiring) -> RelayModule:
        return RelayModule(self.listen, self.relays)


class SgReadyHardware(DeviceHardware):
    kind: Literal["sg-ready"]
    listen: Address
    """Its own Modbus relay module, unit 1: coils 0 and 1 work its two inputs."""

    def build(self, wiring: Wiring) -> HeatPump:
        return HeatPump(self.listen)
