"""The fixed facts of a site, as far as decisions depend on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import Field

from clscore.config import Settings
from steuerbox.site.chargers import ChargerSettings
from steuerbox.site.grid import GridTerms
from steuerbox.site.inverters import BatterySettings, InverterSettings
from steuerbox.site.limited_loads import LimitedLoadSettings
from steuerbox.site.relays import RelaySettings


class SiteSettings(Settings):
    fuse_a: float | None = Field(None, ge=6, le=4000)
    """With a grid meter: the main fuse. Without one: what the box's devices may draw on each phase."""
    peak_w: float | None = Field(None, gt=0, le=1e8)
    """The most that the site is to import, for a contract that bills the highest quarter-hour."""


class PlanningSettings(Settings):
    start_cost_eur: float = Field(0.05, ge=0, le=100)
    """A pause must save this much to be worth another start of the contactor."""
    budget_s: float = Field(10, gt=0, le=600)
    """How long the solver may work on one plan."""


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
