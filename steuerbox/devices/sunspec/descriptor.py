"""SunSpec meters, inverters and batteries. The Modbus probe finds them, since it holds the line."""

from pathlib import Path
from typing import Literal

from steuerbox.config.devices import BatterySettings, InverterSettings, MeterSettings
from steuerbox.config.modbus import ModbusSettings
from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType
from steuerbox.devices.modbus.descriptor import modbus_drivers
from steuerbox.devices.questions import (
    modbus_questions,
    reversed_question,
    watts_question,
)
from steuerbox_web.i18n import N_, _


class SunSpecInverterSettings(InverterSettings, ModbusSettings):
    driver: Literal["sunspec"]


class SunSpecBatterySettings(BatterySettings, ModbusSettings):
    driver: Literal["sunspec"]


class SunSpecMeterSettings(MeterSettings, ModbusSettings):
    driver: Literal["sunspec"]
    reversed: bool = False
    """The meter shows import as negative, as SolarEdge's do."""


def _battery_questions(maps_dir: Path) -> list[Question]:
    return [
        *modbus_questions(),
        Question("capacity_wh", _("Capacity"), "number", None, unit="Wh", bounds=(100, 1e8)),
        watts_question("max_charge_w", _("Highest charging power")),
        watts_question("max_discharge_w", _("Highest discharging power")),
    ]


_METER = DeviceType(
    "sunspec-meter",
    N_("Grid meter: SunSpec"),
    "meter",
    SunSpecMeterSettings,
    lambda maps_dir: [*modbus_questions(), reversed_question()],
    lambda name, settings, context: modbus_drivers(context).meter(settings),
    is_probed=True,
)
_INVERTER = DeviceType(
    "inverter",
    N_("PV inverter: SunSpec"),
    "inverter",
    SunSpecInverterSettings,
    lambda maps_dir: [*modbus_questions(), watts_question("peak_w", _("Peak power of the modules"))],
    lambda name, settings, context: modbus_drivers(context).inverter(settings),
    usual_name="pv",
    is_probed=True,
)
_BATTERY = DeviceType(
    "battery",
    N_("Battery: SunSpec"),
    "battery",
    SunSpecBatterySettings,
    _battery_questions,
    lambda name, settings, context: modbus_drivers(context).battery(settings),
    usual_name="battery",
    is_probed=True,
)
SUNSPEC = Descriptor((_METER, _INVERTER, _BATTERY))
