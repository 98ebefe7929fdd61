"""The box's configuration file."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from clscore.channel.settings import ChannelSettings
from clscore.config import ConfigPath, Settings
from clscore.market.tariff import Versions
from clscore.messages.base import Name
from steuerbox.site.clock import BoxTimeSettings
from steuerbox.site.devices import DeviceSections
from steuerbox.site.grid import GridSettings
from steuerbox.site.home_assistant import HomeAssistantSettings
from steuerbox.site.metrology import MetrologySettings
from steuerbox.site.site import PlanningSettings, Site, SiteSettings
from steuerbox_web.settings import WebSettings


class UplinkSettings(Settings):
    secret: str = Field(min_length=1, max_length=200, repr=False)
    """What the backend gave out when it enrolled this box."""
    keepalive_s: int = Field(90, ge=1, le=3600)
    """How often a silent link is checked. Keep it below the gateway's idle limit."""


class BoxConfig(DeviceSections):
    version: Literal[1]
    """The format of this file."""
    id: Name
    """The name under which the backend has enrolled this box; usually the gateway's."""
    state_dir: ConfigPath = Field(Path("state"), validate_default=True)
    """Holds the database and generated secrets."""
    channel: ChannelSettings
    uplink: UplinkSettings
    web: WebSettings = WebSettings()
    site: SiteSettings = SiteSettings()
    grid: GridSettings = GridSettings()
    planning: PlanningSettings = PlanningSettings()
    time: BoxTimeSettings | None = None
    """Without it the clock is not checked, and records say so."""
    metrology: MetrologySettings = MetrologySettings()
    tariff: Versions = ()
    """One `[[tariff]]` table for each version. A tariff that the backend assigns takes over."""
    home_assistant: HomeAssistantSettings | None = None
    """Without it nothing is sent to the home's own MQTT broker."""

    @model_validator(mode="after")
    def _chargers_fit_together(self) -> Self:
        for phase in range(3):
            failsafe_a = sum(each.failsafe_a for each in self.chargers.values() if phase in each.grid_phases)
            if self.site.fuse_a is not None and failsafe_a > self.site.fuse_a:
                raise ValueError(
                    f"site.fuse_a: the chargers' failsafe currents add up to {failsafe_a:g} A on "
                    f"L{phase + 1}, more than the fuse's {self.site.fuse_a:g} A; "
                    "lower failsafe_a, or set it to 0 on some"
                )
        return self

    def to_site(self) -> Site:
        return Site(
            self.site,
            self.chargers,
            self.planning,
            grid=self.grid.terms(self.id, self),
            inverters={**self.inverters, **self.eebus.inverters},
            limited_loads=self.eebus.loads,
            batteries=self.batteries,
            relays=self.relays,
        )
