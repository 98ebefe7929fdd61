"""An SML meter in the configuration of `clslab hardware`."""

from typing import Literal

from clscore.address import Address
from clslab.devices.device import Wiring
from clslab.devices.sml_meter import SimulatedSmlMeter
from clslab.hardware.kinds import DeviceHardware


class SmlHardware(DeviceHardware):
    kind: Literal["sml"]
    listen: Address
    locked: bool = False
    """Its PIN has not been entered."""

    def build(self, wiring: Wiring) -> SimulatedSmlMeter:
        return SimulatedSmlMeter(self.listen, wiring.grid_w, locked=self.locked)
