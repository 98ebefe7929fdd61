"""An EEBUS device in the configuration of `clslab hardware`."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from clscore.address import Address
from clscore.config import ConfigPath
from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.messages.eebus import Ski
from clslab.devices.device import Wiring
from clslab.hardware.kinds import DeviceHardware

if TYPE_CHECKING:
    from clslab.devices.eebus.device import EebusDevice


class EebusHardware(DeviceHardware):
    kind: Literal["eebus"]
    serial: Name
    """Its key, and so its SKI, follows from this."""
    address: Address
    """The box's `eebus.listen`; with `guard_cert`, where the device itself listens."""
    guard_cert: ConfigPath | None = None
    """The box's eebus-cert.pem."""
    guard_ski: Ski | None = None
    """Without it, the device trusts any box."""
    quirks: Literal["eebus-go", "openeebus"] = "openeebus"
    """The stack whose habits it has."""
    rated_w: float = Field(6000, gt=0, le=1e6)
    power_w: float = Field(1500, ge=-1e6, le=1e6)
    """What it would like to draw; negative to produce."""

    def build(self, wiring: Wiring) -> "EebusDevice":
        from clslab.devices.eebus.appliance import Appliance
        from clslab.devices.eebus.device import EebusDevice
        from clslab.devices.eebus.quirks import QUIRKS

        appliance = Appliance(self.rated_w, QUIRKS[self.quirks])
        appliance.wanted_w = self.power_w
        try:
            return EebusDevice(
                appliance, self.serial, self.address, guard_cert=self.guard_cert, guard_ski=self.guard_ski
            )
        except OSError:
            raise InputError(
                f"{self.guard_cert}: is missing or no certificate; start the box first"
            ) from None
