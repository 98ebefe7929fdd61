"""Tries every protocol that the box can start by itself on one address."""

import asyncio
from pathlib import Path

from pydantic import ValidationError

from clscore.errors import InputError
from clscore.validation import explain
from steuerbox.config.modbus import ModbusSettings
from steuerbox.devices.catalogue import DESCRIPTORS
from steuerbox.devices.descriptor import Place
from steuerbox.devices.findings import ProbeResult


async def probe(
    place: str,
    *,
    unit: int | None = None,
    baud: int | None = None,
    serial_format: str | None = None,
    maps_dir: Path | None = None,
) -> ProbeResult:
    """`place` is HOST, HOST:PORT or a serial port's path. Raises InputError for bad arguments or maps."""
    way_in = "serial_port" if place.startswith("/") else "address"
    try:
        given = ModbusSettings.model_validate(
            {way_in: place, "unit": unit, "baud": baud, "serial_format": serial_format}
        )
    except ValidationError as error:
        raise InputError("\n".join(explain(error))) from None
    where = Place(place, given, maps_dir)
    probes = [(each.probe, each.probes_last) for each in DESCRIPTORS if each.probe]
    results = list(await asyncio.gather(*(look(where) for look, is_last in probes if not is_last)))
    for look in (look for look, is_last in probes if is_last):
        if any(each.is_line_open for each in results) and not any(each.findings for each in results):
            results.append(await look(where))
    # What has answered on the line comes first, as the likelier device or the more telling cause.
    results.sort(key=lambda each: not each.is_line_open)
    findings = [finding for each in results for finding in each.findings]
    return ProbeResult(findings, [cause for each in results for cause in each.causes])
