"""The settings of a simulated device also build it. `config.py` lists the kinds."""

from abc import abstractmethod

from clscore.config import Settings
from clslab.devices.device import SimulatedDevice, Wiring
from clslab.devices.wallbox import SimulatedWallbox


class ChargerHardware(Settings):
    @abstractmethod
    def build(self) -> SimulatedWallbox: ...


class DeviceHardware(Settings):
    @abstractmethod
    def build(self, wiring: Wiring) -> SimulatedDevice: ...
