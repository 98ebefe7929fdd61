"""What the cycle needs from a wallbox driver."""

from collections.abc import Mapping
from typing import Protocol

from steuerbox.config.codings import Step
from steuerbox.model.readings import (
    BatteryReading,
    ChargerReading,
    InverterReading,
    LimitedLoadReading,
    MeterReading,
    RelayReadings,
)
from steuerbox.model.setpoints import BatterySetpoint, ChargerSetpoint, InverterSetpoint


class ChargerDriver(Protocol):
    """A driver talks to its device in its own task, so a slow or absent one never delays the cycle."""

    async def run(self) -> None:
        """Keeps the device at the setpoint until cancelled. Its faults are readings, never exceptions."""

    def read(self) -> ChargerReading: ...

    def allow(self, setpoint: ChargerSetpoint) -> None:
        """Called in every cycle. When the calls stop, the driver stops feeding the device's watchdog."""


class MeterDriver(Protocol):
    async def run(self) -> None: ...

    def read(self) -> MeterReading: ...


class InverterDriver(Protocol):
    async def run(self) -> None: ...

    def read(self) -> InverterReading: ...

    def allow(self, setpoint: InverterSetpoint) -> None:
        """Called in every cycle. When the calls stop, a limit ends after `failsafe_s`."""


class BatteryDriver(Protocol):
    async def run(self) -> None: ...

    def read(self) -> BatteryReading: ...

    def allow(self, setpoint: BatterySetpoint) -> None:
        """Called in every cycle. When the calls stop, the battery is on its own after `failsafe_s`."""


class RelayDriver(Protocol):
    def read(self) -> RelayReadings: ...

    def allow(self, steps: Mapping[str, Step]) -> None:
        """Called in every cycle, with a step for each output."""


class LimitedLoadDriver(Protocol):
    def read(self) -> LimitedLoadReading: ...

    def allow(self, limit_w: float | None) -> None:
        """Called in every cycle. None: no limit."""
