"""Tries every protocol that the box can start by itself on one address."""

import asyncio
from pathlib import Path

from pydantic import ValidationError

from clscore.address import Address
from clscore.errors import InputError
from clscore.validation import explain
from steuerbox.config.modbus import ModbusSettings
from steuerbox.devices.findings import ProbeResult
from steuerbox.devices.keba.config import KEBA_PORT
from steuerbox.devices.keba.probe import probe_keba
from steuerbox.devices.modbus.probe import ModbusProbe
from steuerbox.devices.sml.probe import probe_sml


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
    modbus = ModbusProbe(given, maps_dir)
    attempts = [modbus.run(), *([probe_keba(Address.parse(place, KEBA_PORT))] if given.address else [])]
    results = list(await asyncio.gather(*attempts))
    if modbus.is_open and not any(each.findings for each in results):
        results.append(await probe_sml(given))
    findings = [finding for each in results for finding in each.findings]
    return ProbeResult(findings, [cause for each in results for cause in each.causes])
