"""Loads and inverters that take limits by EEBUS."""

from pathlib import Path
from typing import TYPE_CHECKING

from clscore.messages.eebus import SHIP_PORT
from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext
from steuerbox.devices.eebus.config import EebusInverterSettings, EebusLoadSettings
from steuerbox.devices.questions import (
    load_questions,
)
from steuerbox_web.i18n import N_, _

if TYPE_CHECKING:
    from steuerbox.devices.eebus.service import EebusService


def eebus_service(context: DriverContext) -> "EebusService":
    from steuerbox.devices.eebus.identity import kept_identity
    from steuerbox.devices.eebus.service import EebusService

    config = context.config
    return context.shared(
        "eebus", lambda: EebusService(config.eebus, kept_identity(config.state_dir), context.on_change)
    )


def _questions(maps_dir: Path) -> list[Question]:
    return [
        *load_questions(("heat-pump", "cooling", "charger", "battery", "other")),
        Question("ski", "SKI", hint=_("Leave it empty to pair it later, on the page EEBUS."), required=False),
        Question(
            "address",
            _("Address"),
            "address",
            hint=_("Leave it empty if the device connects by itself."),
            required=False,
        ),
    ]


_LOAD = DeviceType(
    "eebus",
    N_("Heat pump or other load: EEBUS"),
    "load",
    EebusLoadSettings,
    _questions,
    lambda name, settings, context: eebus_service(context).loads[name],
    usual_name="heat-pump",
    listener=("eebus", SHIP_PORT),
)
_INVERTER = DeviceType(
    "eebus-inverter",
    "EEBUS",
    "inverter",
    EebusInverterSettings,
    None,
    lambda name, settings, context: eebus_service(context).inverters[name],
)
EEBUS = Descriptor((_LOAD, _INVERTER))
