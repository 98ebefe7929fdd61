"""What the cycle needs from a driver.

A driver talks to its device in `run`, so a slow or absent one never delays the cycle. `read` and `allow` are
called in every cycle, and never wait. A device's faults are readings, never exceptions.
"""

from typing import Protocol, runtime_checkable

from steuerbox.model.readings import (
    BatteryReading,
    ChargerReading,
    InverterReading,
    LimitedLoadReading,
    MeterReading,
)
from steuerbox.model.setpoints import BatterySetpoint, ChargerSetpoint, InverterSetpoint


@runtime_checkable
class Runs(Protocol):
    async def run(self) -> None:
        """Until cancelled. After an exception it is called again."""


class ChargerDriver(Runs, Protocol):
    def read(self) -> ChargerReading: ...

    def allow(self, setpoint: ChargerSetpoint) -> None:
        """When the calls stop, the driver stops feeding the device's watchdog."""


class MeterDriver(Runs, Protocol):
    def read(self) -> MeterReading: ...


class InverterDriver(Protocol):
    def read(self) -> InverterReading: ...

    def allow(self, setpoint: InverterSetpoint) -> None:
        """When the calls stop, a limit ends after `failsafe_s`."""


class BatteryDriver(Runs, Protocol):
    def read(self) -> BatteryReading: ...

    def allow(self, setpoint: BatterySetpoint) -> None:
        """When the calls stop, the battery is on its own after `failsafe_s`."""


class LimitedLoadDriver(Protocol):
    def read(self) -> LimitedLoadReading: ...

    def allow(self, limit_w: float | None) -> None:
        """None: no limit."""
