"""Holds a feed-in limit at the connection point, so that the site may still use all that it can itself."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from steuerbox.control.estimation.flows import Flows
from steuerbox.control.estimation.forecast import Profiles
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.setpoints import InverterSetpoint
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

# Meter and inverter are read at different times, and disagree until both have seen a change.
_SETTLE_S = 5.0
_DEAD_BAND_W = 50.0
# Shows a battery that there is more to take.
_BATTERY_BAIT_W = 75.0
_AT_LIMIT_W = 150.0
# A car finds out what the modules could give by trying: in small steps, and now and then by the forecast.
_PROBE_W = 200.0
_PROBE_AFTER_S = 60.0
_TRUST_FORECAST_AFTER_S = 900.0


@dataclass(frozen=True)
class Curtailment:
    feed_in_w: float
    produced_w: float
    """The most that the inverters which follow may produce together."""
    set_at_s: float
    unbound_at_s: float = -math.inf
    """When the inverters last stayed below the limit, and so showed all that they can do."""


def curtail(
    last: Curtailment | None, feed_in_w: float | None, snapshot: Snapshot, battery_has_room: bool
) -> Curtailment | None:
    now_s, meter = snapshot.monotonic_s, snapshot.meter
    if feed_in_w is None:
        return None
    if meter is None or meter.power_w is None:
        return Curtailment(feed_in_w, feed_in_w, now_s)
    is_same = last is not None and last.feed_in_w == feed_in_w
    if last is not None and is_same and now_s - last.set_at_s < _SETTLE_S:
        return last
    unbound_at_s = -math.inf
    if last is not None:
        unbound_at_s = now_s if _steered_w(snapshot) < last.produced_w - _AT_LIMIT_W else last.unbound_at_s
    # What a battery gives, PV could give instead.
    given_w = sum(max(0.0, -(reading.power_w or 0.0)) for reading in snapshot.batteries.values())
    used_w = meter.power_w + _steered_w(snapshot) + given_w + _BATTERY_BAIT_W * battery_has_room
    produced_w = max(0.0, feed_in_w + used_w)
    if last is not None and is_same and abs(produced_w - last.produced_w) < _DEAD_BAND_W:
        return replace(last, unbound_at_s=unbound_at_s)
    return Curtailment(feed_in_w, produced_w, now_s, unbound_at_s)


def holds_back(curtailment: Curtailment | None, snapshot: Snapshot) -> bool:
    """Whether the modules could probably give more than they do."""
    if curtailment is None or not any(reading.can_limit for reading in snapshot.inverters.values()):
        return False
    return _steered_w(snapshot) >= curtailment.produced_w - _AT_LIMIT_W


def hidden_pv_w(site: Site, curtailment: Curtailment | None, profiles: Profiles, snapshot: Snapshot) -> float:
    """How much more the modules may be expected to give than a limit lets them."""
    if curtailment is None or not holds_back(curtailment, snapshot):
        return 0.0
    bound_for_s = snapshot.monotonic_s - curtailment.unbound_at_s
    if bound_for_s < _TRUST_FORECAST_AFTER_S:
        return _PROBE_W if bound_for_s >= _PROBE_AFTER_S else 0.0
    peak_w = sum(inverter.peak_w for inverter in site.inverters.values())
    expected_w = profiles.pv_w(snapshot.now, peak_w, snapshot.pv_forecast)
    return max(expected_w - (Flows.of(snapshot).pv_w or 0.0), _PROBE_W)


def inverter_setpoints(
    site: Site, curtailment: Curtailment | None, snapshot: Snapshot, overdrawn: Collection[DeviceKey]
) -> Mapping[str, InverterSetpoint]:
    if curtailment is None:
        return dict.fromkeys(site.inverters, InverterSetpoint())
    all_w = sum(settings.peak_w for settings in site.inverters.values())
    # One that does not say what it produces would swing, if the meter steered it.
    steered = {name for name, it in snapshot.inverters.items() if it.can_limit and it.produced_w is not None}
    steered_w = sum(site.inverters[name].peak_w for name in steered)
    # The meter shows what the other inverters feed in. Without it, each keeps to its own part.
    is_metered = snapshot.meter is not None and snapshot.meter.power_w is not None
    return {
        name: InverterSetpoint(
            0
            if DeviceKey("inverter", name) in overdrawn
            else int(curtailment.produced_w * settings.peak_w / steered_w)
            if is_metered and name in steered
            else int(curtailment.feed_in_w * settings.peak_w / max(all_w, site.grid.module_w or 0.0))
        )
        for name, settings in site.inverters.items()
    }


def feed_in_percent(site: Site, feed_in_w: float | None) -> float:
    """For relays. Without the modules' power, only a stop is sure to keep a limit."""
    if feed_in_w is None:
        return 100.0
    return min(100.0, round(100 * feed_in_w / site.grid.module_w, 6)) if site.grid.module_w else 0.0


def _steered_w(snapshot: Snapshot) -> float:
    return sum(reading.produced_w or 0.0 for reading in snapshot.inverters.values() if reading.can_limit)
