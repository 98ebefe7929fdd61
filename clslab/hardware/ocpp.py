"""An OCPP station in the configuration of `clslab hardware`."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from clscore.address import Address
from clslab.hardware.kinds import ChargerHardware

if TYPE_CHECKING:
    from clslab.devices.ocpp.station import SimulatedStation


class OcppHardware(ChargerHardware):
    protocol: Literal["ocpp"]
    central: Address
    """The box's `ocpp.listen`."""
    station_id: str = Field(pattern=r"^[A-Za-z0-9_.-]{1,48}$")
    password: str | None = Field(None, repr=False)

    def build(self) -> "SimulatedStation":
        from clslab.devices.ocpp.station import SimulatedStation

        return SimulatedStation(self.central, self.station_id, self.password)
