"""Wallboxes and meters that a register map describes."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from clscore.messages.base import Name
from steuerbox.config.devices import ChargerSettings, MeterSettings
from steuerbox.config.modbus import ModbusSettings
from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext, Place
from steuerbox.devices.findings import ProbeResult
from steuerbox.devices.questions import (
    charger_questions,
    modbus_questions,
    reversed_question,
    serial_question,
)
from steuerbox_web.i18n import N_, _

if TYPE_CHECKING:
    from steuerbox.devices.modbus.drivers import ModbusDrivers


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


def modbus_drivers(context: DriverContext) -> "ModbusDrivers":
    """All that speak Modbus share its lines, SunSpec and relay boards too."""
    from steuerbox.devices.modbus.drivers import ModbusDrivers

    return context.shared("modbus", lambda: ModbusDrivers(context.config.maps_dir, context.on_change))


async def _probe(place: Place) -> ProbeResult:
    from steuerbox.devices.modbus.probe import ModbusProbe

    search = ModbusProbe(place.line, place.maps_dir)
    return replace(await search.run(), is_line_open=search.is_open)


def _model(maps_dir: Path, kind: str) -> Question:
    from steuerbox.devices.modbus.catalogue import map_files, read_map

    maps = {model: read_map(path) for model, path in map_files(maps_dir).items()}
    options = {model: each.name for model, each in maps.items() if each.kind == kind}
    return Question("model", _("Model"), "choice", next(iter(options)), options=options)


_CHARGER = DeviceType(
    "modbus-charger",
    N_("Wallbox: Modbus"),
    "charger",
    ModbusChargerSettings,
    lambda maps_dir: [
        _model(maps_dir, "charger"),
        *modbus_questions(),
        *charger_questions(),
        serial_question(),
    ],
    lambda name, settings, context: modbus_drivers(context).charger(name, settings),
    usual_name="wallbox",
    is_probed=True,
)
_METER = DeviceType(
    "modbus-meter",
    N_("Grid meter: Modbus"),
    "meter",
    ModbusMeterSettings,
    lambda maps_dir: [_model(maps_dir, "meter"), *modbus_questions(), reversed_question()],
    lambda name, settings, context: modbus_drivers(context).meter(settings),
    is_probed=True,
)
MODBUS = Descriptor((_CHARGER, _METER), probe=_probe)
