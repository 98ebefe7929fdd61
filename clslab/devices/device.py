"""What the lab can do with any simulated device other than a wallbox, and the wiring that joins them all."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from clslab.devices.car import VOLTS
from clslab.devices.wallbox import SimulatedWallbox

Phases = tuple[float, float, float]
Figures = dict[str, str | float | None]


class SimulatedDevice:
    """A subclass overrides what it has. Use it from one event loop."""

    async def run(self) -> None:
        """Serves its protocol until cancelled."""
        await asyncio.get_running_loop().create_future()

    def reboot(self) -> None:
        """A short power cut: whatever was not saved is lost."""

    def view(self) -> Figures | None:
        """Its entry under `devices`, with `protocol` and `limit_w` at least. None: it has no entry."""
        return None

    @property
    def phase_w(self) -> Phases:
        """What it draws on L1, L2 and L3; negative while it feeds in."""
        return (0.0, 0.0, 0.0)

    @property
    def relays(self) -> Mapping[str, bool]:
        """True is closed."""
        return {}

    @property
    def violations(self) -> Sequence[str]:
        """The maker's rules that the controller has broken."""
        return ()


@runtime_checkable
class Lossy(Protocol):
    """A wallbox or device whose network can misbehave on demand."""

    def lose(self, requests: int, replies: int) -> None:
        """So many of the next requests never arrive, and so many of the next replies never leave."""

    def duplicate(self, replies: int) -> None:
        """So many of the next replies are sent twice."""


@runtime_checkable
class Adjustable(Protocol):
    """A load or source whose power a visitor of the lab may choose."""

    def set_power(self, power_w: float) -> None: ...


@runtime_checkable
class Refusing(Protocol):
    """A device that can be made to turn its limits down."""

    def refuse(self, limits: bool) -> None: ...


@dataclass
class Wiring:
    """Everything behind one grid connection. It is complete once the devices run, not while they are made."""

    chargers: dict[str, SimulatedWallbox] = field(default_factory=dict)
    devices: dict[str, SimulatedDevice] = field(default_factory=dict)

    def grid_w(self, without: SimulatedDevice | None = None) -> Phases:
        """What a grid meter sees on each phase. A device that follows the house leaves itself out."""
        loads = [each.phase_w for each in self.devices.values() if each is not without]
        totals = [sum(load[phase] for load in loads) for phase in range(3)]
        for charger in self.chargers.values():
            totals = [w + a * VOLTS for w, a in zip(totals, charger.currents_a, strict=True)]
        return (totals[0], totals[1], totals[2])

    @property
    def relays(self) -> dict[str, bool]:
        return {name: closed for each in self.devices.values() for name, closed in each.relays.items()}
