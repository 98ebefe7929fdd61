"""Makes the Modbus drivers of one box, on the lines that they share."""

from collections.abc import Callable
from pathlib import Path

from clscore.errors import InputError
from steuerbox.devices.charger import Charger
from steuerbox.devices.energy import Battery, Inverter, Meter
from steuerbox.devices.modbus.bus import Buses
from steuerbox.site.chargers import ModbusChargerSettings
from steuerbox.site.inverters import SunSpecBatterySettings, SunSpecInverterSettings
from steuerbox.site.meters import ModbusMeterSettings, SunSpecMeterSettings


class ModbusDrivers:
    def __init__(self, maps_dir: Path, on_change: Callable[[], None]) -> None:
        self.buses = Buses()

    async def run(self) -> None:
        await self.buses.run()

    def charger(self, name: str, settings: ModbusChargerSettings) -> Charger:
        raise InputError(f"chargers.{name}: this release has no such driver")

    def meter(self, settings: ModbusMeterSettings | SunSpecMeterSettings) -> Meter:
        raise InputError("meter: this release has no such driver")

    def inverter(self, name: str, settings: SunSpecInverterSettings) -> Inverter:
        raise InputError(f"inverters.{name}: this release has no such driver")

    def battery(self, name: str, settings: SunSpecBatterySettings) -> Battery:
        raise InputError(f"batteries.{name}: this release has no such driver")
