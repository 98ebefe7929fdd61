"""The [gateway_meter] section: the gateway's consumer interface."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import ConfigPath, Settings

SHORTEST_INTERVAL_S = {"ppc": 900, "theben": 300, "emh": 60}


class GatewayMeterSettings(Settings):
    make: Literal["ppc", "theben", "emh"]
    """The gateway's maker."""
    address: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, 443))]
    """Its consumer interface; the port is 443 unless given."""
    user: str = Field(pattern=r"^[ !#-\[\]-~]{1,200}$")
    """The customer's login, from the metering point operator."""
    password: str = Field(min_length=1, max_length=200, repr=False)
    """Its password."""
    cert: ConfigPath | None = None
    """The certificate that this interface shows, if it is not `channel.gateway_cert`."""
    meter: str | None = Field(None, min_length=1, max_length=100)
    """A part of the meter's id, if the login sees more than one."""
    interval_s: int = Field(900, le=86400)
    """The time between two readings: at least 900 for PPC, 300 for Theben and 60 for EMH."""

    @model_validator(mode="after")
    def _spares_the_gateway(self) -> Self:
        if self.interval_s < (shortest := SHORTEST_INTERVAL_S[self.make]):
            raise ValueError(f"interval_s: must be at least {shortest} for {self.make}, to spare the gateway")
        return self
