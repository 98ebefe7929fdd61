"""What really happened in a house, second by second."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from clscore.messages.commands import Command, Receipt, Target
from clscore.messages.evidence import Intervention, Sample
from clslab.simulation.devices import Bounds
from clslab.simulation.scenario import Fault, Scenario
from clslab.simulation.sensors import Amperes, watts

_NOTICEABLE_W = 250.0


class Order(NamedTuple):
    """The limit that binds, and the box's last word on it."""

    limit_w: float
    command: Command
    receipt: Receipt | None


class Moment(NamedTuple):
    grid_a: Amperes
    household_w: float
    power_w: Mapping[str, float]
    """By device."""
    cars_a: Mapping[str, Amperes]
    """By wallbox, on the grid's phases."""
    missing_wh: Mapping[str, float]
    """For each car that is there: what it would still take."""
    told: Mapping[str, Bounds | None]
    orders: Mapping[Target, Order]
    faults: tuple[Fault, ...]
    error_w: float
    """By how much the reading that lies is off."""
    up_s: float
    """How long the box has run. It is negative while the box is off."""
    box_time: datetime | None
    """What it stamps its evidence with. It may be off by as much as the backend's time is trusted."""
    is_linked: bool
    alarms: tuple[str, ...]

    @property
    def grid_w(self) -> float:
        return watts(self.grid_a)


@dataclass
class Timeline:
    scenario: Scenario
    moments: list[Moment] = field(default_factory=list)
    evidence: list[tuple[Intervention, Sequence[Sample]]] = field(default_factory=list)
    stalls: list[int] = field(default_factory=list)
    """The seconds in which the box has worked too long on a command."""
    digest: str = ""
    """Of all setpoints."""

    def lines(self) -> Iterator[str]:
        """A line for each second in which something has changed."""
        shown: tuple[list[str], list[float]] = [], []
        faults: tuple[Fault, ...] = ()
        alarms: tuple[str, ...] = ()
        for second, now in enumerate(self.moments):
            when = f"{second:4} s"
            yield from (f"{when}  + {each}" for each in now.faults if each not in faults)
            yield from (f"{when}  - {each}" for each in faults if each not in now.faults)
            yield from (f"{when}  ! {each}" for each in now.alarms if each not in alarms)
            if alarms and not now.alarms:
                yield f"{when}  ! no more alarms"
            faults, alarms = now.faults, now.alarms
            orders = [
                f"| {target} {limit_w:g} W {receipt.outcome if receipt else 'pending'}"
                for target, (limit_w, _, receipt) in now.orders.items()
            ]
            powers_w = [now.household_w, *now.power_w.values()]
            changes_w = (abs(new - old) for new, old in zip(powers_w, shown[1], strict=False))
            if orders != shown[0] or max(changes_w, default=math.inf) > _NOTICEABLE_W:
                shown, phases = (orders, powers_w), "/".join(f"{each:.0f}" for each in now.grid_a)
                parts = (f"{name} {w / 1000:.1f}{_told(now.told[name])}" for name, w in now.power_w.items())
                yield " ".join([f"{when}  grid {phases} A house {powers_w[0] / 1000:.1f}", *parts, *orders])


def _told(bounds: Bounds | None) -> str:
    shown = [
        f"{each:.0f}" if abs(each) < 100 else f"{each / 1000:.1f}k"
        for each in reversed(bounds or ())
        if abs(each) < 1e9
    ]
    return f"({'..'.join(shown)})" if shown else ""
