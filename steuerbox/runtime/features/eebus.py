"""Drives the devices of the [eebus] section. `box.feature(Eebus)` pairs them."""

from steuerbox.devices.eebus.pairing import EebusPairings
from steuerbox.runtime.box import Box


def attach(box: Box) -> EebusPairings | None:
    settings = box.config.eebus
    if not settings.loads and not settings.inverters:
        return None
    from steuerbox.devices.eebus.identity import kept_identity
    from steuerbox.devices.eebus.service import EebusService

    service = EebusService(settings, kept_identity(box.config.state_dir), box.devices.on_change)
    box.limited_loads |= service.loads
    box.devices.inverters |= service.inverters
    box.devices.add(service)
    return EebusPairings(box, service)
