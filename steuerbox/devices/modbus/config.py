"""The settings of wallboxes and meters that a register map describes."""

from typing import Literal

from clscore.messages.base import Name
from steuerbox.config.devices import ChargerSettings, MeterSettings
from steuerbox.config.modbus import ModbusSettings


class ModbusChargerSettings(ChargerSettings, ModbusSettings):
    driver: Literal["modbus"]
    model: Name
    """The name of its register map, such as "keba-p40"."""
    serial: str | None = None
    """If given, a station with another serial number is refused."""


class ModbusMeterSettings(MeterSettings, ModbusSettings):
    driver: Literal["modbus"]
    model: Name
    """The name of its register map, such as "eastron-sdm630"."""
    reversed: bool = False
    """The meter is wired or counts the other way round, so that it shows import as negative."""
