"""The configuration of `clslab hardware`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from clscore.address import Address
from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from clslab.gateway.config import ControlSettings
from steuerbox_web.settings import WebSettings


class KebaHardware(Settings):
    protocol: Literal["keba-udp"]
    listen: Address
    reply_port: int | None = Field(None, ge=1, le=65535)
    """A real station answers to 7090, whichever port asked. If not given, this one answers the sender."""
    serial: str = Field("90000001", pattern=r"^[0-9]{8}$")
    max_a: float = Field(16, ge=6, le=32)


class SiteHardware(Settings):
    gateway: str
    """The id of the site's gateway."""
    chargers: dict[Name, KebaHardware] = Field(default_factory=dict)


class HardwareConfig(Settings):
    version: Literal[1] = 1
    state_dir: ConfigPath = Field(Path("state"), validate_default=True)
    """Keeps the logins."""
    web: WebSettings
    gateway_control: ControlSettings
    """The [control] section of `clslab gateway`."""
    sites: dict[Name, SiteHardware] = Field(min_length=1)
    """By the id of their box."""
