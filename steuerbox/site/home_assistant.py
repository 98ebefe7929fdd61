"""The mirror on the home's own MQTT broker."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import Settings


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
