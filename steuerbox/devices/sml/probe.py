"""Listens for a utility meter, which sends without being asked."""

import asyncio
import time

from steuerbox.config.modbus import ModbusSettings
from steuerbox.devices.findings import FoundDevice, ProbeResult, Table
from steuerbox.devices.sml.descriptor import SmlMeterSettings
from steuerbox.devices.sml.meter import SmlMeter

_PATIENCE_S = 6.0


async def probe_sml(given: ModbusSettings) -> ProbeResult:
    settings: Table = {"driver": "sml"}
    settings |= {"address": str(given.address)} if given.address else {"serial_port": given.serial_port}
    settings |= {"baud": given.baud} if given.baud else {}
    meter, end = SmlMeter(SmlMeterSettings.model_validate(settings)), time.monotonic() + _PATIENCE_S
    async with asyncio.TaskGroup() as tasks:
        listening = tasks.create_task(meter.run())
        while not (reading := meter.read()).online and time.monotonic() < end:
            await asyncio.sleep(0.05)
        listening.cancel()
    if reading.online:
        return ProbeResult([FoundDevice("meter", "Utility meter (SML)", None, reading, settings)])
    return ProbeResult(causes=[f"SML: no frame came from {given.place} within {_PATIENCE_S:g} s"])
