"""Tells which of inverter, battery and meter a SunSpec unit is."""

from decimal import Decimal

from steuerbox.config.devices import BatterySettings, InverterSettings
from steuerbox.devices.findings import FoundDevice, Table
from steuerbox.devices.modbus.bus import Unit
from steuerbox.devices.sunspec.battery import SunSpecBattery
from steuerbox.devices.sunspec.chain import Chain
from steuerbox.devices.sunspec.inverter import SunSpecInverter
from steuerbox.devices.sunspec.meter import SunSpecMeter
from steuerbox.devices.sunspec.models import INVERTERS, METERS, STORAGE

CHECK_SIGN = "If power_w is negative while the house draws from the grid, add reversed = true."

# Ratings play no part in reading.
_ANY_INVERTER = InverterSettings(peak_w=1)
_ANY_BATTERY = BatterySettings(capacity_wh=1, max_charge_w=1, max_discharge_w=1)


async def probe_sunspec(unit: Unit, way_in: Table) -> list[FoundDevice]:
    chain = await Chain.of(unit)
    product, serial = await chain.nameplate()
    settings, found = {"driver": "sunspec"} | way_in, []
    if chain.first(*INVERTERS):
        inverter = await SunSpecInverter(unit, _ANY_INVERTER, _ignore).look()
        known, notes = _ratings({"peak_w": inverter.max_w})
        notes = notes or ("peak_w is the inverter's rating; replace it by the power of the modules.",)
        found.append(FoundDevice("inverter", product, serial, inverter, settings | known, notes=notes))
    if chain.first(*STORAGE):
        battery = await SunSpecBattery(unit, _ANY_BATTERY, _ignore).look()
        capacity_wh = await chain.value((802, "WHRtg"), (713, "WHRtg"), (120, "WHRtg"))
        most_w = await chain.value((124, "WChaMax"))
        known, notes = _ratings(
            {"capacity_wh": capacity_wh, "max_charge_w": most_w, "max_discharge_w": most_w}
        )
        found.append(FoundDevice("battery", product, serial, battery, settings | known, notes=notes))
    if chain.first(*METERS):
        meter = await SunSpecMeter(unit, False, _ignore).look()
        found.append(FoundDevice("meter", product, serial, meter, settings, notes=(CHECK_SIGN,)))
    return found


def _ratings(told: dict[str, Decimal | float | None]) -> tuple[Table, tuple[str, ...]]:
    missing = (f"Add {key}, which the device does not tell." for key, value in told.items() if not value)
    return {key: round(value) for key, value in told.items() if value}, tuple(missing)


def _ignore() -> None:
    pass
