"""What the cycle needs from a wallbox driver."""

from typing import Protocol

from steuerbox.site.chargers import ChargerReading, ChargerSetpoint


class Charger(Protocol):
    """A driver talks to its device in its own task, so a slow or absent one never delays the cycle."""

    async def run(self) -> None:
        """Keeps the device at the setpoint until cancelled. Its faults are readings, never exceptions."""

    def read(self) -> ChargerReading: ...

    def allow(self, setpoint: ChargerSetpoint) -> None:
        """Called in every cycle. When the calls stop, the driver stops feeding the device's watchdog."""
