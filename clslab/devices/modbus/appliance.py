"""A simulated device with its own Modbus server, and a meter at the grid connection."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from pathlib import Path

from clscore.address import Address
from clslab.devices.device import Figures, Phases, SimulatedDevice, Wiring
from clslab.devices.modbus.server import ModbusServer, Refused, Served, Silent

_BOOT_S = 2.0
_TICK_S = 0.5


class Appliance(Served, SimulatedDevice, ABC):
    def __init__(self, listen: Address | Path, *, rtu: bool = False) -> None:
        self.server = ModbusServer(listen, {1: self}, rtu=rtu)
        self._ready_at = -math.inf
        self._counted_at = time.monotonic()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.server.run())
            while True:
                await asyncio.sleep(_TICK_S)
                before, self._counted_at = self._counted_at, time.monotonic()
                self.pass_time((self._counted_at - before) / 3600)

    def reboot(self) -> None:
        self._ready_at = time.monotonic() + _BOOT_S
        self.server.hang_up()

    @abstractmethod
    def pass_time(self, hours: float) -> None: ...

    @abstractmethod
    def fetch(self, function: int, address: int, count: int) -> list[int]: ...

    def store(self, address: int, words: list[int]) -> None:
        raise Refused

    def read(self, function: int, address: int, count: int) -> list[int]:
        self._be_awake()
        return self.fetch(function, address, count)

    def write(self, function: int, address: int, values: list[int]) -> None:
        self._be_awake()
        self.store(address, values)

    def _be_awake(self) -> None:
        if time.monotonic() < self._ready_at:
            raise Silent


class GridMeter(Appliance):
    """Sums what everything on the wiring draws."""

    protocol: str

    def __init__(self, listen: Address | Path, wiring: Wiring, *, rtu: bool = False) -> None:
        super().__init__(listen, rtu=rtu)
        self.import_wh = 4_200_000.0
        self.export_wh = 1_700_000.0
        self._wiring = wiring

    @property
    def measured_w(self) -> Phases:
        return self._wiring.grid_w()

    def pass_time(self, hours: float) -> None:
        energy_wh = sum(self.measured_w) * hours
        self.import_wh += max(0, energy_wh)
        self.export_wh += max(0, -energy_wh)

    def view(self) -> Figures:
        return {"protocol": self.protocol, "limit_w": None, "power_w": round(sum(self.measured_w))}
