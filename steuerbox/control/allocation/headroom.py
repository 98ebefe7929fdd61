"""What fuse, grid limit and peak cap leave for the steered devices, given what the grid meter shows."""

import math
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.commands import Light, Party
from steuerbox.control.estimation.household import Household
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.model.phases import PhasePower
from steuerbox.model.reasons import Reason
from steuerbox.model.site import Site


@dataclass(frozen=True)
class Headroom:
    load: PhasePower
    unshown: PhasePower
    """Given up by a device, but not yet seen to be free."""
    power_reason: Reason
    until: datetime | None
    grid_w: float | None
    is_measured: bool


def headroom_of(
    site: Site, grid: GridLimit, household: Household | None, loads: PhasePower, loads_w: float
) -> Headroom:
    """`loads` is what the loads may draw now, and `loads_w` what they report.

    A load draws when it likes. The meter shows what it really takes, so what it holds is given back to the
    room, and it claims that again. Under the grid's limit it counts in full.
    """
    fuse_a, peak_w = site.settings.fuse_a or math.inf, site.settings.peak_w
    used = PhasePower()
    if household is not None:
        used = household.load
        if not household.is_above(fuse_a):
            used = PhasePower(
                min(used.l1_a, fuse_a), min(used.l2_a, fuse_a), min(used.l3_a, fuse_a), used.power_w
            )
        used = used.plus(loads, -1)
    limits = [(math.inf, Reason.FUSE, grid.until)]
    if grid.max_w is not None:
        # Local generation adds to a limit. A stop is a stop.
        own_w = min(household.surplus_w, household.proven_w) if household and grid.max_w else 0.0
        limits.append((grid.max_w + own_w, grid_reason(grid), grid.until))
    if peak_w is not None:
        limits.append((peak_w - used.power_w - (loads_w if household else 0.0), Reason.PEAK, None))
    power_w, reason, until = min(limits, key=lambda limit: limit[0])
    unshown = household.unshown if household else PhasePower()
    load = PhasePower(fuse_a - used.l1_a, fuse_a - used.l2_a, fuse_a - used.l3_a, power_w)
    return Headroom(load, unshown, reason, until, grid.max_w, household is not None)


def grid_reason(grid: GridLimit) -> Reason:
    if grid.is_releasing:
        return Reason.GRID_RELEASE
    if grid.origin is not None and grid.origin.party is Party.MARKET:
        return Reason.MARKET_LIMIT
    return Reason.GRID_STOP if grid.state is Light.RED else Reason.GRID_LIMIT
