"""What each device is to fall back to when a command sets a failsafe, and whether it has stored that."""

import math
from collections.abc import Iterator, Mapping

from clscore.causes import NO_ANSWER, at_place
from clscore.messages.commands import Target
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.model.commands import Compliance
from steuerbox.model.readings import InverterReading, LimitedLoadReading
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot


def failsafe_shares_w(site: Site, ordered_w: Mapping[Target, float], target: Target) -> dict[str, float]:
    """For the devices that store a failsafe in watts: each gets the share of its rating."""
    if target not in ordered_w:
        return {}
    if target is Target.CONSUMPTION:
        rated_w, full_w = {name: it.rated_w for name, it in site.limited_loads.items()}, site.grid.full_w
    else:
        inverters = site.inverters.items()
        rated_w = {name: it.peak_w for name, it in inverters if it.stores_limits}
        full_w = sum(it.peak_w for _, it in inverters)
    return {name: ordered_w[target] * (own_w / max(own_w, full_w)) for name, own_w in rated_w.items()}


def stores_failsafe(site: Site, target: Target) -> bool:
    if target is Target.CONSUMPTION:
        return bool(site.chargers or site.limited_loads)
    return any(each.stores_limits for each in site.inverters.values())


def failsafes_stored(
    site: Site, grid: GridLimit, setpoints: Setpoints, snapshot: Snapshot
) -> dict[Target, Compliance]:
    """For each target that a command sets a failsafe for."""
    result = {}
    for target in grid.failsafe_w:
        shares_w = failsafe_shares_w(site, grid.failsafe_w, target)
        if not stores_failsafe(site, target):
            lagging = [f"no device on this site stores a failsafe for {target}"]
        elif target is Target.CONSUMPTION:
            lagging = [*_chargers(setpoints, snapshot), *_in_watts(snapshot.limited_loads, shares_w)]
        else:
            lagging = [*_in_watts(snapshot.inverters, shares_w)]
        result[target] = Compliance(problem=next(iter(lagging), None))
    return result


def _chargers(setpoints: Setpoints, snapshot: Snapshot) -> Iterator[str]:
    for name, reading in snapshot.chargers.items():
        setpoint = setpoints.chargers.get(name)
        if setpoint is None or not reading.online:
            yield at_place(name, reading.problem or NO_ANSWER)
        elif reading.failsafe_a is None:
            yield f"{name}: stores no failsafe"
        elif reading.failsafe_a > setpoint.failsafe_a + 1e-6:
            yield f"{name}: falls back to {reading.failsafe_a:g} A instead of {setpoint.failsafe_a:g} A"


def _in_watts(
    readings: Mapping[str, LimitedLoadReading | InverterReading], shares_w: Mapping[str, float]
) -> Iterator[str]:
    for name, reading in readings.items():
        if name not in shares_w:
            yield f"{name}: stores no failsafe"
        elif reading.failsafe_w != (whole_w := math.floor(shares_w[name])):
            yield f"{name}: {reading.problem or f'has not stored a failsafe of {whole_w} W'}"
