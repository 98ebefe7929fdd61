"""The utility's own meter, read at its optical port."""

from typing import Literal, Self

from pydantic import Field, model_validator

from clscore.address import Address
from steuerbox.config.devices import MeterSettings
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext, Place
from steuerbox.devices.drivers import (
    MeterDriver,
)
from steuerbox.devices.findings import ProbeResult
from steuerbox.devices.questions import (
    place_question,
)
from steuerbox_web.i18n import N_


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


def _make(name: str, settings: SmlMeterSettings, context: DriverContext) -> MeterDriver:
    from steuerbox.devices.sml.meter import SmlMeter

    return SmlMeter(settings)


async def _probe(place: Place) -> ProbeResult:
    from steuerbox.devices.sml.probe import probe_sml

    return await probe_sml(place.line)


_METER = DeviceType(
    "sml",
    N_("Grid meter: optical reading head"),
    "meter",
    SmlMeterSettings,
    lambda maps_dir: [place_question()],
    _make,
    is_probed=True,
)
SML = Descriptor((_METER,), probe=_probe, probes_last=True)
