"""All readings of one moment as one sum: the grid meter less the devices leaves the household."""

from collections.abc import Mapping
from dataclasses import dataclass

from steuerbox.model.reasons import DeviceKey
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

METER = DeviceKey("meter", "meter")


@dataclass(frozen=True)
class Balance:
    at_s: float
    meter_w: float
    meter_a: tuple[float, float, float] | None
    devices_w: Mapping[DeviceKey, float]
    """Those that report their power. Drawing is positive."""
    cars_a: tuple[float, ...] | None
    """All cars together, on the grid's phases."""
    offers_a: Mapping[str, float]
    """What each wallbox has confirmed that it offers to its car."""
    switched_w: float
    """What the loads behind relays may draw. They have no meter, and so are part of the household."""
    signals: tuple[object, ...]
    """What the other relays say, to devices of which nothing is known."""
    household_w: float

    def is_comparable(self, other: "Balance") -> bool:
        return self.devices_w.keys() == other.devices_w.keys() and self.signals == other.signals


def powers_w(snapshot: Snapshot) -> dict[DeviceKey, float | None]:
    """Of every device that can report it. Drawing is positive."""
    found = {DeviceKey("charger", name): each.power_w for name, each in snapshot.chargers.items()}
    for name, inverter in snapshot.inverters.items():
        found[DeviceKey("inverter", name)] = None if inverter.produced_w is None else -inverter.produced_w
    for name, battery in snapshot.batteries.items():
        found[DeviceKey("battery", name)] = battery.power_w
    for name, load in snapshot.limited_loads.items():
        found[DeviceKey("limited", name)] = load.power_w
    return found


def balance_of(
    site: Site, snapshot: Snapshot, readings_w: Mapping[DeviceKey, float | None]
) -> Balance | None:
    """None without a reading of the grid meter."""
    if (meter := snapshot.meter) is None or meter.power_w is None:
        return None
    devices_w = {key: power_w for key, power_w in readings_w.items() if power_w is not None}
    cars_a, has_phases, offers_a = [0.0, 0.0, 0.0], True, {}
    for name, reading in snapshot.chargers.items():
        if DeviceKey("charger", name) in devices_w:
            offers_a[name] = min(reading.accepted_a or 0.0, site.chargers[name].max_a) * bool(reading.plugged)
            has_phases &= reading.currents_a is not None
            for phase, current_a in zip(
                site.chargers[name].grid_phases, reading.currents_a or (), strict=False
            ):
                cars_a[phase] += current_a
    loads = site.relays.loads
    return Balance(
        snapshot.monotonic_s,
        meter.power_w,
        meter.currents_a,
        devices_w,
        tuple(cars_a) if has_phases else None,
        offers_a,
        sum(load.most_w(snapshot.relays.output(name).step) for name, load in loads.items()),
        tuple(each.step for name, each in snapshot.relays.outputs.items() if name not in loads),
        meter.power_w - sum(devices_w.values()),
    )
