"""What the lab and the tests can do with any simulated wallbox, whatever protocol it speaks."""

from collections.abc import Sequence
from typing import Protocol

from clslab.devices.car import Car


class SimulatedWallbox(Protocol):
    """Shows what the hardware does, whatever its controller believes. Use it from one event loop."""

    async def run(self) -> None:
        """Serves its protocol until cancelled."""

    def plug(self, car: Car) -> None:
        """A car arrives; one that is still there leaves first."""

    def unplug(self) -> None: ...

    def reboot(self) -> None:
        """A short power cut: whatever was not saved is lost."""

    @property
    def plugged(self) -> bool: ...

    @property
    def offered_a(self) -> float:
        """The current that the station has accepted, with or without a car; 0 when blocked."""

    @property
    def power_w(self) -> float: ...

    @property
    def currents_a(self) -> tuple[float, float, float]:
        """What the car draws on each phase."""

    @property
    def violations(self) -> Sequence[str]:
        """The maker's rules that the controller has broken."""
