"""The [broker] section of the backend's configuration."""

from typing import Literal, Self

from pydantic import model_validator

from clscore.address import Address
from clscore.config import ConfigPath, Settings


class BrokerSettings(Settings):
    kind: Literal["embedded", "mosquitto"] = "embedded"
    """`embedded` runs NATS as a child process; `mosquitto` uses a Mosquitto that is already running."""

    address: Address = Address("127.0.0.1", 0)
    """The broker's MQTT listener. With port 0 the embedded broker picks a free one."""

    secret_file: ConfigPath | None = None
    """The secret behind all broker passwords; made if missing. Default: broker.secret in the state folder."""

    password_file: ConfigPath | None = None
    """Mosquitto's `password_file`, which the backend keeps in step with the enrolled boxes."""

    reload_command: tuple[str, ...] = ()
    """Makes Mosquitto read that file again, such as ["sudo", "systemctl", "reload", "mosquitto"]."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind == "embedded":
            if self.password_file or self.reload_command:
                raise ValueError('password_file and reload_command need kind = "mosquitto"')
        elif not self.address.port:
            raise ValueError('Mosquitto needs its address, such as address = "127.0.0.1:1883"')
        elif not (self.password_file and self.reload_command):
            raise ValueError("Mosquitto needs password_file and reload_command; see docs/broker.md")
        return self
