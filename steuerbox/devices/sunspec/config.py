"""The settings of SunSpec inverters, batteries and meters."""

from typing import Literal

from steuerbox.config.devices import BatterySettings, InverterSettings, MeterSettings
from steuerbox.config.modbus import ModbusSettings


class SunSpecInverterSettings(InverterSettings, ModbusSettings):
    driver: Literal["sunspec"]


class SunSpecBatterySettings(BatterySettings, ModbusSettings):
    driver: Literal["sunspec"]


class SunSpecMeterSettings(MeterSettings, ModbusSettings):
    driver: Literal["sunspec"]
    reversed: bool = False
    """The meter shows import as negative, as SolarEdge's do."""
