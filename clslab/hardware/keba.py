"""A KEBA on UDP in the configuration of `clslab hardware`."""

from typing import Literal

from pydantic import Field

from clscore.address import Address
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.keba.state import Nameplate
from clslab.hardware.kinds import ChargerHardware


class KebaHardware(ChargerHardware):
    protocol: Literal["keba-udp"]
    listen: Address
    reply_port: int | None = Field(None, ge=1, le=65535)
    """A real station answers to 7090, whichever port asked. If not given, this one answers the sender."""
    serial: str = Field("90000001", pattern=r"^[0-9]{8}$")
    max_a: float = Field(16, ge=6, le=32)

    def build(self) -> SimulatedKeba:
        nameplate = Nameplate(serial=self.serial, hardware_max_a=self.max_a)
        return SimulatedKeba(self.listen, self.reply_port, nameplate)
