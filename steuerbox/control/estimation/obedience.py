"""Finds the devices that confirm a limit and do not keep to it, by one rule for all of them.

The rule: measured beats confirmed. A device whose own meter stays above its limit counts at what is measured.
From then on it runs only where there is room for all that it has taken, and is otherwise told to stop.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from steuerbox.config.devices import VOLTS
from steuerbox.control.estimation.background import LAG_S
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_OVERDRAWN_AFTER_S = LAG_S + 10
_FOLLOWS_WITHIN_S = 20.0
_FORGIVEN_AFTER_S = 300.0
_TOLERANCE_A, _VOLTAGE_SPREAD = 1.5, 0.11


class Overdraw(NamedTuple):
    """In amperes for a wallbox, else in watts."""

    most: float
    now: float = 0.0
    """0 while it keeps to its limit."""
    calm_s: float = 0.0


class _Excess(NamedTuple):
    since_s: float
    first: float
    now: float


class _Draw(NamedTuple):
    measured: float
    accepted: float
    tolerance: float
    measured_at_s: float | None = None


@dataclass(frozen=True)
class Obedience:
    overdrawn: Mapping[DeviceKey, Overdraw] = field(default_factory=dict)
    excesses: Mapping[DeviceKey, _Excess] = field(default_factory=dict)

    def above_limit(self, key: DeviceKey) -> float:
        """What it is measured at, if that is more than it has confirmed. Its reading may just be behind."""
        return self.excesses[key].now if key in self.excesses else 0.0


def tolerance_a(accepted_a: float) -> float:
    return max(_TOLERANCE_A, _VOLTAGE_SPREAD * accepted_a)


def watch_obedience(
    site: Site,
    last: Obedience,
    snapshot: Snapshot,
    distrusted: Collection[DeviceKey],
    is_limited: bool,
    elapsed_s: float,
) -> Obedience:
    """Nothing is forgiven while `is_limited`, since each new try could break the grid's limit again."""
    now_s, excesses = snapshot.monotonic_s, {}
    overdrawn = {
        key: Overdraw(each.most, 0.0, each.calm_s + elapsed_s)
        for key, each in last.overdrawn.items()
        if (is_limited or each.calm_s < _FORGIVEN_AFTER_S)
        and key not in distrusted
        and _is_there(key, snapshot)
    }
    for key, draw in _draws(site, snapshot):
        if draw.measured <= draw.accepted + draw.tolerance or key in distrusted:
            continue
        excess = last.excesses.get(key)
        # One that is on its way down gets its time anew.
        if excess is None or draw.measured < excess.first - draw.tolerance:
            excess = _Excess(now_s, draw.measured, draw.measured)
        excesses[key] = excess._replace(now=draw.measured)
        is_fresh = draw.measured_at_s is None or draw.measured_at_s - excess.since_s >= _FOLLOWS_WITHIN_S
        if key in overdrawn or (is_fresh and now_s - excess.since_s >= _OVERDRAWN_AFTER_S):
            most = max(draw.measured, overdrawn[key].most if key in overdrawn else 0.0)
            overdrawn[key] = Overdraw(most, draw.measured)
    return (
        Obedience(overdrawn, excesses) if overdrawn or excesses or last.overdrawn or last.excesses else last
    )


def _is_there(key: DeviceKey, snapshot: Snapshot) -> bool:
    """The fault may have been the car's."""
    reading = snapshot.chargers.get(key.name) if key.kind == "charger" else None
    return reading is None or reading.plugged is not False


def _draws(site: Site, snapshot: Snapshot) -> Iterator[tuple[DeviceKey, _Draw]]:
    for name, charger in snapshot.chargers.items():
        if charger.accepted_a is not None and (charger.power_w is not None or charger.currents_a):
            by_power_a = (charger.power_w or 0.0) / (VOLTS * (charger.phases or site.chargers[name].phases))
            measured_a, accepted_a = max([by_power_a, *(charger.currents_a or ())]), charger.accepted_a
            yield (
                DeviceKey("charger", name),
                _Draw(measured_a, accepted_a, tolerance_a(accepted_a), charger.measured_at_s),
            )
    for name, load in snapshot.limited_loads.items():
        rated_w = site.limited_loads[name].rated_w
        yield from _in_watts(DeviceKey("limited", name), load.power_w, load.accepted_limit_w, rated_w)
    for name, inverter in snapshot.inverters.items():
        peak_w = site.inverters[name].peak_w
        yield from _in_watts(
            DeviceKey("inverter", name), inverter.produced_w, inverter.accepted_limit_w, peak_w
        )
    for name, battery in snapshot.batteries.items():
        most_w = battery.accepted.max_w if battery.accepted else None
        yield from _in_watts(
            DeviceKey("battery", name), battery.power_w, most_w, site.batteries[name].max_charge_w
        )


def _in_watts(
    key: DeviceKey, measured_w: float | None, accepted_w: float | None, rated_w: float
) -> Iterator[tuple[DeviceKey, _Draw]]:
    """Devices regulate to a percent or two of their rating, and take a little even when they are off."""
    if measured_w is not None and accepted_w is not None:
        accepted_w = max(0.0, accepted_w)
        yield key, _Draw(measured_w, accepted_w, 100 + 0.02 * rated_w + 0.05 * accepted_w)
