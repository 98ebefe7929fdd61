"""What fuse, grid limit and peak cap leave for the steered devices, given what the grid meter shows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from clscore.messages.commands import Light, Party
from steuerbox.config.devices import VOLTS
from steuerbox.control.background import Background, Steered, estimate
from steuerbox.control.grid import GridLimit
from steuerbox.control.reasons import Reason
from steuerbox.control.sharing import Load, total
from steuerbox.control.snapshot import Snapshot
from steuerbox.model.site import Site

# German connection rules allow one phase to carry 4.6 kVA more than another.
_MOST_IMBALANCE_A = 20.0


class Share(NamedTuple):
    """A wallbox's part in what the meter shows."""

    allowed: Load
    measured: Load


@dataclass(frozen=True)
class Household:
    """All that the box does not steer or cannot measure, less PV: on each phase, and in watts."""

    channels: tuple[Background, ...]
    proven_w: float = math.inf
    """The most surplus that there is evidence of, while the estimate is new."""

    @property
    def load(self) -> Load:
        return Load(*(channel.value for channel in self.channels))

    @property
    def unshown(self) -> Load:
        return Load(*(channel.unshown for channel in self.channels))

    @property
    def surplus_w(self) -> float:
        return max(0.0, -self.load.power_w)

    def is_above(self, fuse_a: float) -> bool:
        """The meter must agree: the estimate is slow to fall, and a guess must not stop a heat pump."""
        return any(phase.window and min(phase.value, phase.meter) > fuse_a for phase in self.channels[:3])


@dataclass(frozen=True)
class Room:
    load: Load
    unshown: Load
    """Given up by a device, but not yet seen to be free."""
    power_reason: Reason
    until: datetime | None
    grid_w: float | None
    is_measured: bool


def watch_household(last: Household | None, shares: Iterable[Share], snapshot: Snapshot) -> Household | None:
    """None without a meter reading."""
    meter = snapshot.meter
    if meter is None or meter.power_w is None:
        return None
    wallboxes = list(shares)
    allowed, measured = total(s.allowed for s in wallboxes), total(s.measured for s in wallboxes)
    battery_w = sum(reading.power_w or 0.0 for reading in snapshot.batteries.values())
    loads_w = sum(reading.power_w or 0.0 for reading in snapshot.limited_loads.values())
    power_w = meter.power_w - battery_w - loads_w
    # A discharge relieves the fuse as PV does, but it is no surplus.
    currents_a = [current_a - max(0.0, battery_w) / (3 * VOLTS) for current_a in meter.currents_a or ()]
    times = (snapshot.monotonic_s, meter.measured_at_s)
    before = last.channels if last else (None,) * 4
    power = estimate(before[3], power_w, Steered(allowed.power_w, measured.power_w), *times)
    pv_w = sum(reading.produced_w or 0.0 for reading in snapshot.inverters.values())
    proven_w = math.inf if power.is_settled(snapshot.monotonic_s) else max(pv_w, -power_w)
    if not currents_a:
        guess = replace(power, value=_worst_phase_a(power.value + loads_w, snapshot), unshown=0.0, window=())
        return Household((guess, guess, guess, power), proven_w)
    # A phase that was only guessed has no past to go on from.
    phases = (
        estimate(
            past if past and past.window else None,
            current_a,
            Steered(allowed[at], measured[at]),
            *times,
        )
        for at, (past, current_a) in enumerate(zip(before, currents_a, strict=False))
    )
    return Household((*phases, power), proven_w)


def _worst_phase_a(net_w: float, snapshot: Snapshot) -> float:
    """For a meter that gives only the sum: the house may be on any phase, as lopsided as is allowed."""
    pv_w = sum(reading.produced_w or 0.0 for reading in snapshot.inverters.values())
    house_a = max(0.0, net_w + pv_w) / VOLTS
    return min(house_a, (house_a + 2 * _MOST_IMBALANCE_A) / 3) - pv_w / (3 * VOLTS)


def room_of(site: Site, grid: GridLimit, household: Household | None, loads: Load, loads_w: float) -> Room:
    """`loads` is what the loads may draw now, and `loads_w` what they report.

    A load draws when it likes. The meter shows what it really takes, so what it holds is given back to the
    room, and it claims that again. Under the grid's limit it counts in full.
    """
    fuse_a, peak_w = site.settings.fuse_a or math.inf, site.settings.peak_w
    used = Load()
    if household is not None:
        used = household.load
        if not household.is_above(fuse_a):
            used = Load(min(used.l1_a, fuse_a), min(used.l2_a, fuse_a), min(used.l3_a, fuse_a), used.power_w)
        used = used.plus(loads, -1)
    limits = [(math.inf, Reason.FUSE, grid.until)]
    if grid.max_w is not None:
        # Local generation adds to a limit. A stop is a stop.
        own_w = min(household.surplus_w, household.proven_w) if household and grid.max_w else 0.0
        limits.append((grid.max_w + own_w, grid_reason(grid), grid.until))
    if peak_w is not None:
        limits.append((peak_w - used.power_w - (loads_w if household else 0.0), Reason.PEAK, None))
    power_w, reason, until = min(limits, key=lambda limit: limit[0])
    unshown = household.unshown if household else Load()
    load = Load(fuse_a - used.l1_a, fuse_a - used.l2_a, fuse_a - used.l3_a, power_w)
    return Room(load, unshown, reason, until, grid.max_w, household is not None)


def grid_reason(grid: GridLimit) -> Reason:
    if grid.is_releasing:
        return Reason.GRID_RELEASE
    if grid.origin is not None and grid.origin.party is Party.MARKET:
        return Reason.MARKET_LIMIT
    return Reason.GRID_STOP if grid.state is Light.RED else Reason.GRID_LIMIT
