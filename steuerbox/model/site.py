"""The fixed facts of a site, as far as decisions depend on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from steuerbox.config.devices import BatterySettings, ChargerSettings, InverterSettings, LimitedLoadSettings
from steuerbox.config.grid import GridTerms
from steuerbox.config.relays import RelaySettings
from steuerbox.config.sections import PlanningSettings, SiteSettings

if TYPE_CHECKING:
    from steuerbox.config.box import BoxConfig


@dataclass(frozen=True)
class Site:
    settings: SiteSettings
    chargers: Mapping[str, ChargerSettings]
    planning: PlanningSettings = field(default_factory=PlanningSettings)
    grid: GridTerms = field(default_factory=GridTerms)
    inverters: Mapping[str, InverterSettings] = field(default_factory=dict)
    batteries: Mapping[str, BatterySettings] = field(default_factory=dict)
    relays: RelaySettings = field(default_factory=RelaySettings)
    limited_loads: Mapping[str, LimitedLoadSettings] = field(default_factory=dict)

    @classmethod
    def of(cls, config: "BoxConfig") -> "Site":
        return cls(
            config.site,
            config.chargers,
            config.planning,
            grid=config.grid.terms(config.id, config),
            inverters={**config.inverters, **config.eebus.inverters},
            limited_loads=config.eebus.loads,
            batteries=config.batteries,
            relays=config.relays,
        )
