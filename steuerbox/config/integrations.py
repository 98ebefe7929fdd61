"""The sections [home_assistant], [eedi] and [iec61850]."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.channel.settings import ChannelSettings, is_ip_address
from clscore.config import Settings
from clscore.messages.commands import Target


class HomeAssistantSettings(Settings):
    broker: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, 1883))]
    """The home's MQTT broker; the port is 1883 unless given."""
    username: str | None = Field(None, min_length=1, max_length=200)
    """The box's login at that broker."""
    password: str | None = Field(None, max_length=200, repr=False)
    """Belongs to `username`."""
    discovery_prefix: str = Field(
        "homeassistant", pattern=r"^[A-Za-z0-9_-]{1,64}(/[A-Za-z0-9_-]{1,64}){0,3}$"
    )
    """As set in Home Assistant's MQTT integration."""
    accept_wishes: bool = True
    """False: the broker's clients can watch, but not start or stop a charge."""

    @model_validator(mode="after")
    def _password_has_a_user(self) -> Self:
        if self.password is not None and self.username is None:
            raise ValueError("password needs a username")
        return self


def _names_one_topic(topic: str) -> str:
    if not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("must be one topic, without + or #")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_names_one_topic)]


class EediSettings(Settings):
    channel: ChannelSettings
    """The way to that backend's broker, with a proxy profile of its own."""
    client_id: str | None = Field(None, min_length=1, max_length=200)
    """The box's name at the broker and in its messages. Without it, the box's `id`."""
    username: str | None = Field(None, min_length=1, max_length=200)
    """If the broker asks for a login."""
    password: str | None = Field(None, max_length=200, repr=False)
    """Goes with `username`."""
    to_box: Topic | None = None
    """The topic that the box listens to. Without it, `clseedi/to-localdevice/` and the client id."""
    from_box: Topic | None = None
    """The topic that the box sends on. Without it, `clseedi/from-localdevice/` and the client id."""
    keepalive_s: int = Field(90, ge=1, le=3600)
    """How often a silent link is checked. Keep it below the gateway's idle limit."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.password is not None and self.username is None:
            raise ValueError("username: is missing; a password needs it")
        to_box, from_box = self.topics("box")
        if to_box == from_box:
            raise ValueError("from_box: must differ from to_box")
        if self.client_id and not (self.to_box and self.from_box) and {"+", "#"} & set(self.client_id):
            raise ValueError("client_id: cannot be part of a topic; set to_box and from_box")
        return self

    def topics(self, box_id: str) -> tuple[str, str]:
        """To the box, and from it."""
        name = self.client_id or box_id
        return (
            self.to_box or f"clseedi/to-localdevice/{name}",
            self.from_box or f"clseedi/from-localdevice/{name}",
        )


def _on_loopback(address: Address) -> Address:
    if not (is_ip_address(address.host) and ipaddress.ip_address(address.host).is_loopback):
        raise ValueError("must be on loopback, such as 127.0.0.1:10102, since MMS has no login")
    return address


class Iec61850Settings(Settings):
    channel: ChannelSettings | None = None
    """The way by which the backend reaches the server. Without it, use `steuerbox tunnel --connect`."""
    listen: Annotated[Address, AfterValidator(_on_loopback)] = Address("127.0.0.1", 10102)
    """Where the server listens on the box itself."""
    writable: tuple[Target, ...] = ()
    """What clients may schedule: any of consumption, feed-in, S1, S2, W3 and W4. All else is read-only."""
