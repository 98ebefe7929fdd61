"""The [time] section."""

from typing import Literal

from clscore.config import ConfigPath
from clscore.ntp.checker import TimeSettings


class BoxTimeSettings(TimeSettings):
    source: Literal["gateway", "ntp"] = "gateway"
    """NTP inside TLS with the channel's certificates (gateway; usually port 443), or plain NTP."""
    helper: ConfigPath | None = None
    """The socket of the helper that corrects the clock; the installer offers /run/steuerbox-clock.sock."""
