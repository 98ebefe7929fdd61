"""The utility's own meter, read at its optical port."""

from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext, Place
from steuerbox.devices.drivers import (
    MeterDriver,
)
from steuerbox.devices.findings import ProbeResult
from steuerbox.devices.questions import (
    place_question,
)
from steuerbox.devices.sml.config import SmlMeterSettings
from steuerbox_web.i18n import N_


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
