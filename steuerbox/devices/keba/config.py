"""The settings of a KEBA on UDP, and of the socket that all of them share."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from clscore.address import Address
from clscore.config import Settings
from steuerbox.config.devices import ChargerSettings

KEBA_PORT = 7090


class KebaUdpSettings(ChargerSettings):
    driver: Literal["keba-udp"]
    address: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))]
    """The station's IP address; the port is 7090 unless given."""
    serial: str | None = None
    """If given, a station with another serial number is refused."""


class KebaSocketSettings(Settings):
    listen: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))] = Address(
        "127.0.0.1", KEBA_PORT
    )
    """The box's own address in the wallboxes' network. All KEBA stations share this socket."""
