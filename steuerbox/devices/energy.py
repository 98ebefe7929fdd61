"""What the cycle needs from the drivers of meters, inverters and batteries.

Like a wallbox's driver, each talks to its device in `run`, reports faults as readings, and never blocks.
"""

from typing import Protocol

from steuerbox.site.inverters import BatteryReading, BatterySetpoint, InverterReading, InverterSetpoint
from steuerbox.site.meters import MeterReading


class Meter(Protocol):
    async def run(self) -> None: ...

    def read(self) -> MeterReading: ...


class Inverter(Protocol):
    async def run(self) -> None: ...

    def read(self) -> InverterReading: ...

    def allow(self, setpoint: InverterSetpoint) -> None:
        """Called in every cycle. When the calls stop, a limit ends after `failsafe_s`."""


class Battery(Protocol):
    async def run(self) -> None: ...

    def read(self) -> BatteryReading: ...

    def allow(self, setpoint: BatterySetpoint) -> None:
        """Called in every cycle. When the calls stop, the battery is on its own after `failsafe_s`."""
