"""The household's load in the configuration of `clslab hardware`."""

from typing import Literal

from pydantic import Field

from clslab.devices.device import Wiring
from clslab.devices.household import Household
from clslab.hardware.kinds import DeviceHardware


class HouseholdHardware(DeviceHardware):
    kind: Literal["household"]
    power_w: float = Field(450, ge=0, le=1e6)

    def build(self, wiring: Wiring) -> Household:
        return Household(self.power_w)
