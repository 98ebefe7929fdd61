"""The utility's own meter, read at its optical port."""

from typing import Literal, Self

from pydantic import Field, model_validator

from clscore.address import Address
from steuerbox.config.devices import MeterSettings


class SmlMeterSettings(MeterSettings):
    driver: Literal["sml"]
    serial_port: str | None = Field(None, pattern=r"^/[ -~]{1,200}$")
    """The reading head, such as /dev/ttyUSB0."""
    address: Address | None = None
    """In place of `serial_port`: HOST:PORT of a bridge that passes the head's bytes on unchanged."""
    baud: int = Field(9600, ge=300, le=921_600)
    """With `serial_port`."""

    @model_validator(mode="after")
    def _has_one_way_in(self) -> Self:
        if (self.address is None) == (self.serial_port is None):
            raise ValueError("give either serial_port (reading head) or address (network bridge)")
        return self
