"""The box's configuration file."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from clscore.channel.settings import ChannelSettings
from clscore.config import ConfigPath, Settings
from clscore.market.live.settings import PriceSettings
from clscore.market.tariff import Versions
from clscore.messages.base import Name
from steuerbox.config.device_sections import DeviceSections
from steuerbox.config.grid import GridSettings
from steuerbox.config.integrations import EediSettings, HomeAssistantSettings, Iec61850Settings
from steuerbox.config.sections import (
    BoxTimeSettings,
    GatewayMeterSettings,
    MetrologySettings,
    PlanningSettings,
    SiteSettings,
)
from steuerbox_web.settings import PasswordHash, WebSettings


class UplinkSettings(Settings):
    secret: str = Field(min_length=1, max_length=200, repr=False)
    """What the backend gave out when it enrolled this box."""
    keepalive_s: int = Field(90, ge=1, le=3600)
    """How often a silent link is checked. Keep it below the gateway's idle limit."""


class BoxWebSettings(WebSettings):
    installer_password_hash: PasswordHash | None = Field(None, repr=False)
    """Opens the installer's pages. `steuerbox password --installer` prints the line."""


class BoxConfig(DeviceSections):
    version: Literal[1]
    """The format of this file."""
    id: Name
    """The name under which the backend has enrolled this box; usually the gateway's."""
    state_dir: ConfigPath = Field(Path("state"), validate_default=True)
    """Holds the database and generated secrets."""
    channel: ChannelSettings | None = None
    """The way through the gateway. Without it and `uplink`, the box runs alone."""
    uplink: UplinkSettings | None = None
    """The login at the backend; goes with `channel`."""
    prices: PriceSettings = PriceSettings()
    """Where a box that runs alone fetches prices."""
    web: BoxWebSettings = BoxWebSettings()
    """The pages and their logins."""
    site: SiteSettings = SiteSettings()
    """The grid connection."""
    grid: GridSettings = GridSettings()
    """What §14a EnWG and §9 EEG make of the site."""
    planning: PlanningSettings = PlanningSettings()
    """The optimiser."""
    time: BoxTimeSettings | None = None
    """Without it the clock is not checked, and records say so."""
    gateway_meter: GatewayMeterSettings | None = None
    """Without it the gateway's consumer interface is not read."""
    metrology: MetrologySettings = MetrologySettings()
    """The signed records."""
    tariff: Versions = ()
    """One `[[tariff]]` table for each version. A tariff that the backend assigns takes over."""
    home_assistant: HomeAssistantSettings | None = None
    """Without it nothing is sent to the home's own MQTT broker."""
    eedi: EediSettings | None = None
    """Takes orders from a backend that speaks CLS.EEDI."""
    iec61850: Iec61850Settings | None = None
    """Takes schedules by IEC 61850. Needs the extra `iec61850`."""

    @model_validator(mode="after")
    def _has_a_gateway_or_none(self) -> Self:
        if (self.channel is None) != (self.uplink is None):
            missing, given = ("uplink", "channel") if self.channel else ("channel", "uplink")
            raise ValueError(f"{missing}: is missing; add it, or remove [{given}] to run without a gateway")
        if self.channel is not None and (self.prices.sources or self.prices.file):
            raise ValueError("prices: behind a gateway the backend sends the prices; remove this section")
        if self.channel is None and self.time is not None and self.time.source == "gateway":
            raise ValueError('time.source: there is no [channel] to a gateway; set it to "ntp"')
        if self.channel is None and self.gateway_meter is not None and self.gateway_meter.cert is None:
            raise ValueError("gateway_meter.cert: is missing; without [channel] it is needed")
        return self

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

    @model_validator(mode="after")
    def _circuits_fit(self) -> Self:
        known = {*self.chargers, *self.batteries, *self.relays.loads, *self.eebus.loads}
        for name, circuit in self.site.circuits.items():
            if strangers := set(circuit.devices) - known:
                raise ValueError(
                    f"site.circuits.{name}.devices: {min(strangers)} is no wallbox, load or battery "
                    f"of this site ({', '.join(sorted(known)) or 'it has none'})"
                )
            own = [each for key, each in self.chargers.items() if key in circuit.devices]
            failsafe_a = max(
                sum(it.failsafe_a for it in own if phase in it.grid_phases) for phase in range(3)
            )
            if failsafe_a > circuit.fuse_a:
                raise ValueError(
                    f"site.circuits.{name}.fuse_a: the chargers' failsafe currents add up to "
                    f"{failsafe_a:g} A, more than the fuse's {circuit.fuse_a:g} A; "
                    "lower failsafe_a, or set it to 0 on some"
                )
        return self
