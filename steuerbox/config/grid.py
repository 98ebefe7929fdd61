"""What the law makes of a site: its §14a minimum, how limits are released, and its §9 EEG module power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import Field

from clscore.config import Settings
from clscore.messages.base import Name
from clscore.messages.commands import ONE_DEVICE_MINIMUM_W
from steuerbox.config.device_sections import DeviceSections
from steuerbox.config.devices import VOLTS

_LARGE_GROUP_W = 11_000.0
_LARGE_GROUP_SHARE = 0.4
_SIMULTANEITY = {2: 0.80, 3: 0.75, 4: 0.70, 5: 0.65, 6: 0.60, 7: 0.55, 8: 0.50}
_SIMULTANEITY_OF_MORE = 0.45


class LoadKind(StrEnum):
    CHARGER = "charger"
    HEAT_PUMP = "heat-pump"
    COOLING = "cooling"
    BATTERY = "battery"
    OTHER = "other"
    """Such as a water heater. §14a does not count it."""


class RatedLoad(Settings):
    kind: LoadKind
    """What it counts as."""
    rated_w: Annotated[float, Field(gt=0, le=1e7)]
    """A heat pump's includes its backup heaters; a battery's is its charging power."""


@dataclass(frozen=True)
class GridTerms:
    minimum_w: float | None = None
    """None: not a §14a site."""
    direct_w: Mapping[str, float] = field(default_factory=dict)
    """Under direct control, each device's own minimum."""
    full_w: float = 0.0
    """What all devices draw without a limit; a release climbs to it."""
    module_w: float | None = None
    ramp_s: float = 0.0
    ramp_offset_s: float = 0.0
    seed: str = ""
    """Differs between boxes, so that their random delays do."""

    @property
    def yellow_w(self) -> float:
        """What a limit to the minimum means, also on a site that has none."""
        return ONE_DEVICE_MINIMUM_W if self.minimum_w is None else self.minimum_w


class GridSettings(Settings):
    control: Literal["ems", "direct"] | None = None
    """How §14a applies: one limit for all devices, or one for each. Without it, it does not."""
    minimum_w: float | None = Field(None, ge=0, le=1e7)
    """The §14a minimum that the grid operator has stated, instead of the one worked out from the devices."""
    loads: dict[Name, RatedLoad] = Field({}, max_length=500)
    """Devices that count for the minimum, beyond those that other sections describe."""
    module_w: float | None = Field(None, gt=0, le=1e9)
    """The PV modules' peak power, which feed-in percentages refer to. Without it, that of `inverters`."""
    ramp_s: float = Field(300, ge=0, le=7200)
    """How long a §14a site takes from its minimum back to full power."""
    ramp_offset_s: float = Field(300, ge=0, le=7200)
    """The ramp begins after a random part of this, so that a street does not return all at once."""

    def terms(self, box_id: str, devices: DeviceSections) -> GridTerms:
        loads = _rated_loads(devices) | self.loads
        direct_w = direct_minimums_w(loads) if self.control == "direct" else {}
        minimum_w = self.minimum_w
        if minimum_w is None and self.control is not None:
            minimum_w = round(sum(direct_w.values()), 3) or ems_minimum_w(loads)
        full_w = sum(load.rated_w for load in loads.values())
        inverters = [*devices.inverters.values(), *devices.eebus.inverters.values()]
        module_w = self.module_w or sum(inverter.peak_w for inverter in inverters) or None
        return GridTerms(minimum_w, direct_w, full_w, module_w, self.ramp_s, self.ramp_offset_s, box_id)


def _rated_loads(devices: DeviceSections) -> dict[str, RatedLoad]:
    ratings = [
        *((name, LoadKind.CHARGER, it.max_a * it.phases * VOLTS) for name, it in devices.chargers.items()),
        *((name, LoadKind.BATTERY, it.max_charge_w) for name, it in devices.batteries.items()),
        *((name, LoadKind(it.kind), it.rated_w) for name, it in devices.relays.loads.items()),
        *((name, LoadKind(it.kind), it.rated_w) for name, it in devices.eebus.loads.items()),
    ]
    return {name: RatedLoad(kind=kind, rated_w=rated_w) for name, kind, rated_w in ratings}


def direct_minimums_w(loads: Mapping[str, RatedLoad]) -> dict[str, float]:
    """The members of a group share its minimum by their ratings."""
    return {
        name: round(_own_minimum_w(list(device.values())) * load.rated_w / _rated_w(list(device.values())), 3)
        for device in _controllable(loads)
        for name, load in device.items()
    }


def ems_minimum_w(loads: Mapping[str, RatedLoad]) -> float | None:
    """None if no device is large enough to fall under §14a."""
    devices = [list(device.values()) for device in _controllable(loads)]
    if not devices:
        return None
    factor = _SIMULTANEITY.get(len(devices), _SIMULTANEITY_OF_MORE)
    return round(max(map(_own_minimum_w, devices)) + (len(devices) - 1) * factor * ONE_DEVICE_MINIMUM_W, 3)


def _controllable(loads: Mapping[str, RatedLoad]) -> list[dict[str, RatedLoad]]:
    """All heat pumps are one device, and so are all coolers. A device counts only above 4.2 kW."""
    devices: dict[tuple[LoadKind, str], dict[str, RatedLoad]] = {}
    for name, load in loads.items():
        if load.kind is not LoadKind.OTHER:
            devices.setdefault((load.kind, "" if _is_grouped(load) else name), {})[name] = load
    return [device for device in devices.values() if _rated_w(list(device.values())) > ONE_DEVICE_MINIMUM_W]


def _own_minimum_w(device: Sequence[RatedLoad]) -> float:
    is_large = _is_grouped(device[0]) and _rated_w(device) > _LARGE_GROUP_W
    return _LARGE_GROUP_SHARE * _rated_w(device) if is_large else ONE_DEVICE_MINIMUM_W


def _is_grouped(load: RatedLoad) -> bool:
    return load.kind in (LoadKind.HEAT_PUMP, LoadKind.COOLING)


def _rated_w(device: Sequence[RatedLoad]) -> float:
    return sum(load.rated_w for load in device)
