"""Makes the Modbus drivers of one box, on the lines that they share."""

from collections.abc import Callable
from pathlib import Path

from clscore.errors import InputError
from steuerbox.devices.modbus.bus import Buses
from steuerbox.devices.modbus.catalogue import find_map
from steuerbox.devices.modbus.charger import ModbusCharger
from steuerbox.devices.modbus.descriptor import ModbusChargerSettings, ModbusMeterSettings
from steuerbox.devices.modbus.meter import MappedMeter, PolledMeter
from steuerbox.devices.modbus.schema import ChargerMap, MeterMap
from steuerbox.devices.modbus.values import unit_for
from steuerbox.devices.sunspec.battery import SunSpecBattery
from steuerbox.devices.sunspec.descriptor import (
    SunSpecBatterySettings,
    SunSpecInverterSettings,
    SunSpecMeterSettings,
)
from steuerbox.devices.sunspec.inverter import SunSpecInverter
from steuerbox.devices.sunspec.meter import SunSpecMeter


class ModbusDrivers:
    """Its methods raise InputError for a missing or faulty map, and for settings that do not fit it."""

    def __init__(
        self, maps_dir: Path | None, on_change: Callable[[], None], buses: Buses | None = None
    ) -> None:
        self.buses = buses or Buses()
        self._maps_dir = maps_dir
        self._on_change = on_change
        self._charger_at: dict[str, str] = {}

    async def run(self) -> None:
        await self.buses.run()

    def charger(self, name: str, settings: ModbusChargerSettings) -> ModbusCharger:
        section = f"chargers.{name}"
        device = find_map(settings.model, ChargerMap, self._maps_dir, section)
        if settings.phase_switching and device.phases is None:
            raise InputError(f"{section}.phase_switching: the map {settings.model} has no phase switch")
        if settings.serial and device.serial is None:
            raise InputError(f"{section}.serial: the map {settings.model} has no serial number to check")
        if settings.failsafe_s < (least_s := 4 * device.line.write_gap_s):
            raise InputError(
                f"{section}.failsafe_s: must be {least_s:g} or more, as this make takes few writes"
            )
        unit = unit_for(self.buses, settings, device)
        if (first := self._charger_at.setdefault(str(unit), name)) != name:
            raise InputError(f"{section}: {unit} is also {first}; give each its own address or unit")
        return ModbusCharger(unit, device, settings, self._on_change)

    def meter(self, settings: ModbusMeterSettings | SunSpecMeterSettings) -> PolledMeter:
        if settings.driver == "sunspec":
            return SunSpecMeter(self.buses.unit(settings), settings.reversed, self._on_change)
        device = find_map(settings.model, MeterMap, self._maps_dir, "meter")
        return MappedMeter(unit_for(self.buses, settings, device), device, settings.reversed, self._on_change)

    def inverter(self, settings: SunSpecInverterSettings) -> SunSpecInverter:
        return SunSpecInverter(self.buses.unit(settings), settings, self._on_change)

    def battery(self, settings: SunSpecBatterySettings) -> SunSpecBattery:
        return SunSpecBattery(self.buses.unit(settings), settings, self._on_change)
