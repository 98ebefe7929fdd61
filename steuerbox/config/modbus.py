"""How a Modbus device is reached."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import Settings

MODBUS_PORT = 502


@dataclass(frozen=True)
class Line:
    """One connection or one RS-485 bus. All devices on it share it."""

    place: Address | str
    """A host, or the path of a serial port."""
    rtu: bool
    baud: int = 9600
    format: str = "8N1"

    def __str__(self) -> str:
        return str(self.place)


class ModbusSettings(Settings):
    address: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, MODBUS_PORT))] | None = None
    """The device or its gateway; the port is 502 unless given."""
    framing: Literal["tcp", "rtu"] = "tcp"
    """With `address`: "rtu" for a gateway that passes the serial frames on unchanged."""
    serial_port: str | None = Field(None, pattern=r"^/[ -~]{1,200}$")
    """In place of `address`: the RS-485 adapter, such as /dev/ttyUSB0."""
    baud: int | None = Field(None, ge=300, le=921_600)
    """With `serial_port`; the make's factory setting unless given."""
    serial_format: Literal["8N1", "8N2", "8E1", "8O1"] | None = None
    """With `serial_port`; the make's factory setting unless given."""
    unit: int | None = Field(None, ge=0, le=255)
    """The Modbus unit id; the make's factory setting unless given."""

    @model_validator(mode="after")
    def _has_one_way_in(self) -> Self:
        if (self.address is None) == (self.serial_port is None):
            raise ValueError("give either address (network) or serial_port (RS-485)")
        if self.address and (self.baud or self.serial_format):
            raise ValueError("baud and serial_format belong to serial_port; set them in the gateway itself")
        return self

    @property
    def place(self) -> Address | str:
        return self.address or str(self.serial_port)

    def line(self, usual_baud: int = 9600, usual_format: str = "8N1") -> Line:
        if self.address:
            return Line(self.address, rtu=self.framing == "rtu")
        return Line(self.place, True, self.baud or usual_baud, self.serial_format or usual_format)
