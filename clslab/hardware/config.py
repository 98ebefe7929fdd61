"""The configuration of `clslab hardware`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, HttpUrl

from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from clslab.gateway.config import ControlSettings
from clslab.hardware.kinds import (
    BatteryHardware,
    EebusHardware,
    HouseholdHardware,
    InverterHardware,
    KebaHardware,
    MeterHardware,
    ModbusChargerHardware,
    OcppHardware,
    RelayHardware,
    SgReadyHardware,
    SmlHardware,
)
from steuerbox_web.settings import WebSettings

AnyCharger = Annotated[KebaHardware | ModbusChargerHardware | OcppHardware, Field(discriminator="protocol")]
AnyDevice = Annotated[
    BatteryHardware
    | EebusHardware
    | HouseholdHardware
    | InverterHardware
    | MeterHardware
    | RelayHardware
    | SgReadyHardware
    | SmlHardware,
    Field(discriminator="kind"),
]


class SiteHardware(Settings):
    gateway: str
    """The id of the site's gateway."""
    chargers: dict[Name, AnyCharger] = Field(default_factory=dict)
    devices: dict[Name, AnyDevice] = Field(default_factory=dict)


class BackendAccess(Settings):
    url: HttpUrl
    token: str


class HardwareConfig(Settings):
    version: Literal[1] = 1
    state_dir: ConfigPath = Field(Path("state"), validate_default=True)
    """Keeps the logins."""
    web: WebSettings
    gateway_control: ControlSettings
    """The [control] section of `clslab gateway`."""
    backend: BackendAccess | None = None
    """Lets the lab's page send a traffic light and follow it."""
    sites: dict[Name, SiteHardware] = Field(min_length=1)
    """By the id of their box."""
