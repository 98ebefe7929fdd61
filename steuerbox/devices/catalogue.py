"""The protocols that the box speaks to devices. A new driver is its folder and its line here."""

import functools
import operator
from typing import Annotated, Any, get_args

from pydantic import Field

from clscore.config import Settings
from steuerbox.devices.descriptor import DeviceType, Role
from steuerbox.devices.eebus.descriptor import EEBUS
from steuerbox.devices.keba.descriptor import KEBA
from steuerbox.devices.modbus.descriptor import MODBUS
from steuerbox.devices.ocpp.descriptor import OCPP
from steuerbox.devices.relays.descriptor import RELAYS
from steuerbox.devices.sml.descriptor import SML
from steuerbox.devices.sunspec.descriptor import SUNSPEC

DESCRIPTORS = (KEBA, MODBUS, OCPP, SUNSPEC, SML, EEBUS, RELAYS)

DEVICE_TYPES = sorted(
    (each for descriptor in DESCRIPTORS for each in descriptor.types),
    key=lambda each: get_args(Role).index(each.role),
)


def type_of(settings: Settings) -> DeviceType[Any]:
    return next(each for each in DEVICE_TYPES if type(settings) is each.settings)


def any_of(role: Role) -> Any:
    """The type of a table that `driver` tells apart."""
    tables = [each.settings for each in DEVICE_TYPES if each.role == role and "driver" in each.fixed]
    if len(tables) == 1:
        return tables[0]
    return Annotated[functools.reduce(operator.or_, tables), Field(discriminator="driver")]
