"""What fuse, grid limit and peak cap leave for the steered devices, given what the grid meter shows."""

import math
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.commands import Light, Party
from steuerbox.config.devices import VOLTS
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.model.phases import PhasePower
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.reasons import Reason
from steuerbox.model.site import Site

_NUDGE_W, _NUDGE_AFTER_S, _DEAD_AFTER_S = 100.0, 40.0, 60.0


@dataclass(frozen=True)
class Headroom:
    load: PhasePower
    unshown: PhasePower
    """Given up by a device, but not yet seen to be free."""
    power_reason: Reason
    until: datetime | None
    grid_w: float | None
    is_measured: bool


def headroom_of(site: Site, grid: GridLimit, estimate: SiteEstimate, loads: PhasePower) -> Headroom:
    """`loads` is what the loads may draw now. Under the grid's limit they count in full."""
    fuse_a, peak_w = site.settings.fuse_a or math.inf, site.settings.peak_w
    household, room_a, used_w = estimate.household, [fuse_a] * 3, 0.0
    if household is not None:
        # Export beyond what can be generated makes no room.
        given_w, is_above = estimate.trust.most_given_w, household.is_above(fuse_a, loads)
        for phase in range(3):
            room_a[phase] -= max(household.load[phase], -given_w / VOLTS - loads[phase])
            if not is_above:
                room_a[phase] = max(room_a[phase], loads[phase])
            if household.defies_cuts(phase):
                room_a[phase] = min(0.0, room_a[phase])
        used_w = max(household.load.power_w, -given_w) - loads.power_w + estimate.flows.loads_w
    limits = [(math.inf, Reason.FUSE, grid.until)]
    if grid.max_w is not None:
        # Local generation adds to a limit. A stop is a stop.
        own_w = _own_w(estimate, grid.max_w, loads.power_w) if grid.max_w else 0.0
        limits.append((grid.max_w + own_w, grid_reason(grid), grid.until))
    if peak_w is not None:
        limits.append((peak_w - used_w, Reason.PEAK, None))
    power_w, reason, until = min(limits, key=lambda limit: limit[0])
    unshown = household.unshown if household else PhasePower()
    return Headroom(PhasePower(*room_a, power_w), unshown, reason, until, grid.max_w, household is not None)


def _own_w(estimate: SiteEstimate, limit_w: float, loads_w: float) -> float:
    household, trust, flows = estimate.household, estimate.trust, estimate.flows
    if household is None:
        return 0.0
    own_w = min(household.surplus_w, household.proven_w, trust.most_surplus_w, estimate.most_surplus_w)
    in_use_w = (flows.cars_w or 0.0) + max(0.0, flows.battery_w or 0.0) + loads_w - limit_w
    # A meter that stands still has to show that it lives, when the devices give way a little.
    if trust.frozen_s >= _DEAD_AFTER_S and (flows.cars_w or 0.0) + flows.loads_w > FLOWING_W:
        return 0.0
    is_nudged = trust.frozen_s >= _NUDGE_AFTER_S and in_use_w > _NUDGE_W / 2
    return min(own_w, max(0.0, in_use_w - _NUDGE_W)) if is_nudged else own_w


def grid_reason(grid: GridLimit) -> Reason:
    if grid.is_releasing:
        return Reason.GRID_RELEASE
    if grid.origin is not None and grid.origin.party is Party.MARKET:
        return Reason.MARKET_LIMIT
    return Reason.GRID_STOP if grid.state is Light.RED else Reason.GRID_LIMIT
